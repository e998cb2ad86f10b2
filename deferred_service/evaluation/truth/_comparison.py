"""The parts of `compare`: a learner's numbers beside the truth, and the figures of each pair."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.envs import ScenarioAdapters, States
from deferred_service.evaluation._policy_values import PolicyValues, Samples
from deferred_service.evaluation.truth._doubts import about_rollout
from deferred_service.evaluation.truth._figures import Pair
from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.evaluation.truth._inputs import column_of, fractions_of, known_rows
from deferred_service.model import Floats, Ints

_ROWS = 256  # on which sampled values are compared, at most: each row takes `rollouts` runs
_NOTHING = 1e-6  # of the largest size squared: exact values are right to about that


@dataclass(frozen=True)
class Comparison:
    frozen: Frozen
    values: PolicyValues
    states: Callable[[], States]
    as_returns: Callable[[Samples], Samples]  # from costs
    gamma: float
    seed: int

    def row_pairs(
        self,
        observations: Any,
        actions: Any,
        values: Any,
        q: Any,
        advantages: Any,
        notes: list[str],
    ) -> dict[str, tuple[Pair, Ints | None]]:
        """Return the learner's values and advantages beside the truth, each with its groups."""
        raw, problems, single = self.states().find(observations)
        given = {"values": values, "q": q, "advantages": advantages}
        columns = {k: column_of(k, v, len(raw)) for k, v in given.items() if v is not None}
        known = known_rows(problems, notes) if columns else np.arange(len(raw))
        fractions = fractions_of(self.frozen, raw, actions, single)
        if values is not None and advantages is not None:
            notes += about_rollout(self.frozen, raw[known], fractions[known])
        used = known
        if self.values.method != "exact" and len(known) > _ROWS:
            used = np.random.default_rng(self.seed).choice(known, _ROWS, replace=False)
        rows, share = self.values._rows(raw[used], fractions[used]), len(used) / len(known)
        pairs: dict[str, tuple[Pair, Ints | None]] = {}
        for name, column in columns.items():
            if name == "advantages":
                truth = -(self.frozen.unit.scale or 1) * rows.advantage()
                pairs["advantage"] = Pair(column[used], truth, share), None
            else:
                costs = rows.value() if name == "values" else rows.q()
                truth = self.as_returns(costs) if self.frozen.unit.scale else -costs
                pairs["value"] = Pair(column[used], truth, share), self._groups(raw[used])
        return pairs

    def _groups(self, raw: Floats) -> Ints | None:
        """Return for each row the group whose values centring shifts alike; None if all do."""
        if self.frozen.unit.centering != "by_request":
            return None
        phase, arrival_type = ScenarioAdapters.raw(self.frozen.scenario).request(raw)
        return phase * (len(self.frozen.scenario.psi) + 1) + arrival_type

    def figures(
        self, name: str, pair: Pair, groups: Ints | None, notes: list[str]
    ) -> dict[str, float]:
        """Return those of values, advantages or the gradient."""
        figures: dict[str, float] = {}
        scaled = self.frozen.unit.scale is not None
        if name == "value" and scaled and self.gamma < 1 and not self.frozen.unit.centering:
            figures |= pair.bias("value_bias")
        nothing = _NOTHING * max(self.frozen.scenario.psi) ** 2 * (self.frozen.unit.scale or 1)
        centred = pair if name == "gradient" else pair.centred(groups)
        measured = centred if name == "value" else pair
        if not measured.is_clear(0 if name == "gradient" else nothing):
            more = "" if self.values.method == "exact" else "; ask for more rollouts"
            notes.append(f"the true {name} cannot be told from 0, so its error is left out{more}")
            return figures
        if scaled:
            figures = measured.error(f"{name}_error") | figures
        if name == "gradient":
            return figures | pair.cosine("gradient_cosine")
        if (name == "advantage" or not scaled) and centred.is_clear(nothing):
            figures |= centred.cosine(f"{name}_correlation")
        return figures
