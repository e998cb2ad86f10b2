"""A learner's settings: the library's defaults, then a recipe, then the user's changes."""

import inspect
import math
import re
from collections.abc import Mapping, Sequence
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple

from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

from deferred_service._support import (
    PathLike,
    choice,
    integer,
    known_keys,
    limits,
    migrated,
    number,
    read_toml,
    reading,
    show,
)
from deferred_service.envs import LOGIT_BOUND, check_centering

Settings = dict[str, Any]


class Algorithm(NamedTuple):
    """A class of Stable-Baselines3, with what its constructor's signature does not show."""

    model: Any
    net_arch: tuple[int, ...]  # the widths that the library gives its networks by default
    policy_kwargs: Mapping[str, Any] = {}  # that the constructor adds, such as DDPG's n_critics=1


# An entry here gives `train`, sweeps and the doctor a new learner. Until `recipes/` has files for
# it, its recipes are the library's defaults.
ALGORITHMS = {
    "ppo": Algorithm(PPO, (64, 64)),
    "a2c": Algorithm(A2C, (64, 64)),
    "sac": Algorithm(SAC, (256, 256)),
    "td3": Algorithm(TD3, (400, 300)),
}
ACTIVATIONS = {"relu": "ReLU", "tanh": "Tanh", "elu": "ELU", "silu": "SiLU"}
_CHOICES = {"activation": tuple(ACTIVATIONS), "optimizer": ("default", "soap")}
_RECIPES = Path(__file__).with_name("recipes")
_LEAST = {"learning_starts": 0}
_MOST = {
    "steps": limits.MAX_STEPS,
    "n_envs": limits.MAX_SB3_COPIES,
    "buffer_size": limits.MAX_STORED,
    "batch_size": limits.MAX_STORED,
    "n_epochs": limits.MAX_REPEATS,
    "gradient_steps": limits.MAX_REPEATS,
}

_FRACTIONS = ("gamma", "gae_lambda", "tau", "final_learning_rate_share", "luck_removed")
_SIGNED = ("log_std_init", "target_entropy", "sde_sample_freq", "gradient_steps")
_NOT_SETTINGS = ("verbose", "seed", "device", "stats_window_size", "optimize_memory_usage")
_DEVICE = re.compile(r"cpu|auto|(cuda|mps|xpu)(:\d{1,2})?")
_OPTIONAL_NUMBERS = ("clip_range_vf", "target_kl")


def on_policy(algo: str) -> bool:
    return issubclass(ALGORITHMS[algo].model, OnPolicyAlgorithm)


def library_defaults(algo: str) -> Settings:
    """Return the plain arguments of the algorithm's constructor, with their defaults."""
    parameters = inspect.signature(ALGORITHMS[algo].model).parameters
    return {
        name: parameter.default
        for name, parameter in parameters.items()
        if name not in _NOT_SETTINGS
        and not name.startswith("_")
        and (isinstance(parameter.default, int | float | str) or name in _OPTIONAL_NUMBERS)
    }


def _defaults(algo: str) -> Settings:
    """Return every setting, as `Algorithm("MlpPolicy", gym.make(...))` has it."""
    ours: Settings = {
        "steps": 100_000,
        "n_envs": 1,
        "for_learning": False,
        "center_rewards": True,
        "logit_bound": LOGIT_BOUND,
        "shared_arrivals": 1,
        "luck_removed": 0.0,
        "optimizer": "default",  # the library's
        "net_arch": list(ALGORITHMS[algo].net_arch),
        "critic_arch": None,  # as net_arch
        "activation": "tanh" if on_policy(algo) else "relu",
        "final_learning_rate_share": 1.0,
        "device": "cpu",  # networks this small learn fastest there
    }
    if on_policy(algo):
        return ours | {"log_std_init": 0.0} | library_defaults(algo)
    return ours | {"action_noise": 0.0, "actor_rate_share": 1.0} | library_defaults(algo)


def resolve(
    algo: str, recipe: PathLike, changes: Mapping[str, Any], waits: bool = False
) -> Settings:
    """Return the full, checked settings for `tuned`, `stock` or a recipe file.

    With `waits`, `tuned` stands for the recipes that were tuned for longer waits.
    """
    settings = _defaults(choice("algorithm", algo, ALGORITHMS))
    changes = _checked(algo, changes)
    if recipe in ("tuned", "stock"):
        folder = "tuned-waits" if waits and recipe == "tuned" else recipe
        path = _RECIPES / folder / f"{algo}.toml"
    elif not (path := Path(recipe)).is_file():
        raise ValueError(f"unknown recipe {str(recipe)!r}; give tuned, stock or a TOML file")
    with reading(path):
        values = migrated(read_toml(path), "recipe") if path.exists() else {}
        smaller = _by_budget(algo, values.pop("smaller", []))
        settings |= _checked(algo, values)
    budget: int = (settings | changes)["steps"]
    for below, more in smaller:
        if budget < below:
            settings |= more
    settings |= changes
    settings["shared_arrivals"] = _group(algo, settings, "shared_arrivals" in changes)
    if (rollout := rollout_steps(algo, settings)) > limits.MAX_STORED:
        raise ValueError(
            f"a rollout may have up to {limits.MAX_STORED:,} steps, and n_envs × "
            f"{'n_steps' if on_policy(algo) else 'train_freq'} is {rollout:,}"
        )
    return settings


def _group(algo: str, settings: Settings, is_given: bool) -> int:
    """Return the copies that share arrivals. A recipe's number gives way to a user's settings."""
    group: int = settings["shared_arrivals"]
    replays_runs = not on_policy(algo) and settings.get("n_steps", 1) > 1
    if not is_given:
        return 1 if replays_runs else math.gcd(group, settings["n_envs"])
    if settings["n_envs"] % group:
        raise ValueError(
            f"n_envs={settings['n_envs']} must be a multiple of shared_arrivals={group}, the "
            "copies that meet the same arrivals; change one of them"
        )
    if group > 1 and replays_runs:
        raise ValueError(
            f"{algo} cannot combine shared_arrivals={group} with n_steps={settings['n_steps']}; "
            "set one of them to 1"
        )
    return group


def _by_budget(algo: str, tables: Any) -> list[tuple[int, Settings]]:
    """Return a recipe's changes for budgets below so many steps, the largest bound first."""
    if not isinstance(tables, list) or not all(isinstance(each, dict) for each in tables):
        raise ValueError("a recipe's smaller must be a list of tables; begin each with [[smaller]]")
    if any("steps" in each for each in tables):
        raise ValueError(
            "a [[smaller]] table cannot set steps, since steps decides which tables apply"
        )
    found = [(integer("below", each.pop("below")), _checked(algo, each)) for each in tables]
    return sorted(found, key=lambda pair: -pair[0])


def hidden_weights(widths: Sequence[int]) -> int:
    return sum(before * after for before, after in pairwise(widths))


def completed(algo: str, stored: Settings) -> Settings:
    """Add to stored settings those that came later. A new setting's default changes nothing."""
    return _defaults(algo) | stored


def rollout_steps(algo: str, settings: Settings) -> int:
    """Return the steps between two updates. Training takes a whole number of these."""
    return int(settings["n_envs"] * settings["n_steps" if on_policy(algo) else "train_freq"])


def _checked(algo: str, values: Mapping[str, Any]) -> Settings:
    defaults = _defaults(algo)
    known_keys(f"{algo} setting", values, defaults)
    return {key: _checked_value(key, value, defaults[key]) for key, value in values.items()}


def _widths(key: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple):
        raise ValueError(f"{key} must be a list of widths, such as [32, 32], got {show(value)}")
    widths = [integer(f"each width in {key}", each, 1, limits.MAX_WIDTH) for each in value]
    if len(widths) > limits.MAX_LAYERS or hidden_weights(widths) > limits.MAX_WEIGHTS:
        raise ValueError(
            f"{key} may have up to {limits.MAX_LAYERS} layers, with {limits.MAX_WEIGHTS:,} weights "
            f"between them; got {len(widths):,} with {hidden_weights(widths):,}"
        )
    return widths


def _checked_value(key: str, value: Any, default: Any) -> Any:
    """Return a setting's value if it is allowed. Most must be of the same kind as their default."""
    if key == "center_rewards":
        return check_centering(value)
    if key == "device":
        if not (isinstance(value, str) and _DEVICE.fullmatch(value)):
            raise ValueError(f"device must be cpu, cuda, cuda:N, mps or auto, got {show(value)}")
        return value
    if key in _CHOICES:
        return choice(key, value, _CHOICES[key])
    if value is None and default is None:
        return None
    if key.endswith("_arch"):
        return _widths(key, value)
    if isinstance(default, bool):
        if not isinstance(value, bool):
            raise ValueError(f"{key} must be true or false, got {show(value)}")
        return value
    if default == "auto" and isinstance(value, str) and value.startswith("auto"):
        return value
    if isinstance(default, int):
        least = -1 if key in _SIGNED else _LEAST.get(key, 1)
        return integer(key, value, least, _MOST.get(key, limits.MAX_STEPS))
    return number(key, value, -1e6 if key in _SIGNED else 0, 1 if key in _FRACTIONS else 1e6)
