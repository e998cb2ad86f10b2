"""Longer waits: no grid reaches them, but prices do. Read in this order:

_regret      a slot's regret under any prices, and why it bounds the optimum
_problem     what can arrive next
_network     the reference policy, and its prices
_shadow      the reference, run on given arrivals
_moments     the cost of fixed fractions
_pathwise    the certificate
_reference   the bounds that all this gives
_training    how the network learns, with `_soap`, its optimiser
_store       reference files: shipped, cached, or a sweep's own. `__main__` rebuilds the shipped.
"""

from deferred_service.solver.waits._moments import best_constant, even_fractions, fixed_cost
from deferred_service.solver.waits._problem import problem_of, rarity_warnings
from deferred_service.solver.waits._reference import Reference, ReferencePolicy, standard_error
from deferred_service.solver.waits._regret import Prices, regret_by_wait
from deferred_service.solver.waits._shadow import Shadow, reference_run, warm_up
from deferred_service.solver.waits._store import (
    file_name,
    from_bytes,
    imposed,
    reference_for,
    to_bytes,
)

__all__ = [
    "Prices",
    "Reference",
    "ReferencePolicy",
    "Shadow",
    "best_constant",
    "even_fractions",
    "file_name",
    "fixed_cost",
    "from_bytes",
    "imposed",
    "problem_of",
    "rarity_warnings",
    "reference_for",
    "reference_run",
    "regret_by_wait",
    "standard_error",
    "to_bytes",
    "warm_up",
]
