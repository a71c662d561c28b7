"""A `Model` of problems from samples: what penalty selection works on without a dense S."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.dispatch import solve_quietly
from lbo.dispatch.tiled.capacity import affordable_level
from lbo.dispatch.tiled.solving import SCREENED_SHARE
from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.advice import chance_correlation
from lbo.inputs.tiled import SampleCovariance, TooManyPairs
from lbo.linalg.sparse import lowest_eigenpairs, scale_in_place
from lbo.linalg.sparse_cholesky import SparseCholesky
from lbo.problems import TiledProblem
from lbo.solvers import Solution

# Up to so many variables every penalty is within reach of the dense solvers.
ANY_PENALTY_UP_TO = 4096
# Beyond that, a search of its own goes no lower than where each variable has so many pairs above
# the penalty, or one from noise alone. Below either, a solve takes many times as long.
_PAIRS_PER_VARIABLE = 50
# A covariance's also stays where the floor lifts fewer eigenvalues than this, by these steps.
_FEW, _STEP = 8, 1.1


@dataclass(frozen=True)
class TiledModel(Model):
    """Here `build(S, penalty)` is a `TiledProblem`, and the penalty is a number."""

    is_tiled: ClassVar[bool] = True

    def fit(self, S: Any, alpha: Any, init: Solution | None = None) -> tuple[Solution, Any]:
        problem = self.build(S, alpha)
        assert isinstance(problem, TiledProblem)
        return solve_quietly(problem, self.solver, self.tol, self.max_iter, init), alpha

    def fit_on(
        self, S: Any, edges: Any, alpha: float, init: Solution | None = None
    ) -> tuple[Solution, Any, float]:
        problem = self.build(S, alpha)
        assert isinstance(problem, TiledProblem)
        shape = scale_in_place(edges.astype(float), S.deviations)
        solution = solve_quietly(problem.on(shape), self.solver, self.tol, self.max_iter, init)
        return solution, alpha * shape, alpha

    def fit_after(
        self, S: Any, alpha: float, earlier: Sequence[tuple[float, Solution]]
    ) -> Solution:
        solution = self.fit(S, alpha, earlier[-1][1] if earlier else None)[0]
        return replace(solution, dual=solution.dual.without_dense_cores())

    def lowest_alpha(self, samples: Samples) -> float:
        p = len(samples.S)
        if p <= ANY_PENALTY_UP_TO:
            return 0.0
        noise = chance_correlation(samples.size("The search"), p, level=p)
        lowest = max(noise * float(np.median(samples.variances)), quick_alpha(samples.S))
        return lowest if self.inverse else _nearly_definite_from(samples.S, lowest)

    def expect(self, covariances: Sequence[Any], lowest: float) -> None:
        """One pass over each. If it would be too large, the search ends before it gets there."""
        with suppress(TooManyPairs):
            for S in covariances:
                S.pairs_above(SCREENED_SHARE * lowest)

    def alpha_max(self, S: Any) -> float:
        return S.largest_entry() or 1.0

    def held_out_score(self, solution: Solution, held_out: Any) -> float:
        if self.inverse:
            return self.likelihood(solution, held_out)
        X = solution.matrix
        return 2 * _inner(X, held_out) - float(X.data @ X.data) - held_out.squared_norm()

    def likelihood(self, solution: Solution, S: Any) -> float:
        return log_likelihood(solution, S, self.inverse)


def quick_alpha(S: Any) -> float:
    """About the least penalty at which a large table is solved within minutes."""
    return affordable_level(S, _PAIRS_PER_VARIABLE * len(S))


def _nearly_definite_from(S: Any, lowest: float) -> float:
    """The penalty, from `lowest` up, at which the thresholded S has few negative eigenvalues."""
    entries, alpha = S.pairs_above(SCREENED_SHARE * lowest).matrix(len(S)), lowest
    while True:
        # A fold is noisier than the whole table, which a smaller threshold stands in for.
        X, threshold = entries.copy(), max(alpha / _STEP, SCREENED_SHARE * lowest)
        X.data -= np.clip(X.data, -threshold, threshold)
        X.eliminate_zeros()
        if not X.nnz:
            return alpha
        values, _ = lowest_eigenpairs(
            X + sparse.diags_array(S.diagonal()), _FEW, S.diagonal().mean()
        )
        if np.sum(values < 0) < _FEW:
            return alpha
        alpha *= _STEP


def log_likelihood(solution: Any, S: SampleCovariance, inverse: bool) -> float:
    """Per sample, of Gaussian data with the covariance S. `inverse` says that X is a precision."""
    if inverse:
        logdet, misfit = solution.logdet, _inner(solution.matrix, S)
    else:
        factor = SparseCholesky.of(solution.matrix)
        if factor is None:
            return -math.inf
        logdet, misfit = -factor.logdet, sum(np.sum(P * factor.solve(P)) for P in S.panels())
    return float(logdet - misfit - len(S) * math.log(2 * math.pi)) / 2


def _inner(X: sparse.csr_array, S: SampleCovariance) -> float:
    upper = sparse.coo_array(sparse.triu(X))
    twice: ndarray = np.where(upper.row == upper.col, 1, 2)
    return float((twice * upper.data) @ S.entries(upper.row, upper.col))
