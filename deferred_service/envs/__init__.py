"""Environments and wrappers. Importing `deferred_service` registers the environment ids."""

from deferred_service.envs._as_policy import as_policy
from deferred_service.envs._single import DeferredServiceEnv
from deferred_service.envs._trace import DeferredServiceTraceEnv
from deferred_service.envs._vector import DeferredServiceVectorEnv
from deferred_service.envs._wrappers import OneHotArrival, for_learning

__all__ = [
    "DeferredServiceEnv",
    "DeferredServiceTraceEnv",
    "DeferredServiceVectorEnv",
    "OneHotArrival",
    "as_policy",
    "for_learning",
]
