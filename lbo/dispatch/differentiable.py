"""What `solve` does with tensors that require gradients: carry them through, or say it did not."""

import warnings
from dataclasses import replace
from typing import TypeVar

import torch
from torch import Tensor

from lbo.linalg.first_order import has_tangent, within_torch_func
from lbo.problems import Pair, Problem, SpectralProblem
from lbo.solvers import Solution
from lbo.solvers.adjoint import DIFFERENTIABLE, attach

P = TypeVar("P", bound=Problem)


def detached(problem: P) -> P:
    """The problem without autograd's graph, which no solver can use."""
    tracked = _tracked(problem)
    if not tracked:
        return problem
    return problem.replace(**{name: tensor.detach() for name, tensor in tracked.items()})


def check_gradients(problem: Problem, differentiable: bool) -> None:
    """Refuse gradients that cannot be had, and warn of those that will be dropped."""
    # A subclass may pose another problem, whose gradient would be wrong in silence.
    supported, tracked = type(problem) in DIFFERENTIABLE, _tracked(problem)
    if differentiable and not supported:
        raise ValueError(
            f"A {type(problem).__name__} cannot be differentiated. differentiable=True takes a "
            "PrecisionProblem, a CovarianceProblem or a BarrierProblem of a dense S, and no "
            "subclass of them."
        )
    if differentiable and (within_torch_func() or any(map(has_tangent, tracked.values()))):
        raise NotImplementedError(
            "differentiable=True supports neither the transforms of torch.func nor forward-mode "
            "derivatives. Use backward() or torch.autograd.grad, and pass a batch in place of vmap."
        )
    if not differentiable and torch.is_grad_enabled() and tracked:
        remedy = "Pass differentiable=True to lbo.solve, or detach" if supported else "Detach"
        warnings.warn(
            "An input of this problem requires a gradient, but the answer will carry none. "
            f"{remedy} the input.",
            stacklevel=3,
        )


def with_gradients(problem: Problem, solution: Solution, tol: float) -> Solution:
    """The solution in tensors, with its matrix as a function of the problem's inputs."""
    assert isinstance(problem, SpectralProblem)
    answer = Pair(torch.as_tensor(solution.matrix), torch.as_tensor(solution.dual))
    return replace(solution, matrix=attach(problem, answer, tol), dual=answer.dual)


def _tracked(problem: Problem) -> dict[str, Tensor]:
    tensors = {name: A for name, A in vars(problem).items() if isinstance(A, Tensor)}
    return {name: A for name, A in tensors.items() if A.requires_grad or has_tangent(A)}
