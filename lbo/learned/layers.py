"""Small pieces that the learned blocks share."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor, nn
from torch.utils._pytree import tree_map_only


def map_tensors(function: Callable[[Tensor], Tensor], state: Any) -> Any:
    """The same nest of tuples, lists and dictionaries, with `function` applied to each tensor."""
    return tree_map_only(Tensor, function, state)


def zero_linear(inputs: int, outputs: int) -> nn.Linear:
    """An output layer that starts at zero, so that an untrained block changes nothing."""
    layer = nn.Linear(inputs, outputs)
    nn.init.zeros_(layer.weight)
    nn.init.zeros_(layer.bias)
    return layer


def bounded(x: Tensor, limit: float) -> Tensor:
    """x near zero, and never beyond ±limit."""
    return limit * torch.tanh(x / limit)


def rms(A: Tensor) -> Tensor:
    """‖A‖/√p: the root mean square of the eigenvalues, which is comparable across sizes."""
    return torch.linalg.vector_norm(A, dim=(-2, -1)) / A.shape[-1] ** 0.5


class Pointwise(nn.Module):
    """One hidden layer applied to every eigenvalue or entry alike, steered by a context vector.

    Features have shape (..., inputs, N) and the result (..., outputs, N). The context, of shape
    (..., context), shifts the hidden units and scales the outputs.
    """

    def __init__(self, inputs: int, hidden: int, outputs: int, context: int) -> None:
        super().__init__()
        self.features = nn.Linear(inputs, hidden, bias=False)
        self.shift = nn.Linear(context, hidden)
        self.readout = zero_linear(context, outputs * hidden)

    def forward(self, features: Tensor, context: Tensor) -> Tensor:
        hidden = (self.features.weight @ features).add_(self.shift(context)[..., None])
        width = hidden.shape[-2]
        return self.readout(context).unflatten(-1, (-1, width)) / width**0.5 @ self.activate(hidden)

    def activate(self, hidden: Tensor) -> Tensor:
        return torch.tanh(hidden)
