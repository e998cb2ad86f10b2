"""Longer waits: no grid reaches them, but prices do. Read in this order:

_regret      a slot's regret under any prices, and why it bounds the optimum
_problem     what can arrive next
_network     the reference policy, and its prices
_shadow      the reference, run on given arrivals
_moments     the cost of fixed fractions
_pathwise    the certificate
_reference   the bounds that all this gives
_training    how the network learns
_store       reference files: shipped, cached, or a sweep's own. `__main__` rebuilds the shipped.
"""

from deferred_service.solver.waits._moments import (
    best_constant as best_constant,
    even_fractions as even_fractions,
    fixed_cost as fixed_cost,
)
from deferred_service.solver.waits._problem import (
    problem_of as problem_of,
    rarity_warnings as rarity_warnings,
)
from deferred_service.solver.waits._reference import (
    Reference as Reference,
    ReferencePolicy as ReferencePolicy,
    standard_error as standard_error,
)
from deferred_service.solver.waits._regret import Prices as Prices, regret_by_wait as regret_by_wait
from deferred_service.solver.waits._shadow import (
    ReferenceSlot as ReferenceSlot,
    Shadow as Shadow,
    reference_run as reference_run,
    warm_up as warm_up,
)
from deferred_service.solver.waits._store import (
    file_name as file_name,
    from_bytes as from_bytes,
    imposed as imposed,
    reference_for as reference_for,
    to_bytes as to_bytes,
)
