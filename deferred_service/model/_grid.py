"""Refining a grid of pending demand."""

import numpy as np

from deferred_service.model._state import Array, Floats

_MOST_PIECES = 16  # at once: a cell's error is often one kink, which a second look finds


def split_cells(grid: Floats, pieces: Array) -> Floats:
    """Return `grid` with cell `j` cut into `pieces[j]` equal parts, rounded up, 16 at most."""
    counts = np.ceil(pieces).clip(1, _MOST_PIECES).astype(np.intp)
    cell = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(cell)) - np.repeat(counts.cumsum() - counts, counts)
    points = grid[cell] + np.diff(grid)[cell] * rank / counts[cell]
    return np.unique(np.append(points, grid[-1]))


def fewest_pieces(errors: Floats) -> Floats:
    """Return the pieces a cell, fewest in all, that bring the sum of the cells' `errors` to 1/2.

    Cutting a smooth cell into `n` pieces divides its error by `n²`. The least `Σn` with
    `Σ error/n² = 1/2` has `n` in proportion to `∛error`: `n = ∛error·√(2·Σ∛error)`.
    """
    root = np.cbrt(errors)
    pieces: Floats = root * np.sqrt(2 * root.sum())
    return pieces
