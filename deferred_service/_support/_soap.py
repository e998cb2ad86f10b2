"""The SOAP optimiser (Vyas and others, 2024): Adam, in the eigenvectors of a layer's gradients.

For a matrix with gradient `G`, running means of `G·Gᵀ` and `Gᵀ·G` have eigenvectors `L` and `R`.
Adam's step is taken for `Lᵀ·G·R`, and turned back. With longer waits, prices and actions must be
right to a few parts in a thousand, which plain Adam reaches several times more slowly. Neither
torch nor SciPy has it.
"""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from torch import Tensor

_MOMENTUM, _MEMORY = 0.95, 0.99  # of the gradient, and of its squares
_REFRESH = 20  # steps between two updates of the eigenvectors
_TINY = 1e-10  # keeps a direction without any gradient from 0 / 0
_SIDES = "left", "right"


def soap_step(
    weight: "Tensor", gradient: "Tensor", state: dict[str, "Tensor"], rate: float
) -> None:
    """Move a matrix against its `gradient`, in place. `state` is its own, and begins empty."""
    if not state:
        state |= _first_state(weight)
    state["left_gram"].addmm_(gradient, gradient.T, beta=_MEMORY)
    state["right_gram"].addmm_(gradient.T, gradient, beta=_MEMORY)
    steps = int(state["step"].add_(1))
    if (steps - 1) % _REFRESH == 0:
        _refresh(state)
    left, right = state["left"], state["right"]
    mean = state["mean"].lerp_(gradient, 1 - _MOMENTUM)
    squares = state["squares"].lerp_((left.T @ gradient @ right).square_(), 1 - _MEMORY)
    direction = (left.T @ mean @ right) / squares.sqrt().add_(_TINY)
    unbiased = (1 - _MEMORY**steps) ** 0.5 / (1 - _MOMENTUM**steps)
    weight.detach().addmm_(left @ direction, right.T, alpha=-rate * unbiased)


def _first_state(weight: "Tensor") -> dict[str, "Tensor"]:
    state = {name: weight.new_zeros(weight.shape) for name in ("mean", "squares")}
    for side, size in zip(_SIDES, weight.shape, strict=True):
        state[side] = weight.new_ones(size).diag()
        state[f"{side}_gram"] = weight.new_zeros(size, size)
    return state | {"step": weight.new_zeros(()).long().cpu()}


def _refresh(state: dict[str, "Tensor"]) -> None:
    """Take one step of orthogonal iteration, and keep Adam's squares with their directions."""
    import torch

    for axis, side in enumerate(_SIDES):
        turned = state[f"{side}_gram"] @ state[side]
        order = (state[side] * turned).sum(0).argsort(descending=True)
        state["squares"] = state["squares"].index_select(axis, order)
        state[side] = torch.linalg.qr(turned[:, order])[0]
