"""Boxes like gymnax's, without needing gymnax."""

import sys
from dataclasses import dataclass
from typing import Any

import jax
import jax.numpy as jnp


@dataclass(frozen=True, eq=False)
class Box:
    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: Any) -> jax.Array:
        return jnp.all((value >= self.low) & (value <= self.high))


def box(low: Any, high: Any, length: int) -> Any:
    """Libraries check spaces against gymnax's classes. One that does has imported them."""
    kind = getattr(sys.modules.get("gymnax.environments.spaces"), "Box", Box)
    return kind(low, high, (length,), jnp.result_type(float))
