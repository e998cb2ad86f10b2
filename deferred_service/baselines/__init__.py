"""Baseline agents, and bounds on the cost of not knowing `p`."""

from deferred_service.baselines._bounds import excess_bound, sample_size, theorem_bound
from deferred_service.baselines._fixed import ConstantPolicy, OptimalPolicy
from deferred_service.baselines._learning import AdaptivePolicy, PlugInPolicy
from deferred_service.baselines._nash import NashPolicy

__all__ = [
    "AdaptivePolicy",
    "ConstantPolicy",
    "NashPolicy",
    "OptimalPolicy",
    "PlugInPolicy",
    "excess_bound",
    "sample_size",
    "theorem_bound",
]
