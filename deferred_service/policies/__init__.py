"""Asking any policy for its actions, or for their probability distribution.

_asking         what a policy is; `ask` draws its actions, and `ask_distribution` describes them
_distributions  finite and continuous ones, and the log-probability of a fraction
_checks         that a policy has no memory or hidden noise, and answers each row by itself
_action_table   the actions of a policy without noise, for every phase and size
libraries/      asking and differentiating a policy in each library that it may be written in
"""

from deferred_service.policies._action_table import ActionTable as ActionTable
from deferred_service.policies._asking import (
    Answer as Answer,
    MemorylessPolicy as MemorylessPolicy,
    PolicyLike as PolicyLike,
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
from deferred_service.policies._checks import (
    CHANGED as CHANGED,
    MIXES_ROWS as MIXES_ROWS,
    REPEATS as REPEATS,
    check_repeatable as check_repeatable,
    hides_nothing as hides_nothing,
    mixes_rows as mixes_rows,
    rounding_of as rounding_of,
)
from deferred_service.policies._distributions import (
    ContinuousDistribution as ContinuousDistribution,
    Distribution as Distribution,
    FiniteDistribution as FiniteDistribution,
    NotExact as NotExact,
    clipping_warnings as clipping_warnings,
    is_clipped as is_clipped,
    log_probability as log_probability,
    noise_on as noise_on,
)
from deferred_service.policies.libraries import (
    JaxActor as JaxActor,
    NotDifferentiable as NotDifferentiable,
    Traced as Traced,
    Tracer as Tracer,
    evaluation_mode as evaluation_mode,
    is_sb3 as is_sb3,
    module_of as module_of,
    to_numpy as to_numpy,
    tracer_of as tracer_of,
)
