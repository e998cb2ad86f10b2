"""The slopes of a map of rows, such as a wrapper's, by central differences.

Most wrappers map each column by itself. Then all columns are moved at once, and two calls give
every slope. Any other map gets two calls for each column.
"""

from collections.abc import Callable, Iterator

import numpy as np

from deferred_service.model import Array, Floats

_STEP = 1e-3  # of a value's size: float32's rounding is then a ten-thousandth of a difference


class Slopes:
    def __init__(
        self,
        function: Callable[[Floats], Floats],
        examples: Floats,
        free: int,
        small: Floats | float,
        edges: tuple[Floats | float, Floats | float] = (0.0, np.inf),
    ) -> None:
        """`function` maps rows to rows, and `examples` show which column moves which.

        Slopes are taken in the first `free` columns, the inputs. Values under `small` take the
        steps of that size, and no step crosses one of the `edges`.
        """
        self._function, self._small, self._edges = function, small, edges
        self._free, columns = free, np.eye(free, examples.shape[1], dtype=bool)
        base, others = function(examples), np.random.default_rng(0).permutation(examples)
        moved = [(function(np.where(each, others, examples)) != base).any(0) for each in columns]
        source = np.transpose(moved)  # (outputs, inputs)
        # Each group is the inputs that are moved together, and the one that each output follows.
        self._groups = [(columns.any(axis=0), source.astype(float))]
        if (source.sum(axis=1) > 1).any():
            self._groups = [(each, np.outer(np.ones(len(source)), each[:free])) for each in columns]

    def jacobian(self, inputs: Floats) -> Floats:
        """Return `(n, outputs, inputs)`."""
        parts = (
            change[:, :, None] * source / width[:, None, :]
            for change, source, width in self._differences(inputs)
        )
        return sum(parts, np.zeros(()))

    def back(self, inputs: Floats, weights: Floats) -> Floats:
        """Return the slopes of `Σ weights·outputs`, `(n, inputs)`."""
        parts = (
            (weights * change) @ source / width
            for change, source, width in self._differences(inputs)
        )
        return sum(parts, np.zeros(()))

    def _differences(self, inputs: Floats) -> Iterator[tuple[Floats, Array, Floats]]:
        step, (low, high) = _STEP * (np.abs(inputs) + self._small), self._edges
        floor = np.where(inputs > high, high, np.where(inputs >= low, low, -np.inf))
        ceiling = np.where(inputs < low, low, np.where(inputs <= high, high, np.inf))
        below, above = np.maximum(inputs - step, floor), np.minimum(inputs + step, ceiling)
        for together, source in self._groups:
            up, down = (self._function(np.where(together, end, inputs)) for end in (above, below))
            yield up - down, source, (above - below)[:, : self._free]
