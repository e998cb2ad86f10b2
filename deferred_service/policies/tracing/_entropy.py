"""The entropy of a torch distribution. For a Gaussian `X` under transforms `T`, as in SAC,

    H(T(X)) = H(X) + E[log |T'(X)|]

and Gauss–Hermite quadrature gives that mean. Each entry of an action has its own term in the
logarithm, so all entries can use the same node at once.
"""

import sys
from typing import Any

import numpy as np

from deferred_service.policies.tracing._tracer import NotDifferentiable

# For tanh, an entry's entropy is then right to 1e-6 at a deviation of 1, and to 1e-3 at 2.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(24)


def entropy_of(distribution: Any) -> Any:
    """Return it for each row, or for each entry of a row."""
    kinds = sys.modules["torch"].distributions
    if isinstance(distribution, kinds.Independent):
        return entropy_of(distribution.base_dist)
    if not isinstance(distribution, kinds.Distribution):
        raise ValueError("an entropy bonus needs an actor that returns its distribution")
    if isinstance(distribution, kinds.TransformedDistribution):
        base = distribution.base_dist
        while isinstance(base, kinds.Independent):
            base = base.base_dist
        if isinstance(base, kinds.Normal):
            return base.entropy() + _mean_stretch(base, distribution.transforms)
    try:
        return distribution.entropy()
    except NotImplementedError:
        raise NotDifferentiable(
            f"the entropy of a {type(distribution).__name__} is not known; leave out entropy_bonus"
        ) from None


def _mean_stretch(normal: Any, transforms: list[Any]) -> Any:
    nodes = normal.loc.new_tensor(_NODES)
    stretch: Any = 0
    x = normal.loc + normal.scale * nodes.reshape(-1, *[1] * normal.loc.ndim)
    for transform in transforms:
        y = transform(x)
        stretch, x = stretch + transform.log_abs_det_jacobian(x, y), y
    return sys.modules["torch"].tensordot(nodes.new_tensor(_WEIGHTS / _WEIGHTS.sum()), stretch, 1)
