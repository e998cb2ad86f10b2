"""Five short learners in NumPy, with a switch for each fault that the doctor names."""

import sys
from functools import partial

from tests.doctor.corpus import discrete_ppo, dqn, off_policy, on_policy, recurrent

LEARNERS = {
    "on-policy": on_policy.learn,
    "off-policy": off_policy.learn,
    "discrete-ppo": discrete_ppo.learn,
    "dqn": dqn.learn,
    "recurrent": recurrent.learn,
}

# Each planted bug, with the name that it should get and the learners that it applies to.
_PPO, _REPLAY = ("on-policy", "discrete-ppo"), ("off-policy", "dqn")
_PLAIN, _ALL = _PPO + _REPLAY, tuple(LEARNERS)
BUGS = {
    "wrong sign": ("no-learning", _PLAIN),
    "no optimiser step": ("no-learning", _PLAIN),
    "blind": ("ignores-observation", _ALL),
    "frozen target": ("no-delayed-credit", _REPLAY),
    "shifted flags": ("no-delayed-credit", _PPO),
    "mixed copies": ("no-delayed-credit", _REPLAY),
    "gamma 0.9": ("wrong-discount", _PLAIN),
    "merged flags": ("truncation-as-termination", _ALL),
    "no final observation": ("bootstraps-from-reset", _PLAIN),
    "no termination": ("ignores-termination", _PLAIN),
    "keeps reset step": ("trains-on-reset-step", _PLAIN),
    "unit box": ("action-range", ("on-policy",)),
    "noise around the middle": ("action-range", ("off-policy",)),
    "no shift": ("action-range", ("off-policy",)),
    "shared noise": ("action-dimensions", ("on-policy",)),
    "reversed entries": ("action-dimensions", ("off-policy",)),
    "clipped rewards": ("clips-rewards", _ALL),
    "one seed": ("same-seeds", _ALL),
    "lost normaliser": ("policy-differs", _PLAIN),
    "state not carried": ("no-memory", ("recurrent",)),
    "state never cleared": ("memory-leaks", ("recurrent",)),
}


def planted(kind, bug=None):
    return partial(LEARNERS[kind], bug=bug)


def as_command(kind, bug, env_id):
    """It needs the checkout on its `PYTHONPATH`."""
    return [sys.executable, "-m", __name__, kind, bug, env_id, "{seed}", "{steps}"]
