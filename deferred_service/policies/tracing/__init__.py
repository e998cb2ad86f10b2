"""Differentiating an actor in its own library, with NumPy arrays going in and coming out.

_tracer   the questions that each file answers
_torch    modules; `_entropy` has that of their distributions
_sb3      Stable-Baselines3's models, as torch distributions
_jax      functions of parameters and observations
"""

from typing import Any

from deferred_service.policies.libraries import is_sb3, module_of
from deferred_service.policies.tracing._jax import JaxActor as JaxActor, JaxTracer
from deferred_service.policies.tracing._sb3 import Sb3Tracer
from deferred_service.policies.tracing._torch import TorchTracer
from deferred_service.policies.tracing._tracer import (
    NotDifferentiable as NotDifferentiable,
    Traced as Traced,
    Tracer as Tracer,
)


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
