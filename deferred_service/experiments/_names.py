"""The names of our learners, in a sweep and for the doctor. Reading one needs no torch."""

from deferred_service._support import choice

ALGORITHMS = ("ppo", "a2c", "sac", "td3")
_NAMED = (*ALGORITHMS, *(f"{algo}-stock" for algo in ALGORITHMS))


def split_learner(name: object) -> tuple[str, str]:
    """Return the algorithm, and the recipe or "" if the name gives none."""
    algo, _, recipe = choice("learner (or module:function)", name, _NAMED).partition("-")
    return algo, recipe
