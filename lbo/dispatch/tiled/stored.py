"""The sparse solver for a precision whose S is in memory, where that is the faster way."""

import numpy as np

from lbo.dispatch.solving import solve_quietly
from lbo.inputs.tiled import StoredCovariance
from lbo.problems import PenaltyTooSmallError, PrecisionProblem, TiledProblem
from lbo.solvers import Solution

# From this size on, a dense certificate alone costs more than a sparse solve of a graph with at
# most so many links for each variable.
SMALLEST, _MOST_LINKS = 3000, 20
_PROBED_ROWS = 200


def solve_if_sparse(
    S: np.ndarray, penalty: float, tol: float, max_iter: int | None
) -> Solution | None:
    """An ordinary dense `Solution`; None if the dense solvers should take the problem."""
    p = len(S)
    if p < SMALLEST or np.sum(np.abs(S[:: p // _PROBED_ROWS]) > penalty, 1).mean() > _MOST_LINKS:
        return None
    problem = TiledProblem.of(PrecisionProblem, StoredCovariance(S), penalty)
    try:
        solved = solve_quietly(problem, "auto", tol, max_iter)
    except PenaltyTooSmallError:
        return None
    if not solved.converged:
        return None
    values = solved.objective, solved.bound, solved.gap, solved.status, solved.n_iter
    arrays = solved.matrix.toarray(), solved.dual.toarray()
    return Solution(*arrays, *values, solved.history, solved.solver, n_stages=solved.n_stages)
