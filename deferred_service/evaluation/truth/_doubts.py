"""Warnings for calls that are valid, but likely ask about another policy than the learner's."""

import numpy as np

from deferred_service.evaluation.truth._frozen import Frozen
from deferred_service.model import Floats

_OTHER_ACTION = 1e-2  # between two fractions: above rounding, and below any useful exploration


def about_gamma(frozen: Frozen, default: float) -> list[str]:
    """For a call that gave no `gamma`."""
    own = getattr(frozen.actor, "gamma", default)
    if not isinstance(own, float) or own == default:
        return []
    return [f"the truth is for gamma={default}, but the actor has gamma={own}; pass gamma={own}"]


def about_noise(frozen: Frozen) -> list[str]:
    if not (frozen.deterministic and frozen.has_noise):
        return []
    return [
        "deterministic=True only affects a model's predict, so the truth has this actor's noise; "
        "for the truth without noise, let the actor return its mean"
    ]


def about_rollout(frozen: Frozen, raw: Floats, fractions: Floats) -> list[str]:
    """For rows that come with values and advantages, as only an on-policy learner's do."""
    if frozen.deterministic or frozen.has_noise:
        return []
    if np.median(np.abs(frozen.fractions(raw, 0) - fractions).max(axis=1)) < _OTHER_ACTION:
        return []
    return [
        "these actions have noise that the actor lacks, so the truth is for a policy without that "
        "noise. Let the actor return its distribution, or pass deterministic=True if you want "
        "the truth without noise"
    ]
