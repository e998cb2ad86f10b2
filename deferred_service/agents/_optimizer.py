"""The optimiser of the setting `optimizer = "soap"`."""

from collections.abc import Iterable
from typing import Any

import torch

from deferred_service._support import soap_step

_RAMP = 50  # steps in which the rate rises, as the first eigenvectors are those of one gradient


class Soap(torch.optim.Optimizer):
    """Takes a vector as a matrix of one column."""

    def __init__(self, parameters: Iterable[torch.Tensor], lr: float) -> None:
        super().__init__(parameters, {"lr": lr})

    def step(self, closure: Any = None) -> Any:
        for group in self.param_groups:
            for weight in group["params"]:
                if weight.grad is not None:
                    state, shape = self.state[weight], (len(weight), -1)
                    rate = group["lr"] * min((int(state.get("step", 0)) + 1) / _RAMP, 1)
                    soap_step(weight.detach().view(shape), weight.grad.view(shape), state, rate)
