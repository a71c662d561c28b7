"""Errors for the derivatives that a hand-written backward pass cannot give.

Autograd takes whatever such a pass computed outside its graph for a constant, so a second or a
forward-mode derivative would be wrong in silence. Torch's `once_differentiable` is not enough:
its error is not joined to the inputs, so `hessian` and `jvp` never reach it.
"""

from typing import Any

import torch
from torch import Tensor
from torch.autograd import forward_ad

Gradients = tuple[Tensor | None, ...]


def first_order(name: str, gradients: Gradients, *sources: Tensor) -> Gradients:
    """The result of a backward pass, which raises an error if it is differentiated in turn.

    `sources` are the incoming gradients, and a saved output, which leads to all the inputs.
    """
    if not torch.is_grad_enabled():  # It is enabled in a backward pass only by create_graph=True.
        return gradients
    return tuple(G if G is None else _FirstOrder.apply(name, G, *sources) for G in gradients)


def has_tangent(A: Tensor) -> bool:
    """Whether A carries a forward-mode derivative, which `detach` would drop."""
    return forward_ad.unpack_dual(A).tangent is not None


def within_torch_func() -> bool:
    """Whether this runs under a transform such as `torch.func.grad`, `jvp` or `vmap`."""
    return torch._C._are_functorch_transforms_active()


class _FirstOrder(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, name: str, gradient: Tensor, *sources: Tensor) -> Tensor:
        ctx.operation = name
        return gradient.clone()

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Gradients:
        raise NotImplementedError(
            f"Cannot differentiate twice through {ctx.operation}, as a Hessian, a penalty on the "
            "gradient or torch.autograd.functional.jvp would. Take finite differences of the "
            "first derivative."
        )
