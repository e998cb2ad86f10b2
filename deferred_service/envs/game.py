"""The game among selfish customers, as a PettingZoo AEC environment. Needs the `game` extra."""

from typing import Any

from gymnasium.spaces import Space
from numpy.typing import ArrayLike

from deferred_service._support import integer, require
from deferred_service.envs._base import EPISODE_SLOTS, FixedScenario
from deferred_service.envs._single import DeferredServiceEnv
from deferred_service.model import Floats32, ScenarioLike, play_flat, require_one_slot

require("pettingzoo", "game")

from pettingzoo import AECEnv  # noqa: E402
from pettingzoo.utils import OrderEnforcingWrapper  # noqa: E402

__all__ = ["env"]


def env(
    *,
    scenario: ScenarioLike | None = None,
    psi: ArrayLike | None = None,
    p: ArrayLike | None = None,
    d: float | None = None,
    transition: ArrayLike | None = None,
    slots: int = EPISODE_SLOTS,
    render_mode: str | None = None,
) -> AECEnv[str, Floats32, Floats32]:
    """Make the game in which each request belongs to a customer who minimises its own bill.

    - **Agents.** The customer of slot `t` is `customer_t`. It sees the observation of
      `DeferredService-v0`, and acts once, with the fraction to defer. It gets its one reward, and
      is terminated, when slot `t + 1` has been played.
    - **Reward.** A slot's price is the total amount served in it. A customer pays each slot's price
      for each unit that it gets in that slot, plus `d·deferred²`. Its reward is minus this bill.
    - **Info.** It has `slot`, and at the end also `deferred`, `price` and `next_price`.
    - **Episode.** Slots without a customer are skipped. A seed gives the same demand as in
      `DeferredService-v0`. PettingZoo needs an agent, so an episode without any arrival has one
      customer in its last slot, who has no demand and pays nothing.

    Args:
        scenario: A `Scenario`, a built-in name or a TOML file, with one slot of waiting. Give
            either this or the next four arguments, whose defaults are those of `Scenario`.
        psi: The size of a request, or a list of sizes.
        p: The probability that a slot brings each size, with a row for each phase.
        d: The weight of the waiting cost.
        transition: The matrix of probabilities of moving from one phase to the next.
        slots: The slots of an episode. One empty slot follows them, to serve what is left.
        render_mode: `"rgb_array"`, `"ansi"` or `"human"`.

    Returns:
        A PettingZoo AEC environment.

    Example:
        >>> from deferred_service.envs.game import env
        >>> game = env(psi=2, p=1, d=1, slots=1)
        >>> game.reset(seed=0)
        >>> game.step([0.25])
        >>> game.agent_selection, game.last()[1]  # the bill is 1.5·1.5 + 0.5·0.5 + 1·0.5²
        ('customer_0', -2.75)
    """
    system = DeferredServiceEnv(
        scenario=scenario, psi=psi, p=p, d=d, transition=transition, render_mode=render_mode
    )
    return OrderEnforcingWrapper(_Game(system, integer("slots", slots, 1, 10**7)))


class _Game(FixedScenario, AECEnv[str, Floats32, Floats32]):
    def __init__(self, system: DeferredServiceEnv, slots: int) -> None:
        self._system, self._slots = system, slots
        self._scenario = require_one_slot(system.scenario, "the game")
        self.metadata = dict(system.metadata, name="deferred_service_v0", is_parallelizable=False)
        self.render_mode = system.render_mode
        self.possible_agents = [f"customer_{slot}" for slot in range(slots)]

    def observation_space(self, agent: str) -> Space[Any]:
        return self._system.observation_space

    def action_space(self, agent: str) -> Space[Any]:
        return self._system.action_space

    def observe(self, agent: str) -> Floats32:
        return self._seen[agent].copy()

    def render(self) -> Any:
        return self._system.render()

    def close(self) -> None:
        self._system.close()

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Play the empty slots before the first customer's, and admit that customer."""
        # PettingZoo asks that unknown options be ignored, but this one looks as if it would work.
        if options and "pending" in options:
            raise ValueError("the game starts with nothing pending: no customer would pay for it")
        self._observation, _ = self._system.reset(seed=seed)
        self._slot = 0
        self._skip_agent_selection = None  # type: ignore[assignment]
        self._waiting: tuple[str, float, float, float] | None = None
        self._seen: dict[str, Floats32] = {}
        self.agents, self.rewards, self._cumulative_rewards = [], {}, {}
        self.terminations, self.truncations, self.infos = {}, {}, {}
        while not self._demand and self._slot < self._slots - 1:
            self._play([0.0])
        self._admit()

    def step(self, action: Floats32) -> None:
        """Play this customer's slot, bill those whose prices are known, and admit the next."""
        customer = self.agent_selection
        if self.terminations[customer]:
            self._was_dead_step(action)
            return
        demand = self._demand
        price, deferred = self._play(action)
        self._clear_rewards()
        self._settle(price)
        self._waiting = customer, demand - deferred, price, deferred
        while self._slot < self._slots and not self._demand:
            self._settle(self._play([0.0])[0])
        if self._slot < self._slots:
            self._admit()
        else:
            self._settle(play_flat(deferred, 0.0, 0.0, self._scenario.d)[0])
        self._accumulate_rewards()
        self._deads_step_first()

    @property
    def _demand(self) -> float:
        return float(self._system._demand)

    def _play(self, action: Any) -> tuple[float, float]:
        """Play a slot, and return its price and the amount deferred."""
        self._observation, *_, info = self._system.step(action)
        self._slot += 1
        return info["served"], info["deferred"]

    def _admit(self) -> None:
        self.agent_selection = customer = self.possible_agents[self._slot]
        self.agents.append(customer)
        self._seen[customer] = self._observation
        self.rewards[customer] = self._cumulative_rewards[customer] = 0.0
        self.terminations[customer] = self.truncations[customer] = False
        self.infos[customer] = {"slot": self._slot}

    def _settle(self, next_price: float) -> None:
        """Bill the customer of the slot before, if there is one."""
        if self._waiting is None:
            return
        (customer, at_once, price, deferred), self._waiting = self._waiting, None
        waiting_cost = play_flat(deferred, 0.0, 0.0, self._scenario.d)[3]
        self.rewards[customer] = -(at_once * price + deferred * next_price + waiting_cost)
        self.terminations[customer] = True
        self.infos[customer] = self.infos[customer] | {
            "deferred": deferred,
            "price": price,
            "next_price": next_price,
        }
