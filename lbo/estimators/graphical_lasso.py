"""The graphical lasso, with the arguments and attributes of scikit-learn's."""

from functools import partial
from typing import Any

from lbo.estimators.penalised import PenalisedEstimator
from lbo.estimators.samples import Samples
from lbo.problems import PrecisionProblem


class _Precision(PenalisedEstimator):
    _inverse = True
    floor: float | None

    def _build(self, samples: Samples) -> Any:
        return partial(PrecisionProblem, floor=self.floor)

    def _target_gap(self) -> float:
        """scikit-learn's tol is of first order in the error, and a true gap of second order."""
        return min(self.tol, max(self.tol * 1e-5, 1e-12))


class GraphicalLasso(_Precision):
    """A sparse precision matrix: minimise tr(SΘ) − log det Θ + ‖W∘Θ‖₁, with W = alpha·weights.

    Parameters
    ----------
    alpha : float, array of shape (p, p), or str
        The penalty on off-diagonal entries. "cv", "ebic" and "stars" choose it as
        `GraphicalLassoCV` does. "learned", or the path of trained weights, predicts W.
    covariance : str, optional
        "precomputed" if `fit` is given S itself, or a method of `lbo.input_covariance`.
    tol : float
        On scikit-learn's scale. The solve runs to a relative duality gap of tol·1e-5, but not
        below 1e-12 unless tol is.
    max_iter : int, optional
        By default the solver's own budget.
    verbose : bool
        Report progress even where there is no terminal.
    assume_centered : bool
        Take the means to be zero.
    solver : str or Solver
        As in `lbo.solve`.
    standardize : bool
        Penalise on the correlation scale. The fitted matrices are still in the data's units.
    missing : {"error", "drop", "pairwise"}
        What to do about NaN: refuse it, drop its rows, or use every complete pair of values.
    weights : array of shape (p, p), optional
        Symmetric and non-negative. By default ones with a zero diagonal.
    zeros : Boolean array of shape (p, p), or pairs of names or positions, optional
        Entries that are forced to be zero.
    reweighting : {"adaptive", "scad", "mcp"}, optional
        Shrink large entries less, by local linear approximation. The certificate is then that of
        the last weighted problem.
    floor : float, optional
        The smallest eigenvalue allowed, on the scale at which the problem is solved.
    n_samples : int, optional
        The sample size behind a precomputed S, which "ebic" and "learned" need.
    mode, enet_tol, eps
        Accepted for scikit-learn's sake. They tune its algorithm and have no effect here.

    Attributes
    ----------
    precision_, covariance_ : array of shape (p, p)
        The estimate, with exact zeros, and its inverse.
    location_, scale_ : array of shape (p,)
        The means, and the units in which the problem was solved: ones unless `standardize`.
    gap_, converged_, n_iter_
        The relative duality gap, whether it met the tolerance, and the iterations taken.
    costs_ : list of (objective, gap)
        One pair for each certificate that was computed.
    alpha_, penalty_
        alpha as given or chosen, and the penalty that `solution_` is certified for.
    solution_ : Solution
        The answer and its dual point, in the units `scale_`.
    partial_correlation_ : array of shape (p, p)
    edges_ : DataFrame
        The non-zero pairs by name, strongest first.
    names_ : list of str
        The DataFrame's columns, or else their positions.
    n_samples_ : int or None
        The rows that were used.
    """

    def __init__(
        self,
        alpha: Any = 0.01,
        *,
        mode: str = "cd",
        covariance: str | None = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int | None = None,
        verbose: bool = False,
        eps: float = 2.0**-52,
        assume_centered: bool = False,
        solver: Any = "auto",
        standardize: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        reweighting: str | None = None,
        floor: float | None = None,
        n_samples: int | None = None,
    ) -> None:
        self._keep(locals())


class GraphicalLassoCV(_Precision):
    """`GraphicalLasso` with its penalty chosen on warm-started paths. Every fit is certified.

    Parameters
    ----------
    alphas : int or sequence of float
        A list is tried in full. A number is the grid's points for each decade (twice that for
        "ebic", three times for "stars"): the search walks down from the penalty that leaves no
        edge, at most four decades, and turns back once it is past the best.
    n_refinements : int
        The most parabolic steps around the best point of an automatic grid.
    cv : int, splitter or iterable of splits, optional
        As in scikit-learn. By default five folds.
    n_jobs : int, optional
        Folds or subsamples solved at once by joblib: in threads, unless a backend is set.
    criterion : {"cv", "ebic", "stars"}
        Held-out log-likelihood, the extended BIC, or stability across 20 subsamples.
    gamma : float
        The EBIC's γ. Zero gives the BIC, and larger values fewer edges.
    instability : float
        StARS's bound β on the mean of 2θ(1 − θ), where θ is how often a pair is an edge.
    random_state : int or RandomState
        Draws StARS's subsamples.

    The other parameters are those of `GraphicalLasso`.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    cv_results_ : dict of arrays
        By falling penalty: `alphas`, `edges`, the worst `gap`, and either `mean_test_score`,
        `std_test_score` and `split0_test_score` onwards, or `ebic`, or `instability`.

    The other attributes are those of `GraphicalLasso`.
    """

    def __init__(
        self,
        *,
        alphas: Any = 4,
        n_refinements: int = 4,
        cv: Any = None,
        tol: float = 1e-4,
        enet_tol: float = 1e-4,
        max_iter: int | None = None,
        mode: str = "cd",
        n_jobs: int | None = None,
        verbose: bool = False,
        eps: float = 2.0**-52,
        assume_centered: bool = False,
        criterion: str = "cv",
        gamma: float = 0.5,
        instability: float = 0.05,
        random_state: Any = 0,
        covariance: str | None = None,
        solver: Any = "auto",
        standardize: bool = False,
        missing: str = "error",
        weights: Any = None,
        zeros: Any = None,
        reweighting: str | None = None,
        floor: float | None = None,
        n_samples: int | None = None,
    ) -> None:
        self._keep(locals())
