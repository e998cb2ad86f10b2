"""Longer waits: no grid reaches them, but prices do. Read in this order:

_outcomes    what can arrive next
_regret      a slot's regret under any prices, why it bounds the optimum, and the certificate
_network     the reference policy and its prices, also along a run on given arrivals
_moments     the cost of fixed fractions
_reference   the bounds that all this gives
_training    how the network learns
_store       reference files: shipped, cached, or a sweep's own. `__main__` rebuilds the shipped.
"""

from deferred_service.solver.waits._moments import (
    best_constant as best_constant,
    even_fractions as even_fractions,
    fixed_cost as fixed_cost,
)
from deferred_service.solver.waits._network import (
    ReferenceSlot as ReferenceSlot,
    Shadow as Shadow,
    reference_run as reference_run,
    warm_up as warm_up,
    water_level as water_level,
)
from deferred_service.solver.waits._outcomes import (
    outcomes_of as outcomes_of,
    rarity_warnings as rarity_warnings,
)
from deferred_service.solver.waits._reference import (
    Effort as Effort,
    Reference as Reference,
    ReferencePolicy as ReferencePolicy,
    build_reference as build_reference,
    certify as certify,
)
from deferred_service.solver.waits._regret import (
    Prices as Prices,
    hindsight_saving as hindsight_saving,
    regret_by_wait as regret_by_wait,
)
from deferred_service.solver.waits._store import (
    file_name as file_name,
    from_bytes as from_bytes,
    imposed as imposed,
    local_reference as local_reference,
    reference_for as reference_for,
    to_bytes as to_bytes,
)
