"""The bias and the variance of PPO's gradient, for an actor and a critic that stand still.

At the start of an update nothing is clipped, and a batch with GAE's advantages `A` gives

    ĝ = mean((A − mean A)·∇log π)

PPO also divides by the spread of `A`, which changes only the length. With `g` the true gradient,

    bias = |E ĝ − g| / |g|        variance = E|ĝ − E ĝ|² / |g|²

`E ĝ` is a sample's mean, and with longer waits so is `g`. Their noise would add to the squared
bias, so it is subtracted.
"""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import isolated
from deferred_service.agents import build_model, resolve
from deferred_service.evaluation import ground_truth
from deferred_service.model import Floats, load_scenario

_LAMBDAS = 0.0, 0.4, 0.6, 0.8, 0.9, 0.95, 1.0
BATCHES = 256, 1_024, 4_096, 16_384  # steps
_SLOTS, _GROUP = 32, 8  # of a rollout; copies that share arrivals, and make the smallest batch
_COPIES = BATCHES[-1] // _SLOTS
_WARM_UP = 4  # rollouts, in which pending work and the mean reward settle
_FRESH = 1_000_000  # added to the seed, so that the sample shares no arrivals with any training
_TRUE_ROLLOUTS = 256  # a sampled truth is then right to about 1 %
# The library's networks, discount and clipping. Larger batches only make its training quicker.
_PPO = {"for_learning": True, "n_steps": _SLOTS, "batch_size": 256, "n_epochs": 4, "n_envs": 64}


@dataclass(frozen=True)
class Estimator:
    """How good one way to estimate the gradient is, at one policy. `…_se` are standard errors."""

    scenario: str
    seed: int
    gap: float  # of the policy, without its noise
    shared_arrivals: bool
    gae_lambda: float
    batch: int
    bias: float
    bias_se: float
    variance: float
    variance_se: float


def estimators(scenario: str, seed: int, steps: int, rollouts: int) -> list[Estimator]:
    """Train PPO for `steps`, and measure each estimator on `rollouts` of the largest batch."""
    with isolated(seed):
        trained = ppo_model(scenario, seed).learn(steps)
        return measure_estimators(trained, scenario, seed, rollouts)


def ppo_model(scenario: str, seed: int, **changes: Any) -> Any:
    """Return a model whose episodes never end, as the truth is that of the long run."""
    settings = resolve("ppo", "stock", _PPO | changes)
    return build_model("ppo", settings, load_scenario(scenario), seed, episode_slots=None)


def measure_estimators(trained: Any, scenario: str, seed: int, rollouts: int) -> list[Estimator]:
    """Let copies of the model play, with shared arrivals and without, beside its true gradient."""
    env, gamma = trained.get_env(), trained.gamma
    truth = ground_truth(trained, env, gamma=gamma, rollouts=_TRUE_ROLLOUTS, seed=seed)
    true, error = (_of_actor(trained.policy, each) for each in truth.gradient(se=True))
    seen = env.reset()
    gap, found = truth.compare(seen, trained.predict(seen)[0])["gap"], []
    for shared in False, True:
        group = _GROUP if shared else 1
        model = ppo_model(
            scenario, seed + _FRESH, n_envs=_COPIES, shared_arrivals=group, gamma=gamma
        )
        model.policy.load_state_dict(trained.policy.state_dict())
        means, squares = _moments(model, rollouts)
        for (row, gae_lambda), (column, batch) in product(enumerate(_LAMBDAS), enumerate(BATCHES)):
            figures = bias_and_variance(means[:, row, column], squares[:, row, column], true, error)
            found.append(Estimator(scenario, seed, gap, shared, gae_lambda, batch, *figures))
    return found


def _actor(networks: Any) -> list[torch.Tensor]:
    return [each for name, each in networks.named_parameters() if "value_net" not in name]


def _of_actor(networks: Any, gradient: list[torch.Tensor]) -> Floats:
    by_parameter = dict(zip(networks.parameters(), gradient, strict=True))
    return torch.cat([by_parameter[each].flatten() for each in _actor(networks)]).double().numpy()


class _Moments(BaseCallback):
    """Keeps the means of `ĝ` and of `|ĝ|²` in each rollout, by lambda and batch size."""

    def __init__(self) -> None:
        super().__init__()
        self.means: list[Floats] = []
        self.squares: list[Floats] = []

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        """The model's own buffer computes the advantages, once for each lambda."""
        networks: Any = self.model.policy
        buffer, advantages = self.locals["rollout_buffer"], []
        with torch.no_grad():
            last_values = networks.predict_values(torch.as_tensor(self.locals["new_obs"]))
        for gae_lambda in _LAMBDAS:
            buffer.gae_lambda = gae_lambda
            buffer.compute_returns_and_advantage(last_values, self.locals["dones"])
            advantages.append(torch.tensor(buffer.advantages))
        by_batch = _gradients(networks, buffer, torch.stack(advantages))
        self.means.append(np.stack([each.mean(axis=0) for each in by_batch], axis=1))
        self.squares.append(np.stack([(each**2).sum(axis=2).mean(axis=0) for each in by_batch], 1))


def _moments(model: Any, rollouts: int) -> tuple[Floats, Floats]:
    model.train = lambda: None  # so that `learn` only plays
    model.learn(_WARM_UP * BATCHES[-1])
    model.learn(rollouts * BATCHES[-1], moments := _Moments(), reset_num_timesteps=False)
    return np.array(moments.means), np.array(moments.squares)


def _gradients(networks: Any, buffer: Any, advantages: torch.Tensor) -> list[Floats]:
    """Return `ĝ` for each batch size, `(batches, lambdas, parameters)`.

    One backward pass in each group gives `mean(A·∇log π)` for every lambda, and `mean(∇log π)`.
    """
    weights = torch.cat([advantages, torch.ones_like(advantages[:1])])
    seen, actions = torch.as_tensor(buffer.observations), torch.as_tensor(buffer.actions)
    products, levels = [], []
    for copies in torch.arange(_COPIES).reshape(-1, _GROUP):
        distribution = networks.get_distribution(seen[:, copies].flatten(0, 1))
        log_probabilities = distribution.log_prob(actions[:, copies].flatten(0, 1))
        own = weights[:, :, copies].flatten(1) / len(log_probabilities)
        parts = torch.autograd.grad(log_probabilities, _actor(networks), own, is_grads_batched=True)
        products.append(torch.cat([each.flatten(1) for each in parts], dim=1))
        levels.append(own.sum(dim=1, keepdim=True))
    by_group, found = (torch.stack(products), torch.stack(levels)), []
    for batch in BATCHES:
        mean, level = (
            torch.unflatten(x, 0, (-1, batch // BATCHES[0])).mean(dim=1) for x in by_group
        )
        found.append((mean[:, :-1] - level[:, :-1] * mean[:, -1:]).numpy())
    return found


def bias_and_variance(
    means: Floats, squares: Floats, true: Floats, error: Floats
) -> tuple[float, float, float, float]:
    """Return each with its standard error, from the means of `ĝ` and `|ĝ|²` in each rollout.

    For `E ĝ`, products of two different rollouts stand in for squares. The jackknife over the
    rollouts gives the errors, to which those of a sampled truth add.
    """
    misses, doubt = means.astype(np.float64) - true, error @ error
    size, count = true @ true - doubt, len(means)
    products = misses @ misses.T
    np.fill_diagonal(products, 0)
    total_errors = squares - 2 * means @ true + true @ true  # the mean of |ĝ − g|² in each rollout
    bias_without = (products.sum() - 2 * products.sum(axis=1)) / ((count - 1) * (count - 2))
    variance_without = (total_errors.sum() - total_errors) / (count - 1) - bias_without
    bias_se, variance_se = np.sqrt((count - 1) * np.var([bias_without, variance_without], axis=1))
    bias = np.sqrt(max(bias_without.mean() - doubt, 0))
    bias_se = np.hypot(np.sqrt(bias**2 + bias_se) - bias, np.sqrt(doubt))
    variance = variance_without.mean()
    variance_se = np.hypot(variance_se, 2 * variance * np.sqrt(doubt / size))
    figures = bias / np.sqrt(size), bias_se / np.sqrt(size), variance / size, variance_se / size
    return float(figures[0]), float(figures[1]), float(figures[2]), float(figures[3])
