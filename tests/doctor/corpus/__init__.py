"""Two short learners in NumPy, with a switch for each fault that the doctor names."""

from functools import partial

from tests.doctor.corpus import off_policy, on_policy

LEARNERS = {"on-policy": on_policy.learn, "off-policy": off_policy.learn}

# Each planted bug, with the name that it should get and the learners that it applies to.
_BOTH, _ON, _OFF = tuple(LEARNERS), ("on-policy",), ("off-policy",)
BUGS = {
    "wrong sign": ("no-learning", _BOTH),
    "no optimiser step": ("no-learning", _BOTH),
    "blind": ("ignores-observation", _BOTH),
    "frozen target": ("no-delayed-credit", _OFF),
    "shifted flags": ("no-delayed-credit", _ON),
    "mixed copies": ("no-delayed-credit", _OFF),
    "gamma 0.9": ("wrong-discount", _BOTH),
    "merged flags": ("truncation-as-termination", _BOTH),
    "no final observation": ("bootstraps-from-reset", _BOTH),
    "no termination": ("ignores-termination", _BOTH),
    "keeps reset step": ("trains-on-reset-step", _BOTH),
    "unit box": ("action-range", _ON),
    "no shift": ("action-range", _OFF),
    "shared noise": ("action-dimensions", _ON),
    "reversed entries": ("action-dimensions", _OFF),
    "clipped rewards": ("clips-rewards", _BOTH),
    "one seed": ("same-seeds", _BOTH),
    "lost normaliser": ("policy-differs", _BOTH),
}


def planted(kind, bug=None):
    return partial(LEARNERS[kind], bug=bug)
