"""What is particular to each library that a policy may be written in.

_library   the questions that each file answers, and the answers for plain NumPy
_sb3       Stable-Baselines3 and sb3-contrib: the noise that a model trains with
_torch     modules; `_torch_distributions` has tensors and distributions
_jax       arrays, flax modules, and batches of one size
_scipy     frozen distributions

To add a library, subclass `Library` in a file beside these, and list it in `_LIBRARIES`.
"""

from typing import Any

import numpy as np

from deferred_service.policies.libraries._jax import Jax, in_pieces as in_pieces
from deferred_service.policies.libraries._library import (
    Library as Library,
    LibraryDistribution as LibraryDistribution,
    as_column as as_column,
)
from deferred_service.policies.libraries._sb3 import (
    StableBaselines3,
    action_noise as action_noise,
    is_sb3 as is_sb3,
)
from deferred_service.policies.libraries._scipy import (
    SciPy,
    frozen_distribution as frozen_distribution,
    is_frozen as is_frozen,
    parameters_of as parameters_of,
    refrozen as refrozen,
)
from deferred_service.policies.libraries._torch import (
    Torch,
    evaluation_mode as evaluation_mode,
    module_of as module_of,
    shortened_precision as shortened_precision,
    to_tensors as to_tensors,
)
from deferred_service.policies.libraries._torch_distributions import (
    to_numpy as to_numpy,
    torch_cdf as torch_cdf,
)

_LIBRARIES = StableBaselines3(), Torch(), Jax(), SciPy()  # the first that owns an actor gets it
_NUMPY = Library()


def library_of(actor: object) -> Library:
    for library in _LIBRARIES:
        if library.owns(actor):
            return library
    return _NUMPY


def read_answer(answer: Any, indices: bool) -> Any:
    """Return an actor's answer as `Library.read` does. Any actor may answer in any library."""
    if type(answer) is not np.ndarray:
        for library in _LIBRARIES:
            answer = library.read(answer, indices)
    return answer
