"""Grids of pending demand."""

import numpy as np

from deferred_service.model._types import Array, Floats


def split_cells(grid: Floats, pieces: Array, most: int = 16) -> Floats:
    """Return `grid` with cell `j` cut into `pieces[j]` equal parts, rounded up, `most` at most."""
    counts = np.ceil(pieces).clip(1, most).astype(np.intp)
    cell = np.repeat(np.arange(len(counts)), counts)
    rank = np.arange(len(cell)) - np.repeat(counts.cumsum() - counts, counts)
    points = grid[cell] + np.diff(grid)[cell] * rank / counts[cell]
    return np.unique(np.append(points, grid[-1]))


def even_pieces(need: Floats) -> Floats:
    """Return the fewest pieces that bring the cells' errors `need` to a sum of 1/2.

    Cutting a smooth cell into `n` pieces divides its error by `n²`.
    """
    root = np.cbrt(need)
    pieces: Floats = root * np.sqrt(2 * root.sum())
    return pieces
