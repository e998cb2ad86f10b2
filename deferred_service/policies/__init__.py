"""Asking any policy."""

from deferred_service.policies._action_table import ActionTable
from deferred_service.policies._asking import (
    Answer,
    Question,
    WrappedPolicy,
    ask,
    ask_law,
    draw,
    inner_policies,
    law_of,
)
from deferred_service.policies._laws import (
    ContinuousLaw,
    FiniteLaw,
    Law,
    NotExact,
    is_clipped,
    noise_on,
)
from deferred_service.policies._likelihood import log_probability
from deferred_service.policies._policy import MemorylessPolicy, PolicyLike, clipping_warnings
from deferred_service.policies._repeatable import check_repeatable, probes, rounding_of
from deferred_service.policies._sb3 import is_sb3, refuse_held_noise
from deferred_service.policies._torch import evaluation_mode, module_of, to_numpy, to_tensors

__all__ = [
    "ActionTable",
    "Answer",
    "ContinuousLaw",
    "FiniteLaw",
    "Law",
    "MemorylessPolicy",
    "NotExact",
    "PolicyLike",
    "Question",
    "WrappedPolicy",
    "ask",
    "ask_law",
    "check_repeatable",
    "clipping_warnings",
    "draw",
    "evaluation_mode",
    "inner_policies",
    "is_clipped",
    "is_sb3",
    "law_of",
    "log_probability",
    "module_of",
    "noise_on",
    "probes",
    "refuse_held_noise",
    "rounding_of",
    "to_numpy",
    "to_tensors",
]
