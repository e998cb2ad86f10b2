"""The Q-function of SAC and TD3, beside the true one."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.envs import Adapted, parts_of
from deferred_service.evaluation.exact import Evaluation
from deferred_service.model import (
    Array,
    FlatState,
    Floats,
    PolicyLike,
    Scenario,
    arrays_of,
    as_action,
    one_wait,
)
from deferred_service.solver import solve

_CRITIC_STATES = 200


@dataclass(frozen=True)
class Critic:
    """A Q-function's advantage beside the true one."""

    error: float  # root mean square over states and actions, as a share of the truth's
    state: list[float]  # pending and demand, in the state that carries the most demand
    fractions: list[float]
    true: list[float]  # the advantages of those fractions in that state
    learned: list[float]


def compare_critic(
    policy: PolicyLike, result: Evaluation, scenario: Scenario, gamma: float
) -> Critic | None:
    """Compare a Stable-Baselines3 Q-function's advantage with the true one for the same `gamma`.

    Both are measured from the optimal action, so constants cancel: the mean that was subtracted
    from the rewards, and most of SAC's entropy bonus.
    """
    agent = parts_of(policy)
    if agent is None or not hasattr(agent.actor, "critic"):
        return None
    arrays, solution = arrays_of(scenario), solve(scenario, gamma=gamma)
    # The states that carry the most demand, each with the same range of fractions.
    weight = (result.probability[:, :, None] * (arrays.p * arrays.psi)[:, None, :]).ravel()
    heaviest = np.argsort(-weight, kind="stable")[:_CRITIC_STATES]
    phase, point, size = np.unravel_index(heaviest, result.regret.shape)
    states = arrays.layout.observe(FlatState(result.pending[point], arrays.psi[size], phase))
    fractions = np.linspace(0.02, 0.98, 25)
    tried = np.repeat(states, len(fractions), axis=0), np.tile(fractions, len(states))
    true = solution.advantage(*tried).reshape(len(states), -1)
    learned = _critic_costs(agent, *tried).reshape(true.shape)
    learned -= _critic_costs(agent, states, one_wait(solution.policy(states)))[:, None]
    size_of_truth = weight[heaviest] @ (true**2).mean(axis=1)
    if not size_of_truth:
        return None
    error = np.sqrt(weight[heaviest] @ ((learned - true) ** 2).mean(axis=1) / size_of_truth)
    heaviest_rows = (row.tolist() for row in (fractions, true[0], learned[0]))
    return Critic(float(error), arrays.layout.amounts(states[0]), *heaviest_rows)


def _critic_costs(agent: Adapted, observations: Array, fractions: Array) -> Floats:
    """Return the cost-to-go, up to a constant, that the more cautious of the critics expects."""
    import torch

    networks: Any = getattr(agent.actor, "policy", agent.actor)
    learned_actions = as_action(agent.adapters.action(fractions), observations)
    inputs = agent.see(observations), networks.scale_action(learned_actions)  # critics take [-1, 1]
    with torch.no_grad():
        rewards = networks.critic(*(torch.as_tensor(each, dtype=torch.float32) for each in inputs))
    return (
        -np.asarray(torch.cat(rewards, dim=1).min(dim=1).values, np.float64)
        * agent.adapters.scale**2
    )
