"""The single environment, and the part that it shares with the one that replays a log."""

from abc import abstractmethod
from typing import Any

import gymnasium as gym
import numpy as np
from numpy.typing import ArrayLike

from deferred_service.envs._adapters import ScenarioAdapters
from deferred_service.envs._base import (
    NO_SLOT,
    FixedScenario,
    JsonSpec,
    meeting_every_request,
    start_pending,
)
from deferred_service.envs._render import FPS, MODES, Renderer
from deferred_service.model import (
    Arrivals,
    Floats,
    Floats32,
    Scenario,
    ScenarioLike,
    State,
    arrays_of,
    arrival_tables,
    choose_scenario,
    play_flat,
    play_slot,
    read_fraction,
)


class SlotEnv(FixedScenario, JsonSpec, gym.Env[Floats32, Floats32]):
    """Plays slots on the demand that a subclass brings.

    Pending and demand are plain floats with one slot of waiting, and else arrays as in `State`.
    """

    metadata = {"render_modes": MODES, "render_fps": FPS}  # noqa: RUF012 (Gymnasium's convention)
    __played_slots__: list[Any] | None = None

    def __init__(self, scenario: Scenario, largest: float, render_mode: str | None) -> None:
        """`largest` is the most demand that a slot can bring, which bounds the observations."""
        self._scenario, self._largest = scenario, largest
        self._d, self._layout = scenario.d, arrays_of(scenario).layout
        self._flat = self._layout.one_slot
        self.metadata = dict(self.metadata)  # before Gymnasium 1.4, SyncVectorEnv writes into it
        self._pending: Any = 0.0
        self._demand: Any = 0.0
        self._phase = self._arrival_type = 0
        self._running = self._began = False
        self.render_mode = render_mode
        self._renderer = None
        if render_mode is not None:
            self._renderer = Renderer(render_mode, largest, longer_waits=not self._flat)
        self.observation_space = self._layout.observation_space(largest)
        self.action_space = self._layout.action_space()
        self.deferred_adapters = ScenarioAdapters.raw(scenario, largest)

    @abstractmethod
    def _arrive(self) -> int:
        """Set the next slot's `_demand` and `_phase`, and return its arrival type."""

    def _begin(self, pending: Floats, arrival_type: int) -> tuple[Floats32, dict[str, Any]]:
        self._pending = pending.item() if self._flat else pending
        self._arrival_type = arrival_type
        self._running = self._began = True
        if self._renderer is not None:
            self._renderer.restart()
        return self.__raw_observations__()[0], NO_SLOT | {"arrival_type": arrival_type}

    def step(self, action: Floats32) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play a slot. With one slot of waiting, plain floats are quicker than arrays."""
        if not self._running:
            raise gym.error.ResetNeeded("call reset before step")
        if not self._flat:
            return self._step_with_waits(action)
        served, deferred, service_cost, waiting_cost = play_flat(
            self._pending, self._demand, read_fraction(action), self._d
        )
        cost = service_cost + waiting_cost
        if self._renderer is not None:
            self._renderer.record(self._pending, self._demand, served, deferred, cost)
        if self.__played_slots__ is not None:
            self.__played_slots__.append((self._state(), None, np.array([[deferred]])))
        self._pending = deferred
        info = {
            "served": served,
            "deferred": deferred,
            "service_cost": service_cost,
            "waiting_cost": waiting_cost,
            "arrival_type": self._arrive(),
        }
        observation = self._layout.observe_one(deferred, self._demand, self._phase)
        return observation, -cost, False, not self._running, info

    def _step_with_waits(
        self, action: Floats32
    ) -> tuple[Floats32, float, bool, bool, dict[str, Any]]:
        """Play a slot on arrays by slots left."""
        fraction = self._layout.read_action(action).clip(0, 1)
        pending, demand = self._pending, self._demand
        served, left, service, waiting = play_slot(pending, demand, fraction, self._d)
        if self.__played_slots__ is not None:
            self.__played_slots__.append((self._state(), np.array([self._began]), left[None]))
        self._pending, deferred, cost = left, left.sum(), float(service + waiting)
        if self._renderer is not None:
            self._renderer.record(pending[0], demand.sum(), served, deferred, cost)
        self._arrival_type, self._began = self._arrive(), False
        info = dict(zip(NO_SLOT, map(float, (served, deferred, service, waiting)), strict=True))
        info["arrival_type"] = self._arrival_type
        return self.__raw_observations__()[0], -cost, False, not self._running, info

    def render(self) -> Any:
        """Show the recent slots in the `render_mode` that the environment was made with."""
        if self._renderer is None:
            gym.logger.warn(
                f"nothing to render: make the environment with a render_mode in {MODES}"
            )
            return None
        return self._renderer.render()

    def close(self) -> None:
        """Close the window, if rendering has opened one."""
        if self._renderer is not None:
            self._renderer.close()

    def __raw_observations__(self) -> Floats32:
        if self._flat:
            return self._layout.observe_one(self._pending, self._demand, self._phase)[None]
        return self._layout.observe(self._state())

    def __for_trial__(self) -> dict[str, Any]:
        return {"_renderer": None}

    def _state(self) -> State:
        """Return it unrounded, as a batch of one. Only longer waits keep the arrival type."""
        pending, demand = np.atleast_2d(self._pending, self._demand)
        return State(pending, demand, np.array([self._phase]), np.array([self._arrival_type]))


class DeferredServiceEnv(SlotEnv):
    """The environment `DeferredService-v0`: serve each request now, or defer a part of it.

    A step is one time slot. The model is that of Burra, Singh and Kuri, *Service Scheduling for
    Random Requests with Quadratic Waiting Costs*, with phases and longer waits added.

    - **Observation.** It is `[pending, demand]` in float32, each from 0 to `max(psi)`. `pending` is
      the work deferred from the slot before. `demand` is the size of the new request, or 0 if none
      arrived. If the scenario has several phases, the phase follows, one-hot.
    - **Action.** It has shape `(1,)`, and is the fraction of `demand` to defer, clipped to [0, 1].
    - **Reward.** It is `−(served² + d·pending²)`, where `served = pending + demand − deferred`.
    - **Info.** `served`, `deferred`, `service_cost` and `waiting_cost` describe the slot just
      played, and are 0 after a reset. `arrival_type` describes the new observation: it is 0 for no
      request, and `i + 1` for the size `psi[i]`.
    - **Start.** Nothing is pending, unless you call `reset(options={"pending": x})`. The first
      phase is drawn from the stationary distribution.
    - **End.** An episode never terminates. `gym.make` truncates it after 200 slots.

    With longer waits, let `H` be the largest `max_wait`. The observation then starts with `H`
    columns of pending work, ordered by the slots that it has left; the first is due now. Next comes
    a column of demand for each distinct `max_wait`, in increasing order, and then the phase. The
    action has shape `(H,)`: entry `k − 1` is the fraction to defer of the work that may wait `k`
    more slots. The reward is `−(served² + d·Σ pending²)`, and `deferred` in the info is a sum.

    Arrivals depend on the seed alone, never on the actions.

    Train on `for_learning(env)`. On the raw environment, the mean of a Gaussian policy tends to
    drift below 0. Clipping leaves no gradient there, so the agent never defers again.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file. Give either this or the next five
            arguments, whose defaults are those of `Scenario`.
        psi: The size of a request, or a list of sizes.
        p: The probability that a slot brings each size, with a row for each phase.
        d: The weight of the waiting cost.
        transition: The matrix of probabilities of moving from one phase to the next.
        max_wait: The slots that a request may wait: one number, or one for each size.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`. `"human"` opens a window, or prints a
            line for each slot if there is no screen.

    Attributes:
        scenario: The environment's `Scenario`. It is read-only.

    Example:
        >>> import gymnasium as gym
        >>> import deferred_service
        >>> env = gym.make("DeferredService-v0", psi=2, p=1, d=1)
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, terminated, truncated, info = env.step([0.25])
        >>> observation.tolist(), reward
        ([0.5, 2.0], -2.25)
    """

    def __init__(
        self,
        *,
        scenario: ScenarioLike | None = None,
        psi: ArrayLike | None = None,
        p: ArrayLike | None = None,
        d: float | None = None,
        transition: ArrayLike | None = None,
        max_wait: ArrayLike | None = None,
        render_mode: str | None = None,
    ) -> None:
        """The class describes the arguments."""
        chosen = choose_scenario(
            scenario, psi=psi, p=p, d=d, transition=transition, max_wait=max_wait
        )
        super().__init__(chosen, max(chosen.psi), render_mode)
        self._arrays = arrays_of(chosen)
        demands = arrival_tables(self._arrays).demand  # of each arrival type
        self._sizes = (0.0, *chosen.psi) if self._flat else tuple(demands)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        """Start an episode with nothing pending, or with the work in `options["pending"]`."""
        pending = start_pending(options, self._arrays.most_pending)
        super().reset(seed=seed)
        if not self._running or self._arrivals.generator is not self.np_random:
            self._arrivals: Arrivals = Arrivals(self._arrays, self.np_random)
        return self._begin(pending, self._arrive(restart=True))

    def __for_trial__(self) -> dict[str, Any]:
        return super().__for_trial__() | {"_arrays": meeting_every_request(self._arrays)}

    def _arrive(self, restart: bool = False) -> int:
        arrivals = self._arrivals
        arrival_type = arrivals.draw(restart)
        self._demand, self._phase = self._sizes[arrival_type], arrivals.phase
        return arrival_type
