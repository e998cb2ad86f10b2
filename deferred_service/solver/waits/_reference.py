"""A reference: a trained network with bounds on the optimum, from paths that training has not seen.

    reference's cost  =  the cost of fixed fractions − mean (their regret − the reference's)
    reference's cost − its certified excess  ≤  optimal cost  ≤  reference's cost

Second moments give the first cost exactly, and the regrets differ little, so little noise is left.
"""

from dataclasses import dataclass
from itertools import islice

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import Mean, isolated, progress_bar, student_mean
from deferred_service.model import Array, Floats, Scenario, total, work_of
from deferred_service.policies import MemorylessPolicy
from deferred_service.solver.waits._moments import fixed_cost, good_fractions
from deferred_service.solver.waits._network import Network, reference_run, warm_up
from deferred_service.solver.waits._outcomes import Outcomes, outcomes_of, rarity_warnings
from deferred_service.solver.waits._regret import Prices, hindsight_saving, regret_by_wait

# Standard errors in each bound. One reference serves every later score, so 95 % is too little.
_MARGIN = 3.0
_WIDE = 2e-3  # of the cost: bounds any wider reach the first decimal of a gap in per cent
_PATH = 400  # slots: its free start then adds little to the certificate
_ROWS = 4_096  # outcomes that a slot of all runs takes through the network
_ENTROPY = 0x7EFE7E2CE  # so that no score, with its small seed, meets the paths of training


@dataclass(frozen=True, kw_only=True)
class Effort:
    """How long a reference is trained and measured. The defaults are for those that ship."""

    widths: tuple[int, ...]
    steps: int
    error: float  # the standard error, as a share of the cost, at which sampling may stop
    rows: int = 1_280  # states and their outcomes in a training step
    paths: int = 1_024  # for the certificate
    most_rows: int = 300_000_000  # through the network, after which sampling stops anyway

    @classmethod
    def usual(cls, waits: int) -> "Effort":
        """About a minute for eight slots of waiting. Longer waits take more steps to learn."""
        steps = 400 + 750 * waits
        return cls(widths=(96, 96), steps=steps, error=1.5e-4, paths=64, most_rows=30_000_000)


@dataclass(frozen=True, eq=False, kw_only=True)
class Reference:
    scenario: Scenario
    network: Network
    cost: float  # the reference's own, as sampled
    error: float  # the standard error of that
    excess: float  # the certificate: its cost is at most this much over the optimum
    regret: float  # its mean regret
    steps: int  # of training
    runs: int  # that measured its cost
    slots: int  # in each of them

    @property
    def margin(self) -> float:
        """How far `cost` may be from the reference's true one."""
        return _MARGIN * self.error

    @property
    def bounds(self) -> tuple[float, float]:
        """The range of the optimal cost. No load costs less than a level one."""
        arrays = self.network.outcomes.arrays
        level = float(arrays.stationary @ arrays.p @ arrays.psi) ** 2
        low = max(self.cost - self.margin - self.excess, min(level, self.cost))
        return low, self.cost + self.margin

    @property
    def described(self) -> str:
        low, high = self.bounds
        return (
            f"optimal cost between {low:.6g} and {high:.6g} (sampled); the reference policy costs "
            f"{self.cost:.6g}, certified within {100 * self.excess / (low or 1):.2g} % of it"
        )

    @property
    def warnings(self) -> list[str]:
        """Texts that say where the bounds are wide, or rest on too few rare requests."""
        low, high = self.bounds
        rare = rarity_warnings(self.network.outcomes.arrays, self.runs, self.slots)
        texts = [f"for the optimum, {each}" for each in rare]
        if high - low <= _WIDE * self.cost:
            return texts
        wide = (
            f"the optimum is bounded only to {(high - low) / self.cost:.2%} of its cost, between "
            f"{low:.6g} and {high:.6g}, so gaps to it are less precise too. Bounds stay wide "
            "where d is near 0, waits are very long, or large requests are rare"
        )
        return [wide, *texts]


class ReferencePolicy(MemorylessPolicy):
    def __init__(self, network: Network) -> None:
        self._network, self._layout = network, network.outcomes.arrays.layout

    def _fractions(self, observation: ArrayLike) -> Array:
        return self._network.decide(*self._layout.read_work(observation))[0]


def build_reference(scenario: Scenario, effort: Effort) -> Reference:
    """Train and certify a reference. It is the same each time, on one machine."""
    from deferred_service.solver.waits._training import train_network

    outcomes, seeds = outcomes_of(scenario), np.random.default_rng(_ENTROPY).spawn(2)
    steps = effort.steps if outcomes.arrays.p.any() else 0
    with isolated(0), progress_bar("reference for the optimum", steps, shown=True) as update:
        weights = train_network(outcomes, effort.widths, steps, effort.rows, seeds[0], update)
        update(steps, "certifying")
        reference = certify(scenario, Network(outcomes, weights), effort, seeds[1])
        update(steps, "")
    return reference


def certify(
    scenario: Scenario, network: Network, effort: Effort, generator: np.random.Generator
) -> Reference:
    """Return the bounds that any network gives."""
    for_cost, for_paths = generator.spawn(2)
    cost, regret, slots = _cost(network, effort, for_cost)
    saving = student_mean(_savings(network, effort.paths, for_paths))
    idle = not network.outcomes.arrays.p.any()  # nothing arrives, so every policy costs 0
    return Reference(
        scenario=scenario,
        network=network,
        cost=cost.value,
        error=cost.error,
        excess=0.0 if idle else saving.value + _MARGIN * saving.error,
        regret=regret,
        steps=effort.steps,
        runs=_runs_for(network.outcomes),
        slots=slots,
    )


def _runs_for(outcomes: Outcomes) -> int:
    """Return how many runs to play side by side: enough for their mean to be near normal."""
    return int(np.clip(_ROWS // outcomes.count, 128, 1_024))


def _cost(
    network: Network, effort: Effort, generator: np.random.Generator
) -> tuple[Mean, float, int]:
    """Return the runs' estimate of the reference's cost, its mean regret, and the slots a run."""
    outcomes, arrays = network.outcomes, network.outcomes.arrays
    runs = _runs_for(outcomes)
    run = reference_run(network, generator, runs, warm_up(outcomes.waits))
    fractions = good_fractions(arrays) if arrays.p.any() else np.zeros(outcomes.waits)
    known, deferred = fixed_cost(arrays, fractions), np.zeros((runs, outcomes.waits))
    # After these slots, fixed fractions have forgotten their start.
    for slot in islice(run, outcomes.waits):
        deferred = fractions * work_of(deferred, arrays.work[slot.arrival_type])[:, 1:]
    behind, regret, slots = np.zeros(runs), 0.0, 0
    while True:
        for slot in islice(run, _PATH):
            work = work_of(deferred, arrays.work[slot.arrival_type])
            deferred = fractions * work[:, 1:]
            behind += total(regret_by_wait(arrays, slot.prices, work, deferred) - slot.regret)
            regret += float(slot.regret.sum())
        slots += _PATH
        cost = student_mean(known - behind / slots)
        spent = slots * runs * outcomes.count >= effort.most_rows
        if spent or cost.error <= effort.error * cost.value:
            return cost, regret / (slots * runs), slots


def _savings(network: Network, paths: int, generator: np.random.Generator) -> Floats:
    """Return what hindsight saves on each path. It is never more than the reference's regret."""
    outcomes = network.outcomes
    savings: list[float] = []
    while left := min(paths - len(savings), 64):  # side by side, within a little memory
        slots = islice(reference_run(network, generator, left, warm_up(outcomes.waits)), _PATH)
        columns = [(s.arrival_type, *s.prices, s.work, s.deferred, s.regret) for s in slots]
        by_path = (np.stack(each, axis=1) for each in zip(*columns, strict=True))
        for types, now, ahead, work, deferred, regret in zip(*by_path, strict=True):
            saved = hindsight_saving(outcomes, types, Prices(now, ahead), work, deferred)
            savings.append(min(saved, regret.sum() / _PATH))
    return np.array(savings)
