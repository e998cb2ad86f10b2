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
    Scenario,
    ScenarioLike,
    arrays_of,
    load_scenario,
    nearest_requests,
)

if TYPE_CHECKING:
    from deferred_service.traces import Log


class DeferredServiceTraceEnv(SlotEnv):
    """The environment `DeferredServiceTrace-v0`, which replays demand from a log or an array.

    Its observation, action and reward are those of `DeferredService-v0`. A log with departures has
    those of longer waits, and several columns of demand can then be above 0 at once. Demand may
    exceed the scenario's sizes; `arrival_type` in the info is that of the nearest size.

    An episode plays the demand to its end, and then the empty slots that serve what is left: one
    slot, or the log's `max_wait`. It is truncated there. For shorter episodes, give `gym.make` a
    `max_episode_steps`.

    Args:
        demand: The amount that arrives in each slot. Give either this or `log`.
        log: A `Log`, or a file or DataFrame for `read_log` to read.
        scenario: The scenario that sets `d`, the observation's phases and the scale for
            `for_learning`. A policy trained on it runs here unchanged. By default, a scenario with
            one phase and `d=1` is fitted to the demand.
        d: The weight of the waiting cost, in place of the scenario's.
        phase: The phase of each slot. By default, phases follow the log's clock or its level of
            demand, as they were fitted. An array has no clock, so a daily or weekly cycle then
            starts at phase 0, with a warning.
        random_start: Whether an episode starts at a random slot, instead of slot 0.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`.
        **reading: Options of `read_log`, if `log` is a file or a DataFrame.

    Example:
        >>> import gymnasium as gym
        >>> import deferred_service
        >>> env = gym.make("DeferredServiceTrace-v0", demand=[2, 0, 3])
        >>> env.reset()[0].tolist()
        [0.0, 2.0]
        >>> env.step([0.5])[0].tolist()
        [1.0, 0.0]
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
        """Lay out each slot's demand, phase and arrival type, with the empty slots at the end."""
        # Imported here, so that importing the package does not load the reader of logs.
        from deferred_service import traces

        source = _source(demand, log, reading)
        amounts = traces.demand_of(source)
        if isinstance(source, traces.Log):
            work = source.work
        else:
            work = np.column_stack([np.zeros_like(amounts), amounts])
        self._slots, waits = len(work), work.shape[1] - 1
        if scenario is None and amounts.any():
            scenario = traces.fit_scenario(source, phases="one")
        elif scenario is None:  # no request to fit, so any size will do
            listed = range(waits + 1) if getattr(source, "departure", None) else [1]
            scenario = Scenario(psi=[2.0] * len(listed), p=[0] * len(listed), max_wait=listed)
        chosen = load_scenario(scenario)
        chosen = chosen if d is None else replace(chosen, d=d)
        traces.require_waits(source, chosen)
        work = np.pad(work, ((0, waits + 1), (0, 0)))  # the draining slots, and one after them
        if phase is None:
            given = traces.phases_of(source, chosen, after=waits)
        else:
            given, count = np.asarray(phase), len(chosen.p)
            if given.shape != (self._slots,) or not np.isin(given, range(count)).all():
                raise ValueError(
                    f"phase must list a phase from 0 to {count - 1} for each of the "
                    f"{self._slots:,} slots, got {show(phase)}"
                )
        self._phase_of = np.pad(given.astype(np.intp), (0, len(work) - len(given)), "edge")
        arrays = arrays_of(chosen)
        work = arrays.layout.as_wide(work)
        self._types = nearest_requests(work[:, arrays.layout.max_waits], arrays)
        self._amounts = arrays.layout.as_demand(work)
        self._random_start, self._slot = random_start, 0
        super().__init__(chosen, max(work.max(), *chosen.psi), render_mode)
        self.deferred_adapters = replace(self.deferred_adapters, replayed=True)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start at slot 0, at `options["start"]`, or at a random slot if `random_start`."""
        options, slots = dict(options or {}), self._slots
        known_keys("reset option", options, ("pending", "start"))
        start = integer("start", options.pop("start"), 0, slots - 1) if "start" in options else None
        pending = start_pending(options, self._layout.most_pending(self._largest))
        super().reset(seed=seed)
        if start is None:
            start = int(self.np_random.integers(slots)) if self._random_start else 0
        self._slot = start - 1
        return self._begin(pending, self._arrive())

    def _arrive(self) -> int:
        self._slot = slot = self._slot + 1
        self._demand = self._amounts.item(slot) if self._flat else self._amounts[slot]
        self._phase, self._running = self._phase_of.item(slot), slot < len(self._amounts) - 1
        return self._types.item(slot)


def _source(demand: Any, log: Any, reading: dict[str, Any]) -> Any:
    """Return the amounts or the `Log` that was given. A file or a table is read first."""
    from deferred_service import traces

    if (demand is None) == (log is None):
        raise ValueError(
            "give either demand=[...], with an amount for each slot, or log=..., with a file, a "
            "DataFrame or what read_log returns"
        )
    source = log if demand is None else demand
    # A Series without options is an amount a slot, as any other array.
    is_table = traces.is_frame(source) and (reading or source.ndim == 2)
    if isinstance(source, str | os.PathLike) or is_table:
        return traces.read_log(source, **reading)
    if reading:
        raise ValueError(
            f"unexpected argument(s) {', '.join(reading)}: extra arguments go to read_log, so they "
            "need log= to be a file or a DataFrame"
        )
    return source
