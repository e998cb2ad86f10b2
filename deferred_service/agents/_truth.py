"""How wrong a Stable-Baselines3 model's critic, advantages and gradient are, while it learns."""

from collections.abc import Callable
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.callbacks import BaseCallback

from deferred_service._support import (
    NumericalError,
    each_array,
    integer,
    seeded,
    silenced,
    warn_all,
)
from deferred_service.agents._gap import EarlyGaps
from deferred_service.envs.stacks import all_adapters
from deferred_service.evaluation import ROLLOUTS, UnknownRows, checked_rollouts, ground_truth
from deferred_service.policies import evaluation_mode, to_numpy

_POINTS = 10  # in a training, unless `every` is given
_REPLAYED = 1_024  # rows from a replay buffer, whose own luck then moves an error by about 2 %
_DRAWS = 16  # of SAC's actor, over which its critic's value of a state is a mean
# The truth is dear with longer waits, so a sweep takes it five times, from the smallest sample.
_TRUTHS, _LEAST_APART, _ROLLOUTS = 5, 10_000, 16
_NO_ROWS = (
    "the figures for values and advantages are left out, because the states behind these "
    "observations cannot be recovered: a new normaliser has moved its statistics since they were "
    "seen, or a wrapper hides a part of the state"
)

Log = Callable[[int, dict[str, float]], None]  # takes the steps, and numbers by name
_Estimates = dict[str, Any]  # the arguments of `compare`


class TruthCallback(BaseCallback):
    """A Stable-Baselines3 callback that compares a model's critic and gradient with the true ones.

    It logs the figures of `GroundTruth.compare` under `truth/`, and does not change what the model
    learns. What it compares depends on the algorithm:

    - For PPO and A2C, it takes the values and advantages of the latest rollout, and the policy
      gradient that they give before any clipping.
    - For SAC, TD3 and DDPG, it samples the replay buffer. It takes the critic's Q-values (the lower
      of two twins), the advantages that they imply, and the actor's gradient. SAC's true values
      include its entropy bonus. Those of TD3 and DDPG are for the policy without noise.
    - For DQN, it takes the Q-values and advantages only.

    Args:
        every: The steps between two comparisons. By default it is a tenth of the training. The
            last rollout is always compared.
        log: A function to call with each dict of figures, such as `task.log` in a sweep.
        rollouts: With longer waits, the number of simulated runs behind each true value.

    Attributes:
        history: A list with a dict for each comparison, of its `steps` and its figures. It stays
            empty on the doctor's probes, whose true values are not computed.

    Example:
        >>> from stable_baselines3 import A2C
        >>> from deferred_service.agents import TruthCallback, make_vec_env
        >>> callback = TruthCallback(every=200)
        >>> model = A2C("MlpPolicy", make_vec_env(n_envs=8), seed=0).learn(200, callback=callback)
        >>> figures = callback.history[-1]
        >>> figures["steps"], [name for name in sorted(figures) if name.startswith("gradient")]
        (200, ['gradient_cosine', 'gradient_error'])
    """

    def __init__(
        self,
        *,
        every: int | None = None,
        log: Callable[[dict[str, float]], object] | None = None,
        rollouts: int = ROLLOUTS,
    ) -> None:
        super().__init__()
        self.history: list[dict[str, float]] = []
        self._every = None if every is None else integer("every", every)
        self._log, self._rollouts = log, checked_rollouts(rollouts)

    def _on_training_start(self) -> None:
        if self.history and self.history[-1]["steps"] > self.num_timesteps:
            self.history = []  # learn() was called again and counts from 0
        self._last, self._end = self.num_timesteps, self.locals["total_timesteps"]
        self._interval = self._every or max(1, (self._end - self._last) // _POINTS)
        self._has_truth = all_adapters(self.training_env)[0].scenario is not None

    def _on_step(self) -> bool:
        return True

    def _on_rollout_end(self) -> None:
        steps = self.num_timesteps
        due = steps // self._interval > self._last // self._interval or steps >= self._end
        if due and self._has_truth:
            self._last = steps
            self._measure()

    def _measure(self) -> None:
        figures = truth_figures(self.model, self._rollouts)
        self.history.append({"steps": self.num_timesteps, **figures})
        for name, value in figures.items():
            self.logger.record(f"truth/{name}", value)
        self.logger.dump(self.num_timesteps)
        if self._log:
            self._log(figures)


class QuietTruth(TruthCallback):
    """Takes the truth off the clock of learning. The run goes on without what it cannot give."""

    refusal = ""

    def __init__(self, gaps: EarlyGaps, steps: int, log: Log) -> None:
        def logging(figures: dict[str, float]) -> None:
            log(self.num_timesteps, {f"truth/{name}": each for name, each in figures.items()})

        every = max(steps // _TRUTHS, _LEAST_APART)
        super().__init__(every=every, log=logging, rollouts=_ROLLOUTS)
        self._gaps = gaps

    def _measure(self) -> None:
        with self._gaps.curve.paused(), silenced():
            try:
                super()._measure()
            except (ValueError, NumericalError) as error:
                self.refusal = str(error)


def truth_figures(model: Any, rollouts: int = ROLLOUTS, *, fresh: bool = True) -> dict[str, float]:
    """Compare a model with its truth. Unless its rollout is `fresh`, that gives only states."""
    on_policy, networks = hasattr(model, "rollout_buffer"), model.policy
    bonus = _entropy_weight(model)
    truth = ground_truth(
        model,
        model.get_env(),
        gamma=model.gamma,
        deterministic=not on_policy and bonus is None,
        entropy_bonus=bonus or 0.0,
        rollouts=rollouts,
        seed=model.num_timesteps,
    )
    with seeded(model.num_timesteps % 2**32), evaluation_mode(networks), torch.enable_grad():
        estimates = _of_rollout(model, fresh) if on_policy else _of_replay(model, bonus)
    rows = estimates.pop("observations"), estimates.pop("actions")
    try:
        return truth.compare(*rows, **estimates)
    except UnknownRows:  # no reason to end a training
        warn_all([_NO_ROWS])
        return truth.compare(*rows, gradient=estimates.get("gradient"))


def _entropy_weight(model: Any) -> float | None:
    """Return SAC's present `ent_coef`, or None for a model whose critic holds no bonus."""
    if getattr(model, "log_ent_coef", None) is not None:
        return float(model.log_ent_coef.detach().exp())
    return float(model.ent_coef_tensor) if hasattr(model, "ent_coef_tensor") else None


def _uphill(objective: torch.Tensor, networks: torch.nn.Module) -> list[torch.Tensor | None]:
    parameters = list(networks.parameters())
    free = [each for each in parameters if each.requires_grad]
    slopes = iter(torch.autograd.grad(objective, free, allow_unused=True))
    return [next(slopes) if each.requires_grad else None for each in parameters]


def _of_rollout(model: Any, fresh: bool) -> _Estimates:
    """At the start of an update, PPO's objective has the gradient `mean(advantage·∇log π)`."""
    buffer, networks = model.rollout_buffer, model.policy
    count = buffer.buffer_size * buffer.n_envs

    def rows(array: Any) -> Any:  # an update has already flattened them
        return array if buffer.generator_ready else array.reshape(count, *array.shape[2:])

    observations, actions = each_array(rows, buffer.observations), rows(buffer.actions)
    given = buffer.to_torch(actions)
    values, log_probabilities, _ = networks.evaluate_actions(
        networks.obs_to_tensor(observations)[0], given if model.action_space.shape else given[:, 0]
    )
    estimates = {"observations": observations, "actions": actions, "values": values}
    if not fresh:
        return estimates
    advantages = rows(buffer.advantages)
    weights = advantages - advantages.mean() if model.normalize_advantage else advantages
    objective = (buffer.to_torch(weights) * log_probabilities).mean()
    return estimates | {"advantages": advantages, "gradient": _uphill(objective, networks)}


def _of_replay(model: Any, bonus: float | None) -> _Estimates:
    """The actor climbs the critic's value of its own action, with SAC's bonus."""
    networks = model.policy
    batch = model.replay_buffer.sample(_REPLAYED, env=model.get_vec_normalize_env())
    seen, actions = batch.observations, batch.actions
    if not hasattr(networks, "critic"):  # DQN
        every = networks.q_net(seen)
        q, value = every.gather(1, actions.long())[:, 0], every.max(dim=1).values
        return {"observations": seen, "actions": actions, "q": q, "advantages": q - value}
    q = _q(networks, seen, actions)
    if bonus is None:
        own = networks.actor(seen)
        value, objective = _q(networks, seen, own), networks.critic.q1_forward(seen, own).mean()
    else:
        draws = (networks.actor.action_log_prob(seen) for _ in range(_DRAWS))
        value = torch.stack([_q(networks, seen, own) - bonus * log for own, log in draws]).mean(0)
        objective = value.mean()
    space = model.action_space
    return {
        "observations": seen,
        "actions": np.clip(networks.unscale_action(to_numpy(actions)), space.low, space.high),
        "q": q,
        "advantages": q - value,
        "gradient": _uphill(objective, networks),
    }


def _q(networks: Any, seen: Any, actions: torch.Tensor) -> torch.Tensor:
    found = networks.critic(seen, actions)
    if isinstance(found, tuple):  # twins, of which SAC and TD3 trust the more cautious
        return torch.cat(found, dim=1).min(dim=1).values
    return torch.flatten(found, 1).mean(dim=1)  # TQC's quantiles
