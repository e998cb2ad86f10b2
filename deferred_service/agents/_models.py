"""Stable-Baselines3 models from settings, and their tensors as plain arrays."""

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.noise import NormalActionNoise
from stable_baselines3.common.policies import BasePolicy
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv

from deferred_service._support import soap_step
from deferred_service.agents._settings import (
    ACTIVATIONS,
    ALGORITHMS,
    Settings,
    completed,
    library_defaults,
    on_policy,
)
from deferred_service.agents._shared_arrivals import GroupedBuffer, GroupedReplay, remove_luck
from deferred_service.agents._vec_env import make_vec_env
from deferred_service.envs import EPISODE_SLOTS, Adapters
from deferred_service.model import Array, Scenario

_ENV_SETTINGS = "n_envs", "for_learning", "center_rewards", "logit_bound"
_RAMP = 50  # steps in which the rate rises, as the first eigenvectors are those of one gradient


class Soap(torch.optim.Optimizer):
    """That of the setting `optimizer = "soap"`. It takes a vector as a matrix of one column."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    state, shape = self.state[weight], (len(weight), -1)
                    rate = group["lr"] * min((int(state.get("step", 0)) + 1) / _RAMP, 1)
                    soap_step(weight.detach().view(shape), weight.grad.view(shape), state, rate)


def _policy_arguments(algo: str, settings: Settings) -> dict[str, Any]:
    actor, critic = settings["net_arch"], settings["critic_arch"]
    arguments = {
        "net_arch": {"pi": actor, "vf" if on_policy(algo) else "qf": critic or actor},
        "activation_fn": getattr(torch.nn, ACTIVATIONS[settings["activation"]]),
    }
    if on_policy(algo):
        arguments["log_std_init"] = settings["log_std_init"]
    return {**ALGORITHMS[algo].policy_kwargs, **arguments}


def _action_noise(settings: Settings, space: Any) -> NormalActionNoise | None:
    if not settings.get("action_noise"):
        return None
    return NormalActionNoise(np.zeros(space.shape), np.full(space.shape, settings["action_noise"]))


def has_device(name: str) -> bool:
    if name in ("cpu", "auto"):
        return True
    device = torch.device(name)
    library = getattr(torch, device.type)
    return bool(library.is_available() and (device.index or 0) < library.device_count())


def build_model(
    algo: str,
    settings: Settings,
    scenario: Scenario,
    seed: int,
    episode_slots: int | None = EPISODE_SLOTS,
) -> BaseAlgorithm:
    """Return the untrained model on the native environment. `episode_slots=None` never resets."""
    settings = completed(algo, settings)
    options = {key: settings[key] for key in _ENV_SETTINGS}
    env = make_vec_env(scenario, max_episode_steps=episode_slots, **options)
    env.shared_arrivals = settings["shared_arrivals"]
    return model_on(env, algo, settings, seed)


def model_on(env: VecEnv, algo: str, settings: Settings, seed: int) -> BaseAlgorithm:
    """Return the untrained model that the settings describe, on any environment."""
    arguments = {key: settings[key] for key in library_defaults(algo) if key in settings}
    rate, final_share = settings["learning_rate"], settings["final_learning_rate_share"]
    arguments["learning_rate"] = LinearSchedule(rate, rate * final_share, 1)
    if noise := _action_noise(settings, env.action_space):
        arguments["action_noise"] = noise
    group, luck_removed = settings["shared_arrivals"], settings["luck_removed"]
    if group > 1 and on_policy(algo):
        arguments["rollout_buffer_class"] = GroupedBuffer
        arguments["rollout_buffer_kwargs"] = {"group": group, "luck_removed": luck_removed}
    elif group > 1:
        arguments["replay_buffer_class"] = GroupedReplay
        arguments["replay_buffer_kwargs"] = {"group": group}
    networks = _policy_arguments(algo, settings)
    if settings["optimizer"] == "soap":
        networks["optimizer_class"] = Soap
    if not has_device(settings["device"]):  # the library would take the CPU without a word
        raise ValueError(f"torch finds no device {settings['device']!r} here; use device=cpu")
    try:
        model: BaseAlgorithm = ALGORITHMS[algo].model(
            "MlpPolicy",
            env,
            seed=seed,
            device=settings["device"],
            policy_kwargs=networks,
            **arguments,
        )
    except AssertionError as error:  # how the library refuses its arguments
        raise ValueError(f"{algo} refuses these settings: {error}") from error
    if not on_policy(algo):
        policy: Any = model.policy
        if group > 1 and luck_removed:
            remove_luck(policy.critic, group, luck_removed)
        if settings["actor_rate_share"] != 1:
            _slow_the_actor(policy, settings["actor_rate_share"])
    return model


def learned_on(
    make_env: Callable[[], Any], algo: str, settings: Settings, seed: int, steps: int
) -> BaseAlgorithm:
    """Return a model that has learned, without any log, on plain copies of any environment."""
    model = model_on(DummyVecEnv([make_env] * settings["n_envs"]), algo, settings, seed)
    model.set_logger(Logger(None, []))
    return model.learn(steps, log_interval=10**9)


def _slow_the_actor(policy: Any, share: float) -> None:
    """The library gives actor and critic one rate. Take a share of it before each actor's step."""

    def set_rate(optimizer: torch.optim.Optimizer, *_: Any) -> None:
        optimizer.param_groups[0]["lr"] = share * policy.critic.optimizer.param_groups[0]["lr"]

    policy.actor.optimizer.register_step_pre_hook(set_rate)


def build_policy(
    algo: str, settings: Settings, adapters: Adapters, arrays: Mapping[str, Array]
) -> BasePolicy:
    """Return the networks on the CPU, with the stored weights, and the noise that a model adds.

    Torch's random state is left as it is.
    """
    arguments = _policy_arguments(algo, settings)
    if settings.get("use_sde"):
        arguments["use_sde"] = True
    with torch.random.fork_rng(devices=[]):
        policy: BasePolicy = ALGORITHMS[algo].model.policy_aliases["MlpPolicy"](
            adapters.observation_space, adapters.action_space, lambda _: 0.0, **arguments
        )
    try:
        policy.load_state_dict(_tensors(arrays, "policy"))
    except RuntimeError as error:
        raise ValueError(
            "the weights do not fit the networks that the settings describe"
        ) from error
    policy.action_noise = _action_noise(settings, adapters.action_space)  # type: ignore[assignment]
    return policy


def export_arrays(model: BaseAlgorithm, optimizers: bool) -> dict[str, Array]:
    """Return the weights, and what else training needs to go on, under `part/name`."""
    tensors = {f"policy/{name}": value for name, value in model.policy.state_dict().items()}
    if (entropy := getattr(model, "log_ent_coef", None)) is not None:
        tensors["entropy/log_ent_coef"] = entropy
    for part, saved in model.get_parameters().items():
        if optimizers and part.endswith("optimizer"):
            for index, moments in saved["state"].items():
                tensors |= {f"{part}/{index}/{name}": value for name, value in moments.items()}
    return {name: value.detach().cpu().numpy().copy() for name, value in tensors.items()}


def import_arrays(model: BaseAlgorithm, arrays: Mapping[str, Array]) -> None:
    parameters = model.get_parameters()
    parameters["policy"] = _tensors(arrays, "policy")
    for part, saved in parameters.items():
        if part.endswith("optimizer"):
            for key, value in _tensors(arrays, part).items():
                index, name = key.split("/")
                saved["state"].setdefault(int(index), {})[name] = value
    model.set_parameters(parameters)  # type: ignore[arg-type]
    for name, value in _tensors(arrays, "entropy").items():
        getattr(model, name).data = value.to(model.device)


def _tensors(arrays: Mapping[str, Array], part: str) -> dict[str, torch.Tensor]:
    return {
        name.removeprefix(f"{part}/"): torch.tensor(value)
        for name, value in arrays.items()
        if name.startswith(f"{part}/")
    }
