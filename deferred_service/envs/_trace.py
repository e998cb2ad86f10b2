"""The environment that replays recorded demand."""

import os
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from deferred_service._support import PathLike, integer, known_keys, show
from deferred_service.envs._base import start_pending
from deferred_service.envs._single import SlotEnv
from deferred_service.model import (
    Floats32,
    ScenarioLike,
    load_scenario,
    nearest_types,
    require_one_slot,
)

if TYPE_CHECKING:
    from deferred_service.traces import Log


class DeferredServiceTraceEnv(SlotEnv):
    """`DeferredServiceTrace-v0`: `DeferredService-v0` with demand from a log or an array.

    >>> import gymnasium as gym, deferred_service
    >>> env = gym.make("DeferredServiceTrace-v0", demand=[2, 0, 3])
    >>> env.reset()[0]
    array([0., 2.], dtype=float32)

    - `demand` is an amount a slot. Or `log` is a `Log`, or a file, which is read with any further
      arguments of `read_log`.
    - `scenario` gives `d`, the phases of the observation and the scale for `for_learning`, so that
      a policy trained on it runs here unchanged. By default one phase is fitted, with `d=1`.
    - Phases follow the log's clock, or `phase`, which gives one for each slot.
    - An episode plays the demand and then one empty slot, which serves what is left, and is
      truncated there. It starts at slot 0, at `options={"start": slot}`, or at a random slot if
      `random_start`; add `max_episode_steps` for shorter episodes.
    - Demand may exceed the scenario's sizes. `arrival_type` is that of the nearest size.
    """

    def __init__(
        self,
        *,
        demand: "ArrayLike | Log | None" = None,
        log: "Log | PathLike | None" = None,
        scenario: ScenarioLike | None = None,
        d: float | None = None,
        phase: ArrayLike | None = None,
        random_start: bool = False,
        render_mode: str | None = None,
        **reading: Any,
    ) -> None:
        # Imported here, so that importing the package does not load the reader of logs.
        from deferred_service.traces import demand_of, fit_scenario, phases_of
        from deferred_service.traces.reader import read_log

        source = log if demand is None else demand
        if source is None or (demand is not None and log is not None):
            raise ValueError("give either demand=[...] or log=..., a file or what read_log returns")
        if isinstance(source, str | os.PathLike):
            source = read_log(source, **reading)
        elif reading:
            raise ValueError(
                f"{', '.join(reading)}: further arguments are for reading a log's file"
            )
        self._amounts = np.append(demand_of(source), [0.0, 0.0])  # the draining slot, and after it
        if scenario is None:
            scenario = fit_scenario(source, phases="one") if self._amounts.any() else {"p": 0}
        chosen = require_one_slot(load_scenario(scenario), "replaying a log")
        chosen = chosen if d is None else replace(chosen, d=d)
        if phase is None:
            given = phases_of(source, chosen)
        else:
            given, count = np.asarray(phase), len(chosen.p)
            if given.shape != (len(self._amounts) - 2,) or not np.isin(given, range(count)).all():
                raise ValueError(
                    f"phase needs one of 0 to {count - 1} for each slot, got {show(phase)}"
                )
        self._phase_of = np.pad(given.astype(np.intp), (0, len(self._amounts) - len(given)), "edge")
        self._types = nearest_types(self._amounts, chosen.psi)
        self._random_start, self._slot = random_start, 0
        super().__init__(chosen, max(self._amounts.max(), *chosen.psi), render_mode)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        options, slots = dict(options or {}), len(self._amounts) - 2
        known_keys("reset option", options, ("pending", "start"))
        start = integer("start", options.pop("start"), 0, slots - 1) if "start" in options else None
        pending = start_pending(options, np.array([self._largest])).item()
        super().reset(seed=seed)
        if start is None:
            start = int(self.np_random.integers(slots)) if self._random_start else 0
        self._slot = start - 1
        return self._begin(pending, self._arrive())

    def _arrive(self) -> int:
        self._slot = slot = self._slot + 1
        self._demand, self._phase = self._amounts.item(slot), self._phase_of.item(slot)
        self._running = slot < len(self._amounts) - 1
        return self._types.item(slot)
