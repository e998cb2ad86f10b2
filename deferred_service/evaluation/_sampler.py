"""Any policy, also one with memory or noise, played on many runs from an empty start.

Rollouts and all sampled scores are played here.
"""

import math
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from deferred_service._support import integer, limits, require_memory
from deferred_service.envs.stacks import independent_copy, prepare
from deferred_service.evaluation._meter import Meter
from deferred_service.evaluation._method import Method
from deferred_service.model import (
    Batch,
    Floats,
    Floats32,
    Scenario,
    ScenarioArrays,
    SharedStream,
    State,
    bytes_to_step,
    work_of,
)
from deferred_service.policies import (
    REPEATS,
    PolicyLike,
    ask,
    clipping_warnings,
    hides_nothing,
    is_clipped,
    mixes_rows,
    refuse_held_noise,
)

_WITNESSES = 8  # batches that are kept, from all over a run, to see whether a policy mixes rows
_WITNESS_ROWS = 1_024  # as many as a score has runs, at most


class Sampler:
    """One run sees the arrivals of `env.reset(seed=seed)`, and several the vector environment's."""

    def __init__(
        self, policy: PolicyLike, arrays: ScenarioArrays, runs: int, seed: int, deterministic: bool
    ) -> None:
        """Start all runs empty. The policy's noise gets a stream apart from the arrivals."""
        arrivals = np.random.default_rng(seed)
        self.batch = Batch(arrays, SharedStream(arrivals, runs))
        self._asking = partial(ask, policy, arrays.layout, deterministic=deterministic)
        self._noise = arrivals.spawn(1)[0]
        self.batch.restart()
        self.memory: Any = None
        self._policy, self._deterministic = policy, deterministic
        self._decisions = self._clipped = self._slots = 0
        self._witnesses: list[Floats32] = []
        self._arrays, self._stride = arrays, 1

    def play(self) -> Floats:
        """Play a slot, and return its cost in each run."""
        self._keep_witness()
        actions, self.memory = self._ask(self.memory)
        state = self.batch.state
        matters = work_of(state.pending, state.demand)[:, 1:] > 0
        self._decisions += int(np.count_nonzero(matters))
        self._clipped += int(np.count_nonzero(is_clipped(actions) & matters))
        return self.batch.play(actions.clip(0, 1))[0]

    def record(self, meter: Meter, slots: int) -> dict[str, Floats]:
        """Play on, and return each slot's cost and the meter's figures, as `(runs, slots)`."""
        runs = self.batch.streams.count
        found = {key: np.empty((runs, slots)) for key in ("cost", *meter.keys)}
        together = math.ceil(meter.rows / runs)  # slots, as one large call is quicker than many
        for first in range(0, slots, together):
            stop, states, deferred = min(first + together, slots), [], []
            for slot in range(first, stop):
                states.append(self.batch.state)
                found["cost"][:, slot] = self.play()
                deferred.append(self.batch.deferred)
            for key, values in meter(State.joined(states), None, np.concatenate(deferred)).items():
                found[key][:, first:stop] = values.reshape(-1, runs).T
        return found

    def answers_vary(self) -> bool:
        """Return whether the present observations, as first ones, get two different answers."""
        self.batch.fresh = np.ones(self.batch.streams.count, bool)
        first = self._ask(None)[0]
        repeats = 1 if hides_nothing(self._policy, self._deterministic) else REPEATS
        return any((self._ask(None)[0] != first).any() for _ in range(repeats))

    def mixes_runs(self, *, gently: bool = False) -> bool:
        """Return whether the policy's action for one run depends on the others.

        `gently` asks a copy, if there can be one, as questions could disturb a policy that learns.
        """
        policy = self._policy
        if gently and len(self._witnesses[0]) > 1 and not hides_nothing(policy):
            try:
                policy = independent_copy(policy)
            except Exception:  # pickling fails in whatever way a class has chosen
                return False
        return mixes_rows(policy, self._arrays, self._witnesses, self._deterministic)

    def _keep_witness(self) -> None:
        """Keep the observations of evenly spaced slots, and thin them out when they are many."""
        if self._slots % self._stride == 0:
            self._witnesses.append(self.batch.observe()[:_WITNESS_ROWS].copy())
        if len(self._witnesses) > _WITNESSES:
            self._witnesses, self._stride = self._witnesses[::2], 2 * self._stride
        self._slots += 1

    @property
    def warnings(self) -> list[str]:
        return clipping_warnings(self._clipped / max(self._decisions, 1))

    def _ask(self, memory: Any) -> tuple[Floats, Any]:
        starts = np.full(self.batch.streams.count, self.batch.fresh is not None)
        seen = self.batch.observe()
        return self._asking(seen, state=memory, episode_start=starts, generator=self._noise)


@dataclass(frozen=True, eq=False)
class Rollout:
    """The slots that `rollout` played. Each array has shape `(slots,)`, or `(runs, slots)`.

    Attributes:
        cost: The cost of each slot.
        regret: What each slot's action cost beyond the best action, `Q* − V*`. Its mean estimates
            the average cost above the optimum, with less noise than the mean of `cost`. With longer
            waits it is estimated from the reference policy, and its mean is a little too high.
        reference_regret: The regret of the reference policy on the same arrivals, or 0 with one
            slot of waiting. The mean of `regret − reference_regret` estimates the cost above the
            reference's.
    """

    cost: Floats
    regret: Floats
    reference_regret: Floats


def simulate(
    method: Method, policy: PolicyLike, slots: int, seed: int, runs: int | None, deterministic: bool
) -> tuple[Rollout, list[str], Sampler]:
    """Return `rollout`'s result, the text of its warnings, and the sampler after the last slot."""
    count = 1 if runs is None else integer("runs", runs, 1, limits.MAX_COPIES)
    name = "slots" if runs is None else f"slots, with {count:,} runs,"
    slots = integer(name, slots, 1, limits.MAX_SLOTS // count)
    # The actions and the meter's copy of the state add half, and there are three results.
    each = 1.5 * bytes_to_step(method.arrays.layout) + 3 * 8 * slots
    require_memory(f"a rollout of {count:,} run(s) of {slots:,} slot(s)", count * each)
    warnings, meter = prepare(policy, method.scenario), method.meter()
    sampler = Sampler(policy, method.arrays, count, integer("seed", seed, 0), deterministic)
    found = sampler.record(meter, slots)
    if "reference_regret" not in found:
        found["reference_regret"] = np.zeros((count, slots))
    result = Rollout(**{key: each[0] if runs is None else each for key, each in found.items()})
    return result, warnings + sampler.warnings, sampler


def prepare_to_sample(policy: PolicyLike, scenario: Scenario, deterministic: bool) -> list[str]:
    """As `prepare`, but refuse a noise that a sample would leave out."""
    warnings = prepare(policy, scenario)
    if not deterministic:
        refuse_held_noise(policy)
    return warnings
