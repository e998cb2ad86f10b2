"""Whether each skill measures what it says: `python -m benchmarks.skills [SKILL ...]`.

Two learners that differ in one thing are graded on the skill and on `basics`. The runs are kept in
runs/skills, so a second call goes on.
"""

import sys

import numpy as np
from gymnasium.spaces import Box
from gymnasium.wrappers import ClipReward, TransformAction
from scipy.stats import t as student

from deferred_service.suite import TASKS, baseline_cards, grade

_LONG_ROLLOUTS = {"algo": "ppo", "n_steps": 64, "n_epochs": 4}
# For each skill: what differs, and the two learners. A name is a stored baseline.
TWINS = {
    "delay": (
        "PPO with `gae_lambda` 0.95, or 0",
        _LONG_ROLLOUTS | {"gae_lambda": 0.95},
        _LONG_ROLLOUTS | {"gae_lambda": 0.0},
    ),
    "memory": ("SAC on the last five observations, or one", {"algo": "sac", "frames": 5}, "sac"),
    "size": (
        "SAC that learns one number for all entries of its action, or one for each",
        {"algo": "sac", "one_entry": True},
        {"algo": "sac"},  # not the baseline: run alike, the two have the same luck on `basics`
    ),
    "scale": ("PPO with `VecNormalize`, or without", {"algo": "ppo", "normalize": True}, "ppo"),
    "noise": ("PPO with rewards clipped to ±2, or not", {"algo": "ppo", "clip": 2}, "ppo"),
}


def with_one_entry(env):
    """The learner's one number goes to every entry of the action."""
    (entries,) = env.action_space.shape
    return TransformAction(env, lambda action: np.repeat(action, entries), Box(-3, 3, (1,)))


def learn(task):
    """A tuned recipe as the baselines have it, with the changes and wrappers in `task.settings`."""
    from stable_baselines3.common.logger import Logger
    from stable_baselines3.common.vec_env import DummyVecEnv, VecFrameStack, VecNormalize

    from deferred_service.agents import model_on, resolve

    changes = task.settings | {"steps": task.steps}
    algo, frames, normalize, clip, one_entry = (
        changes.pop(key, None) for key in ("algo", "frames", "normalize", "clip", "one_entry")
    )
    settings = resolve(algo, "tuned", changes)
    copies = [task.make_env() for _ in range(settings["n_envs"])]
    copies = [ClipReward(each, -clip, clip) if clip else each for each in copies]
    copies = list(map(with_one_entry, copies)) if one_entry else copies
    env = DummyVecEnv([lambda each=each: each for each in copies])
    env = VecFrameStack(env, frames) if frames else env
    model = model_on(VecNormalize(env) if normalize else env, algo, settings, task.seed)
    model.set_logger(Logger(None, []))
    model.learn(task.steps, log_interval=10**9)


def by_seed(learner, skill, name):
    """Return each seed's score on the skill, and on `basics`."""
    tasks = [each for each in TASKS if TASKS[each].skill in ("basics", skill)]
    if isinstance(learner, str):
        (card,) = (each for each in baseline_cards(tasks) if each.learner == learner)
    else:
        function = "benchmarks.skills:learn"
        card = grade(function, tasks=tasks, settings=learner, name=name, out="runs/skills")
    basics, *others = card.scores().T
    return np.array([np.mean(others, axis=0), basics])


def main(skills):
    print(
        "| Skill | The two learners | On the skill | On `basics` | Lead beyond that on `basics` |"
    )
    print("|---|---|--:|--:|--:|")
    for skill in skills:
        what, *pair = TWINS[skill]
        one, other = (by_seed(each, skill, f"{skill}-{n}") for n, each in enumerate(pair))
        beyond = (one - other)[0] - (one - other)[1]
        half = student.ppf(0.975, len(beyond) - 1) * beyond.std(ddof=1) / np.sqrt(len(beyond))
        cells = [f"{a:.1f}, {b:.1f}" for a, b in zip(one.mean(1), other.mean(1), strict=True)]
        print(f"| `{skill}` | {what} | {' | '.join(cells)} | {beyond.mean():.1f} ± {half:.1f} |")


if __name__ == "__main__":
    main(sys.argv[1:] or TWINS)
