"""Stopping at statistical accuracy: Theorems 4.7 and 4.8 of Tian et al."""

import math

import torch

from lbo.problems import BarrierProblem, CovarianceProblem, PrecisionProblem, Problem
from lbo.problems.validation import require_positive
from lbo.solvers.settings import require_whole


@torch.no_grad()
def statistical_tol(
    problem: Problem, n: int, support: int | None = None, constant: float = 0.1
) -> float:
    """The `tol` at which optimising further cannot improve the order of the estimation error.

    A solve that meets it is within ε = C²·s·log(p)/n of the least objective, times the squared
    mean variance for a covariance. Its distance to the exact minimiser is then at most √(2ε) for
    a covariance, and M√(2ε) for a precision with eigenvalues up to M. This bounds the Frobenius
    error only: the zeros may still differ from the minimiser's.

    Parameters
    ----------
    problem : CovarianceProblem, PrecisionProblem or BarrierProblem
        For a batch, the result is the smallest of its members' tolerances.
    n : int
        The number of samples behind S.
    support : int, optional
        s, the number of non-zero off-diagonal entries of the true matrix, counting both
        triangles. By default p, which errs towards accuracy if each variable has a neighbour.
    constant : float
        C, which the theorems leave open. At 1 the optimisation error may be as large as the
        statistical one; the default keeps it to about a tenth.

    Returns
    -------
    float
        A relative duality gap, for the `tol` of `lbo.solve`.

    Examples
    --------
    ``lbo.solve(problem, tol=lbo.solvers.statistical_tol(problem, n=500))``
    """
    if not isinstance(problem, CovarianceProblem | PrecisionProblem | BarrierProblem):
        raise ValueError(
            f"No statistical accuracy is known for a {type(problem).__name__}. Pass a "
            "CovarianceProblem, PrecisionProblem or BarrierProblem, or choose tol yourself."
        )
    support = problem.p if support is None else support
    require_whole(1, n=n, support=support)
    require_positive(constant=constant)
    excess = constant**2 * support * math.log(max(problem.p, 2)) / n
    if isinstance(problem, PrecisionProblem):
        return excess / problem.p
    # The gap is relative to the answer's own misfit, which the start's bounds up to the excess.
    allowed = excess * problem.mean_variance**2
    return float((allowed / (problem.certify(*problem.start()).scale + allowed)).min())
