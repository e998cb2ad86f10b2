"""The critic of a Stable-Baselines3 model, beside the true values of the model's own policy.

Only differences are compared, so that what is the same on both sides of them cancels: the mean that
`for_learning` subtracts from rewards, and most of SAC's entropy bonus.

    Q-functions   Q(state, fraction) − Q(state, the policy's action without noise)
    V-functions   V(pending, request) − its mean over the pending values that this request meets
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from deferred_service.envs import Adapted, ScenarioAdapters, StackView, parts_of, whole_range
from deferred_service.evaluation._evaluation import Evaluation
from deferred_service.evaluation.exact import PolicyValues, values_quietly
from deferred_service.model import FlatState, Floats, Scenario, ScenarioArrays, arrays_of, one_wait
from deferred_service.policies import (
    PolicyLike,
    evaluation_mode,
    is_sb3,
    module_of,
    to_numpy,
    to_tensors,
)

_STATES, _REQUESTS = 200, 24  # the heaviest, on which a critic is tried
_FRACTIONS = np.linspace(0.02, 0.98, 25)
_CANDIDATES = 2_001  # actions, among which those nearest to these fractions are found
_LEVELS = np.linspace(0.01, 0.99, 50)  # the quantiles of the pending value at which V is tried
_TOLERANCE = 1e-3  # of the true values: errors are given in whole per cent


@dataclass(frozen=True)
class Critic:
    """What a critic has learned, beside the truth."""

    error: float  # root mean square over what was tried, as a share of the truth's
    state: list[float]  # pending and demand, in the state that carries the most demand
    fractions: list[float]  # those tried in that state; none for a V-function
    true: list[float]  # for each of `fractions`, or else of `pending`
    learned: list[float]
    pending: list[float] | None = None  # for a V-function: the values tried with that demand
    own: bool = False  # false in sweeps of format 1, whose truth is the optimum's values


def compare_critic(
    policy: PolicyLike, met: Evaluation, scenario: Scenario, gamma: float
) -> Critic | None:
    """Return the comparison on the states `met`, or None without a critic of a known kind."""
    agent = parts_of(policy) or Adapted(policy, StackView.of(ScenarioAdapters.raw(scenario)))
    networks = module_of(agent.actor)
    kinds = [name for name in ("predict_values", "critic", "q_net") if hasattr(networks, name)]
    if not is_sb3(agent.actor) or not kinds:
        return None
    if (unit := agent.view.reward_unit) is None:
        raise ValueError("a wrapper changes the rewards, so the critic's unit is not known")
    # PPO and SAC value the policy with its noise. TD3 and DQN value the one without.
    explores = kinds[0] == "predict_values" or hasattr(getattr(networks, "actor", 0), "action_dist")
    values, _ = values_quietly(policy, scenario, gamma, not explores, _TOLERANCE)
    compare = _compare_v if kinds[0] == "predict_values" else _compare_q
    with evaluation_mode(networks):
        return compare(networks, agent.view, -unit, values, met)


def _compare_q(
    networks: Any, view: StackView, unit: float, values: PolicyValues, met: Evaluation
) -> Critic | None:
    """Compare a Q-function over a spread of actions, in the states with the most demand."""
    arrays = arrays_of(values.scenario)
    weight = (met.probability[:, :, None] * (arrays.p * arrays.psi)[:, None, :]).ravel()
    heaviest = np.argsort(-weight, kind="stable")[:_STATES]
    phase, point, size = np.unravel_index(heaviest, met.regret.shape)
    states = arrays.layout.observe(FlatState(met.pending[point], arrays.psi[size], phase))
    seen = networks.obs_to_tensor(view.see(states))[0]

    def both(actions: Any) -> Floats:
        fractions = view.act(view.read(actions, len(states)), len(states)).clip(0, 1)
        return np.array([values.q(states, fractions), unit * _q(networks, seen, actions)])

    tried, fractions = _spread_actions(view)
    own = both(networks.predict(view.see(states), deterministic=True)[0])
    found = [both(np.repeat(action[None], len(states), axis=0)) - own for action in tried]
    true, learned = np.stack(found, axis=2)
    if (error := _error(true, learned, weight[heaviest])) is None:
        return None
    lines = (row.tolist() for row in (fractions, true[0], learned[0]))
    return Critic(error, arrays.layout.amounts(states[0]), *lines, own=True)  # type: ignore[misc]


def _spread_actions(view: StackView) -> tuple[Any, Floats]:
    """Return actions whose fractions are spread over their range, and those fractions."""
    space = view.action_space
    if whole := whole_range(space):
        actions = np.arange(whole[0], whole[1] + 1)
    else:
        actions = np.linspace(space.low, space.high, _CANDIDATES)
    fractions = one_wait(view.act(view.read(actions, len(actions)), len(actions))).clip(0, 1)
    nearest = list(dict.fromkeys(np.abs(fractions[:, None] - _FRACTIONS).argmin(axis=0)))
    return actions[nearest], fractions[nearest]


def _q(networks: Any, seen: Any, actions: Any) -> Floats:
    if not hasattr(networks, "critic"):  # DQN
        return np.asarray(to_numpy(networks.q_net(seen))[np.arange(len(actions)), actions])
    rewards = networks.critic(seen, to_tensors(networks.scale_action(actions), networks))
    if isinstance(rewards, tuple):  # twin critics, of which SAC and TD3 trust the more cautious
        return np.asarray(np.hstack([to_numpy(each) for each in rewards]).min(axis=1))
    return np.asarray(to_numpy(rewards).reshape(len(actions), -1).mean(axis=1))  # TQC's quantiles


def _compare_v(
    networks: Any, view: StackView, unit: float, values: PolicyValues, met: Evaluation
) -> Critic | None:
    """Compare a V-function over the pending values that the likeliest requests meet."""
    arrays = arrays_of(values.scenario)
    phases, demands, weight = _likeliest_requests(arrays)
    shares = met.probability.cumsum(axis=1)
    quantiles = [shares[m].searchsorted(_LEVELS * shares[m, -1]) for m in phases]
    pending = met.pending[np.array(quantiles)]
    requests = (np.repeat(each, len(_LEVELS)) for each in (demands, phases))
    states = arrays.layout.observe(FlatState(pending.ravel(), *requests))
    rewards = networks.predict_values(networks.obs_to_tensor(view.see(states))[0])
    both = [values.value(states), unit * to_numpy(rewards).ravel()]
    found = np.reshape(both, (2, *pending.shape))
    true, learned = found - found.mean(axis=2, keepdims=True)
    if not np.ptp(pending, axis=1).any() or (error := _error(true, learned, weight)) is None:
        return None
    row = int((weight * demands).argmax())
    state, lines = [0.0, float(demands[row])], (true[row].tolist(), learned[row].tolist())
    return Critic(error, state, [], *lines, pending=pending[row].tolist(), own=True)


def _likeliest_requests(arrays: ScenarioArrays) -> tuple[Any, Floats, Floats]:
    """Return their phases, demands and probabilities. No arrival counts as a request of 0."""
    weight = arrays.stationary[:, None] * np.column_stack([arrays.idle, arrays.p])
    heaviest = np.argsort(-weight.ravel(), kind="stable")[:_REQUESTS]
    phases, types = np.unravel_index(heaviest, weight.shape)
    return phases, np.append(0, arrays.psi)[types], weight[phases, types]


def _error(true: Floats, learned: Floats, weight: Floats) -> float | None:
    if not np.isfinite(learned).all():
        raise ValueError("the critic's values are not finite")
    size_of_truth = weight @ (true**2).mean(axis=1)
    squared = weight @ ((learned - true) ** 2).mean(axis=1)
    return float(np.sqrt(squared / size_of_truth)) if size_of_truth else None
