"""The SOAP optimiser (Vyas and others, 2024): Adam, in the eigenvectors of a layer's gradients.

For a matrix with gradient `G`, running means of `G·Gᵀ` and `Gᵀ·G` have eigenvectors `L` and `R`.
Adam's step is taken for `Lᵀ·G·R`, and turned back. Prices must be right to a few parts in a
thousand, which plain Adam reaches several times more slowly. Neither torch nor SciPy has it.
"""

import torch
from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99  # of the gradient, and of its squares
_REFRESH = 20  # steps between two updates of the eigenvectors


class Soap:
    """The state for one matrix of weights."""

    def __init__(self, weight: Tensor) -> None:
        self._weight, self._steps = weight, 0
        self._mean, self._squares = torch.zeros_like(weight), torch.zeros_like(weight)
        self._grams = [weight.new_zeros(size, size) for size in weight.shape]
        self._bases = [torch.eye(size, dtype=weight.dtype, device="cpu") for size in weight.shape]

    @torch.no_grad()
    def step(self, gradient: Tensor, rate: float) -> None:
        """Move the weights against `gradient`, in place."""
        self._grams[0].addmm_(gradient, gradient.T, beta=_MEMORY)
        self._grams[1].addmm_(gradient.T, gradient, beta=_MEMORY)
        if self._steps % _REFRESH == 0:
            self._refresh()
        self._steps += 1
        left, right = self._bases
        self._mean.lerp_(gradient, 1 - _MOMENTUM)
        self._squares.lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
        direction = (left.T @ self._mean @ right) / self._squares.sqrt().add_(1e-10)
        unbiased = (1 - _MEMORY**self._steps) ** 0.5 / (1 - _MOMENTUM**self._steps)
        self._weight.addmm_(left @ direction, right.T, alpha=-rate * unbiased)

    def _refresh(self) -> None:
        """Take one step of orthogonal iteration, and keep Adam's squares with their directions."""
        for axis, (gram, basis) in enumerate(zip(self._grams, self._bases, strict=True)):
            turned = gram @ basis
            order = (basis * turned).sum(0).argsort(descending=True)
            self._squares = self._squares.index_select(axis, order)
            self._bases[axis] = torch.linalg.qr(turned[:, order])[0]
