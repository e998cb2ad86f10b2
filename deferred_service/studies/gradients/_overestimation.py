"""How far the critics of DDPG, TD3 and SAC lie above the truth while they learn.

Returns are negative and a new critic says 0, so each begins too high. That start fades by a share
`tau·(1 − gamma)` in each update of the targets. With the library's 0.005 and 0.99 it would outlast
the run, and hide the bias that the algorithm itself makes.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from stable_baselines3 import DDPG, SAC, TD3
from stable_baselines3.common.noise import NormalActionNoise

from deferred_service._support import isolated
from deferred_service.agents import TruthCallback, make_vec_env

LEARNERS = {"DDPG": DDPG, "TD3": TD3, "SAC": SAC}
_POINTS = 20
_COPIES = 8  # so an update for each 8 steps
_NOISE = 0.2  # of DDPG's and TD3's exploration, in a box of ±1
_SHARED = {"gamma": 0.9, "tau": 0.05, "learning_rate": 1e-3, "learning_starts": 1_000}


@dataclass(frozen=True)
class CriticPoint:
    learner: str
    seed: int
    steps: int
    gap: float
    value_bias: float  # the mean of critic less truth, in units of return
    value_error: float


def overestimation(learner: str, seed: int, steps: int) -> list[CriticPoint]:
    """Train on `default`, whose values are exact, with rewards that are scaled but not centred."""
    env = make_vec_env("default", n_envs=_COPIES, center_rewards=False, logit_bound=1)
    settings: dict[str, Any] = _SHARED | {"policy_kwargs": {"net_arch": [64, 64]}}
    if learner != "SAC":
        settings["action_noise"] = NormalActionNoise(np.zeros(1), np.full(1, _NOISE))
    truth = TruthCallback(every=steps // _POINTS)
    with isolated(seed):
        LEARNERS[learner]("MlpPolicy", env, seed=seed, device="cpu", **settings).learn(steps, truth)
    return [
        CriticPoint(learner, seed, int(at["steps"]), at["gap"], at["value_bias"], at["value_error"])
        for at in truth.history
    ]
