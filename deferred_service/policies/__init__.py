"""Asking any policy for its actions, or for their probability distribution.

_policy         what a policy is
_asking         asking one: `ask` draws its actions, and `ask_distribution` gives their distribution
_distributions  finite and continuous ones; `_likelihood` has the log-probability of a fraction
_repeatable     the check that a policy has no memory, and no noise but what it declares
_mixing         the check that it answers each row of a batch by itself
_action_table   the actions of a policy without noise, for every phase and size
libraries/      what is particular to each library that a policy may be written in
tracing/        differentiating an actor in those libraries
"""

from deferred_service.policies._action_table import ActionTable as ActionTable
from deferred_service.policies._asking import (
    Answer as Answer,
    Question as Question,
    WrappedPolicy as WrappedPolicy,
    actor_of as actor_of,
    ask as ask,
    ask_distribution as ask_distribution,
    distribution_of as distribution_of,
    draw as draw,
    has_modes as has_modes,
    inner_policies as inner_policies,
    refuse_held_noise as refuse_held_noise,
)
from deferred_service.policies._distributions import (
    ContinuousDistribution as ContinuousDistribution,
    Distribution as Distribution,
    FiniteDistribution as FiniteDistribution,
    NotExact as NotExact,
    is_clipped as is_clipped,
    noise_on as noise_on,
)
from deferred_service.policies._likelihood import log_probability as log_probability
from deferred_service.policies._mixing import MIXES_ROWS as MIXES_ROWS, mixes_rows as mixes_rows
from deferred_service.policies._policy import (
    MemorylessPolicy as MemorylessPolicy,
    PolicyLike as PolicyLike,
    clipping_warnings as clipping_warnings,
)
from deferred_service.policies._repeatable import (
    CHANGED as CHANGED,
    REPEATS as REPEATS,
    check_repeatable as check_repeatable,
    hides_nothing as hides_nothing,
    rounding_of as rounding_of,
)
from deferred_service.policies.libraries import (
    evaluation_mode as evaluation_mode,
    is_sb3 as is_sb3,
    module_of as module_of,
    to_numpy as to_numpy,
    to_tensors as to_tensors,
)
from deferred_service.policies.tracing import (
    JaxActor as JaxActor,
    NotDifferentiable as NotDifferentiable,
    Traced as Traced,
    Tracer as Tracer,
    tracer_of as tracer_of,
)
