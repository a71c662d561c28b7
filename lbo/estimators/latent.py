"""The graphical lasso with hidden factors."""

import math
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from lbo.dispatch import solve_quietly
from lbo.estimators.base import MatrixEstimator
from lbo.estimators.model import Model, on_host, penalty_shape
from lbo.estimators.samples import Samples
from lbo.estimators.selection.folds import splits
from lbo.estimators.selection.two_penalties import (
    Compass,
    as_ebic,
    check_settings,
    count_edges,
    warn_if_empty,
)
from lbo.estimators.selection.unshrunk import latent_likelihood
from lbo.problems import LatentProblem, PrecisionProblem
from lbo.solvers import LatentSolution, Solution


class LatentGraphicalLasso(MatrixEstimator):
    """A sparse network among the variables, once a few hidden factors are allowed for.

    The precision of the observed variables is `sparse_` − `low_rank_`; see `LatentProblem`.

    Parameters and attributes not listed here are those of `GraphicalLasso`.

    Parameters
    ----------
    alpha, rank_penalty : float, optional
        The penalties on the edges and on the factors. By default `criterion` chooses each.
    criterion : {"cv", "ebic"}
        Held-out log-likelihood, which suits prediction, or the extended BIC, which keeps fewer
        false edges.
    cv, gamma, n_jobs, verbose
        As in `GraphicalLassoCV`.
    tol : float
        The relative duality gap of the answer.

    Attributes
    ----------
    precision_, covariance_ : array of shape (p, p)
        Those of the observed variables. Neither is sparse.
    sparse_, low_rank_ : array of shape (p, p)
        The precision given the factors, with exact zeros, and what the factors take from it.
    rank_ : int
        The number of factors.
    loadings_ : array of shape (p, rank_)
        B, for which `covariance_` is BBᵀ plus the inverse of `sparse_`. The strongest factor comes
        first. Any rotation of the columns fits as well.
    edges_, partial_correlation_
        Those of `sparse_`: given the other variables and the factors.
    alpha_, rank_penalty_ : float
        As given or chosen.
    cv_results_ : dict of arrays
        Each pair that was tried: `alphas`, `rank_penalties`, `edges`, `gap`, and the scores.
    """

    _inverse = True
    alpha: float | None
    rank_penalty: float | None
    criterion: str
    cv: Any
    gamma: float
    max_iter: int | None
    solver: Any
    weights: Any
    zeros: Any

    def __init__(
        self,
        alpha: float | None = None,
        rank_penalty: float | None = None,
        *,
        criterion: str = "cv",
        cv: Any = None,
        gamma: float = 0.5,
        tol: float = 1e-8,
        max_iter: int | None = None,
        solver: Any = "auto",
        n_jobs: int | None = None,
        verbose: bool = False,
        covariance: str | None = None,
        assume_centered: bool = False,
        standardize: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        n_samples: int | None = None,
        device: Any = None,
    ) -> None:
        self._keep(locals())

    def _sparse_matrix(self) -> ndarray:
        return self.sparse_

    def _solve(self, samples: Samples, y: Any, groups: Any) -> Solution:
        shape = penalty_shape(samples.S, samples.names, self.weights, self.zeros)
        model, device = Model(PrecisionProblem, inverse=True, shape=shape), self._device()

        def pose(S: ndarray, alpha: float, rank_penalty: float) -> LatentProblem:
            placed = S if device is None else torch.as_tensor(S, device=device)
            return LatentProblem(placed, model.penalty(alpha), rank_penalty)

        given: dict[str, Any] = {"alpha": self.alpha, "rank_penalty": self.rank_penalty}
        chosen = tuple(given.values())
        if check_settings(self, given):
            n, p = samples.size("Choosing the penalties"), len(samples.S)
            # About half the largest entry of the noise in S, and its largest eigenvalue.
            unit = float(np.median(np.diag(samples.S)))
            guess = unit * math.sqrt(math.log(p + 1) / n), 2 * unit * math.sqrt(p / n)
            compass = Compass(pose, *self._scoring(model, samples, y, groups), 1, self)
            chosen, curve = compass.search(given, guess), compass.results("rank_penalties")
            self.cv_results_ = curve if self.criterion == "cv" else as_ebic(curve, n)
        self.alpha_, self.rank_penalty_ = chosen
        self.penalty_ = model.penalty(self.alpha_)
        return on_host(
            solve_quietly(pose(samples.S, *chosen), self.solver, self.tol, self.max_iter)
        )

    def _scoring(self, model: Model, samples: Samples, y: Any, groups: Any) -> tuple[Any, Any]:
        """The covariances to fit, and the judge of their solutions."""
        if self.criterion == "cv":
            rows = splits(self.cv, samples, y, groups)
            training, held_out = zip(*(samples.fold(*split) for split in rows), strict=True)

            def held_out_scores(fits: list[LatentSolution]) -> list[float]:
                return [model.score(fit.matrix, S) for fit, S in zip(fits, held_out, strict=True)]

            return training, held_out_scores
        n, p = samples.size("The EBIC"), len(samples.S)

        def ebic_score(fits: list[LatentSolution]) -> list[float]:
            """A factor's loadings are parameters, but they are not picked from many."""
            edges, rank = count_edges(fits[0].sparse), fits[0].rank
            parameters = edges + rank * p - rank * (rank - 1) / 2
            price = parameters * math.log(n) + 4 * self.gamma * edges * math.log(p)
            return [latent_likelihood(fits[0], samples.S) - price / (2 * n)]

        return [samples.S], ebic_score

    def _store(self, samples: Samples, solution: Solution) -> None:
        assert isinstance(solution, LatentSolution)
        super()._store(samples, solution)
        units = np.outer(samples.scales, samples.scales)
        self.sparse_, self.low_rank_ = solution.sparse / units, solution.low_rank / units
        self.rank_ = solution.rank
        self.loadings_ = samples.scales[:, None] * _loadings(solution)
        warn_if_empty(self, count_edges(self.sparse_))


def _loadings(solution: LatentSolution) -> ndarray:
    """Principal axes of what the factors add to the covariance, each with a positive sum."""
    added = np.linalg.inv(solution.matrix) - np.linalg.inv(solution.sparse)
    values, vectors = (A[..., ::-1][..., : solution.rank] for A in np.linalg.eigh(added))
    return vectors * np.sqrt(values.clip(0)) * np.where(vectors.sum(0) < 0, -1, 1)
