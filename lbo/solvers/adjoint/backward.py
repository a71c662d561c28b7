"""The node that joins a certified answer to autograd's graph. It needs only X and U."""

import math
import warnings
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from lbo import linalg as la
from lbo import threads
from lbo.linalg.first_order import Gradients, first_order
from lbo.problems import BarrierProblem, CovarianceProblem, Pair, PrecisionProblem, SpectralProblem
from lbo.solvers import ConvergenceWarning
from lbo.solvers.adjoint.conjugate_gradients import Outcome
from lbo.solvers.adjoint.spectral import spectral_adjoint
from lbo.solvers.adjoint.support import support_adjoint

DIFFERENTIABLE = (PrecisionProblem, CovarianceProblem, BarrierProblem)

_INPUTS = ("S", "weights", "floor", "ceiling", "tau")
# Up to this size a batch runs best all at once, and components are not worth finding.
_SMALL = 64
# With so many entries, waking torch's threads for each short pass costs more than they save.
_ONE_THREAD = range(_SMALL**2, 700**2)
# An answer's error is about the root of its gap, so the backward solve aims there, within these.
_LOOSEST, _TIGHTEST = 1e-2, 1e-9


class _Adjoint(NamedTuple):
    """The gradients with respect to the problem's inputs, and the backward solve's residual."""

    gradients: dict[str, Tensor]
    residual: float


def attach(problem: SpectralProblem, answer: Pair, gap: float) -> Tensor:
    """The answer's matrix, as a function of the problem's tensors. It was solved to `gap`."""
    tol = min(max(math.sqrt(gap), _TIGHTEST), _LOOSEST)
    return _Answer.apply(problem, answer, tol, *(getattr(problem, name, None) for name in _INPUTS))


class _Answer(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, problem: SpectralProblem, answer: Pair, tol: float, *inputs: Tensor | None
    ) -> Tensor:
        matrix = answer.matrix.clone()
        # Saved like this, a tensor that is changed in place before the backward pass is refused.
        ctx.save_for_backward(matrix, answer.dual, *inputs)
        ctx.problem, ctx.tol = problem.replace(**dict.fromkeys(_INPUTS)), tol
        return matrix

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> Gradients:
        saved = ctx.saved_tensors
        X, U = (A.detach() for A in saved[:2])
        inputs: list[Any] = [A if A is None else A.detach() for A in saved[2:]]
        problem = ctx.problem.replace(**dict(zip(_INPUTS, inputs, strict=True)))
        wanted = zip(_INPUTS, inputs, ctx.needs_input_grad[3:], strict=True)
        needed = {name: A for name, A, needs in wanted if needs}
        with threads.limited(1) if X.is_cpu and X.numel() in _ONE_THREAD else nullcontext():
            G = la.symmetrize(gradients[0].detach())
            if G.sum().isfinite():
                found, residual = _adjoint(problem, Pair(X, U), G, ctx.tol)
            else:  # As torch's own layers do, so that a training loop can skip the step.
                found, residual = {k: torch.full_like(A, torch.nan) for k, A in needed.items()}, 0.0
        if not residual <= ctx.tol:
            warnings.warn(
                f"The backward solve stopped at a relative residual of {residual:.1e}, short of "
                f"{ctx.tol:.1e}, so the gradient may be wrong. Standardise the variables, "
                "or raise the penalty.",
                ConvergenceWarning,
                stacklevel=2,
            )
        to_inputs = (found[name] if name in needed else None for name in _INPUTS)
        return first_order("lbo.solve", (None, None, None, *to_inputs), gradients[0], saved[0])


def _adjoint(problem: SpectralProblem, answer: Pair, G: Tensor, tol: float) -> _Adjoint:
    X, U = answer
    support, V, worst = _support(problem, answer), torch.zeros_like(X), 0.0
    settings = {name: X.new_zeros(problem.batch_shape) for name in _INPUTS[2:]}
    for member, block, part in _parts(problem, support):
        pair = Pair(X[block], U[block])
        outcome, found = _part_adjoint(part, pair, support[block], G[block], tol)
        V[block], worst = outcome.x, max(worst, outcome.residual)
        for name, gradient in found.items():
            settings[name][member] += gradient
    # A larger S shrinks a precision, and enlarges a covariance.
    to_S = -V if isinstance(problem, PrecisionProblem) else V
    return _Adjoint({"S": to_S, "weights": X.sign().mul_(V).neg_(), **settings}, worst)


def _support(problem: SpectralProblem, answer: Pair) -> Tensor:
    """The entries that are free to move: unpenalised, or non-zero with U at its bound.

    An inexact answer can have tiny entries whose U is well inside the box. One prox step from
    X and U tells them apart.
    """
    X, U = answer
    pull = X.abs()
    if isinstance(problem, PrecisionProblem):
        pull *= la.outer(problem.variances)
    support = pull.addcmul_(U, X.sign()) >= problem.weights
    la.diagonal(support).fill_(True)
    return support


def _parts(problem: SpectralProblem, support: Tensor) -> Iterator[tuple[Any, Any, SpectralProblem]]:
    """Independent problems, each with its place in the batch and in the matrices."""
    if problem.p <= _SMALL:
        yield ..., ..., problem
        return
    for index in np.ndindex(problem.batch_shape):
        member = problem.member(index)
        groups = la.components(support[index] | (member.S.abs() > member.weights), _SMALL)
        if len(groups) == 1:
            yield index, index, member
            continue
        for variables in groups:
            yield index, (*index, variables[:, None], variables), member.restrict(variables)


def _part_adjoint(
    problem: SpectralProblem, answer: Pair, support: Tensor, G: Tensor, tol: float
) -> tuple[Outcome, dict[str, Tensor]]:
    if isinstance(problem, PrecisionProblem):
        M = problem.S + answer.dual
        if problem.floor is None or _inverse_clears(M, problem.floor):
            return support_adjoint(answer.matrix, support, G, tol), {}
    else:
        M = problem.S - answer.dual
        if isinstance(problem, CovarianceProblem) and problem.within_limits(M):
            return Outcome(G * support, 0.0), {}
    return spectral_adjoint(problem, M, support, G * support, tol)


def _inverse_clears(M: Tensor, floor: Tensor) -> bool:
    """Whether M⁻¹ is above the floor, which may be zero."""
    return bool(la.is_definite(la.add_diagonal(-M * la.per_matrix(floor), 1.0)).all())
