"""What is particular to each library that a policy may be written in.

_library   the questions that each library answers, and the answers for plain NumPy
_tracer    those that a true gradient asks, with NumPy arrays going in and coming out
_sb3       Stable-Baselines3 and sb3-contrib: the noise that a model trains with
_torch     modules; `_torch_distributions` reads their answers, and `_torch_tracer` has their slopes
_jax       arrays, flax modules, batches of one size, and functions of parameters
_scipy     frozen distributions

To add a library, subclass `Library` in a file beside these, and list it in `_LIBRARIES`.
"""

from typing import Any

import numpy as np

from deferred_service.policies.libraries._jax import (
    Jax,
    JaxActor as JaxActor,
    JaxTracer,
    in_pieces as in_pieces,
)
from deferred_service.policies.libraries._library import (
    Library as Library,
    LibraryDistribution as LibraryDistribution,
)
from deferred_service.policies.libraries._sb3 import Sb3Tracer, StableBaselines3, is_sb3 as is_sb3
from deferred_service.policies.libraries._scipy import SciPy
from deferred_service.policies.libraries._torch import (
    Torch,
    evaluation_mode as evaluation_mode,
    module_of as module_of,
    shortened_precision as shortened_precision,
)
from deferred_service.policies.libraries._torch_distributions import to_numpy as to_numpy
from deferred_service.policies.libraries._torch_tracer import TorchTracer
from deferred_service.policies.libraries._tracer import (
    NotDifferentiable as NotDifferentiable,
    Traced as Traced,
    Tracer as Tracer,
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


def tracer_of(actor: Any, deterministic: bool, example: Any) -> Tracer:
    """Return the actor's tracer, or raise `NotDifferentiable`. `example` is a batch for it."""
    if isinstance(actor, JaxActor):
        return JaxTracer(actor, example)
    if hasattr(actor, "predict") and is_sb3(actor):
        return Sb3Tracer(actor, deterministic, example)
    if module_of(actor) is not None and not hasattr(actor, "predict"):
        return TorchTracer(actor, example)
    raise NotDifferentiable(
        "the actor's parameters are not known. Pass a torch module or a method of one, a "
        "Stable-Baselines3 model, or a JAX function actor(params, observations) with params=…"
    )
