"""`as_policy`: from an actor that learned under any wrappers, back to a policy for the raw problem.

A *stack* is an environment with its wrappers. Each wrapper is taken as two fixed maps, its *stage*:
one of observations on their way out, and one of actions on their way in. Our own wrappers declare
their stage, and the well-known ones of other libraries have a rule. Any other wrapper is *driven*:
a copy of it wraps a stub, which feeds it the observations that we choose and records the actions
that it passes on. All stages together are the stack's *view*, and the policy is
`view.act(actor(view.see(raw)))`.

The view is then checked in a *trial*. A copy of the whole stack plays random actions, and the view
must reproduce every step when it is asked in another order. A wrapper with memory or noise cannot
pass that, and is refused.

_as_policy    the policy
_view         the view, and its check
_stages       the stage of one wrapper, by a rule or by driving it
_inverse      the distribution of the fraction, given that of the actor's action
_states       raw observations, given the actor's
_slopes       the slopes of the view's maps
_rewards      what the stack makes of a slot's cost
_provenance   whether a model can have learned on a stack
_copies       a copy of a stack, also of one in subprocesses
_trial        stepping that copy
_layers       looking through wrappers
_batches      their observations and actions, which may be dicts and tuples
"""

from deferred_service.envs.stacks._as_policy import (
    AdaptedPolicy as AdaptedPolicy,
    as_policy as as_policy,
    check_pair as check_pair,
    parts_of as parts_of,
    prepare as prepare,
)
from deferred_service.envs.stacks._batches import (
    in_parts as in_parts,
    snapshot as snapshot,
    trial_actions as trial_actions,
    whole_range as whole_range,
)
from deferred_service.envs.stacks._copies import independent_copy as independent_copy
from deferred_service.envs.stacks._layers import (
    adapters_of as adapters_of,
    all_adapters as all_adapters,
    kind_of as kind_of,
    layers as layers,
    spaces_of as spaces_of,
)
from deferred_service.envs.stacks._provenance import (
    agree as agree,
    held_env as held_env,
    takes_fractions as takes_fractions,
)
from deferred_service.envs.stacks._rewards import (
    RewardUnit as RewardUnit,
    reward_unit as reward_unit,
)
from deferred_service.envs.stacks._slopes import Slopes as Slopes
from deferred_service.envs.stacks._states import States as States
from deferred_service.envs.stacks._view import StackView as StackView, view_of as view_of
