"""Uniform random numbers for a batch of runs: from one generator for all, or from one each."""

from collections.abc import Sequence

import numpy as np

from deferred_service._support import require_memory
from deferred_service.model._types import Floats, Ints

BLOCK = 512  # numbers drawn ahead from one generator; even, as a slot takes one or two


class SharedStream:
    def __init__(self, generator: np.random.Generator, count: int) -> None:
        self.count = count
        self._generator = generator

    def take(self, draws: int, rows: Ints | None = None) -> Floats:
        """Return `(draws, runs)` numbers, for the runs in `rows` or else for all."""
        return self._generator.random((draws, self.count if rows is None else len(rows)))


class OwnStreams:
    """A run's numbers depend on its own seed alone, whatever the other runs take."""

    def __init__(self, seeds: Sequence[int]) -> None:
        self.count = len(seeds)
        require_memory(f"a seed for each of {self.count:,} copies", self.count * 8 * BLOCK)
        self._generators = [np.random.default_rng(seed) for seed in seeds]
        self._ahead = np.empty((self.count, BLOCK))
        self._used = np.full(self.count, BLOCK)

    def seed(self, row: int, seed: int) -> None:
        self._generators[row], self._used[row] = np.random.default_rng(seed), BLOCK

    def take(self, draws: int, rows: Ints | None = None) -> Floats:
        """Return `(draws, runs)` numbers, for the runs in `rows` or else for all."""
        rows = np.arange(self.count) if rows is None else rows
        for row in rows[self._used[rows] == BLOCK]:
            self._ahead[row], self._used[row] = self._generators[row].random(BLOCK), 0
        numbers: Floats = self._ahead[rows, self._used[rows] + np.arange(draws)[:, None]]
        self._used[rows] += draws
        return numbers


Streams = SharedStream | OwnStreams
