"""The graphical lasso's answer as a differentiable function of its weights."""

from typing import Any

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import PrecisionProblem
from lbo.solvers import BCD
from lbo.solvers.driver import Budget, run

# A gradient for training needs only its direction, so both solves may stop early.
_MOST_SWEEPS = 30
_CG_STEPS = 30
_CG_TOLERANCE = 3e-3


class GraphicalLassoLayer(torch.autograd.Function):
    """X(W) for one matrix S. On the support, X⁻¹ = S + W∘sign X, so X⁻¹ dX X⁻¹ = −dW∘sign X."""

    @staticmethod
    def forward(ctx: Any, S: Tensor, W: Tensor, tol: float = 1e-6) -> Tensor:
        X, U = run(PrecisionProblem(S, W), BCD(), Budget(tol, max_iter=_MOST_SWEEPS)).pair
        ctx.save_for_backward(X, S + U)
        return X

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[None, Tensor, None]:
        X, covariance = (A.float() for A in ctx.saved_tensors)
        support = X != 0
        residual = la.symmetrize(gradients[0]).float() * support
        # Conjugate gradients, preconditioned by the inverse that a full support would have.
        solution, direction = torch.zeros_like(X), X @ residual @ X * support
        size = first = la.inner(residual, direction)
        for _ in range(_CG_STEPS):
            if size <= _CG_TOLERANCE**2 * first:
                break
            image = covariance @ direction @ covariance * support
            step = size / la.inner(direction, image)
            solution, residual = solution + step * direction, residual - step * image
            preconditioned = X @ residual @ X * support
            size, last = la.inner(residual, preconditioned), size
            direction = preconditioned + size / last * direction
        return None, (-solution * X.sign()).double(), None
