"""The graphical lasso, with the arguments and attributes of scikit-learn's."""

from functools import partial
from typing import Any

from lbo.estimators.base import MatrixEstimator
from lbo.estimators.penalised import PenalisedFit
from lbo.estimators.samples import Samples
from lbo.estimators.selection import CRITERIA
from lbo.estimators.tiled.model import ANY_PENALTY_UP_TO
from lbo.estimators.tiled.samples import TiledSamples
from lbo.problems import PrecisionProblem


def _precision_fit(estimator: Any, samples: Samples) -> PenalisedFit:
    """The fit of both classes below, which differ only in their parameters."""
    # scikit-learn's tol is of first order in the error, and a true gap of second order.
    is_huge = isinstance(samples, TiledSamples) and len(samples.S) > ANY_PENALTY_UP_TO
    tol = estimator._checked_tol()
    gap = min(tol, max(tol * (1e-2 if is_huge else 1e-5), 1e-12))
    build = partial(PrecisionProblem, floor=estimator.floor)
    return PenalisedFit(estimator, samples, build, gap, (*CRITERIA, "fdr"))


class GraphicalLasso(MatrixEstimator):
    """A sparse precision matrix: minimise tr(SΘ) − log det Θ + ‖W∘Θ‖₁, with W = alpha·weights.

    Parameters
    ----------
    alpha : float, array of shape (p, p), or str
        The penalty on off-diagonal entries. "cv", "ebic" and "stars" choose it as
        `GraphicalLassoCV` does. "learned", or the path of trained weights, predicts W.
        "fdr" tests every pair, keeps those that pass, and refits on them without shrinkage.
    covariance : str, optional
        "precomputed" if `fit` is given S itself, or a method of `lbo.input_covariance`. By
        default "pearson"; with "fdr", "polychoric" for ordinal columns and "compositional" for
        centred log-ratios.
    tol : float
        On scikit-learn's scale. The solve runs to a relative duality gap of tol·1e-5, but not
        below 1e-12 unless tol is. On the sparse path with over 4096 variables, it is tol·1e-2.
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
        Symmetric and non-negative. They multiply alpha entry by entry, also a learned one. By
        default a number penalises only the off-diagonal entries, and a matrix is W as it is.
    zeros : Boolean array of shape (p, p), or pairs of names or positions, optional
        Entries that are forced to be zero.
    reweighting : {"adaptive", "scad", "mcp"}, optional
        Shrink large entries less, by local linear approximation. The certificate is then that of
        the last weighted problem.
    floor : float, optional
        The smallest eigenvalue allowed, on the scale at which the problem is solved.
    n_samples : int, optional
        The sample size behind a precomputed S, which "ebic", "fdr" and "learned" need.
    fdr : float
        The expected share of false edges that alpha="fdr" allows.
    device : str or torch.device, optional
        Where the problems are solved. The fitted attributes are NumPy's arrays all the same.
    sparse : {"auto", True, False}
        Whether to fit without any dense (p, p) matrix. "auto" does so only where a dense fit would
        not fit in memory. The estimate, `partial_correlation_` and `edge_frequency_` are then
        `scipy.sparse` arrays, and the estimate's inverse is a `LinearOperator`. This path takes
        a number or a rule other than "learned" as alpha, and the Pearson covariance of complete
        rows. It refuses `weights`, `zeros`, `reweighting`, `device`, `ordered` and `tune`.
    ordered : bool
        With a learned penalty: the columns lie along time, a spectrum or a genome, so that the
        network may read each entry's neighbours. For a covariance it also denoises S.
    tune : bool
        Adapt a learned penalty to this table by the score of held-out rows. It needs the samples,
        and takes no `reweighting`.
    cv : int, splitter or iterable of splits, optional
        The folds of `tune`, and of alpha="cv". By default five.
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
        alpha as given or chosen, and the penalty that `solution_` is certified for. With "fdr",
        alpha_ is the token penalty on the kept edges, on the scale of correlations.
        On the sparse path, penalty_ then has entries only at those edges.
    target_ : array of shape (p, p)
        With `ordered`: what took the place of S in the certified problem, in the units `scale_`.
    tuning_, tuning_results_
        With `tune`: the chosen `scale`, `contrast` and `ridge`, and arrays of these and of
        `mean_test_score` for every trial, of which the first is the untuned penalty.
    inference_ : EdgeInference
        With "fdr": an estimate, an interval, a p-value and a q-value for every pair. On the
        sparse path, only for the `pairs` that came near to passing.
    edge_frequency_ : array of shape (p, p)
        With "stars": the share of the subsamples in which each pair is an edge.
    covariance_method_ : str
        The input covariance that was used.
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

    _inverse = True
    _penalised_fit = _precision_fit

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
        fdr: float = 0.1,
        device: Any = None,
        ordered: bool = False,
        tune: bool = False,
        cv: Any = None,
        sparse: bool | str = "auto",
    ) -> None:
        self._keep(locals())


class GraphicalLassoCV(MatrixEstimator):
    """`GraphicalLasso` with its penalty chosen on warm-started paths. Every fit is certified.

    Parameters and attributes not listed here are those of `GraphicalLasso`.

    Parameters
    ----------
    alphas : int or sequence of float
        A list is tried in full. A number is the grid's points for each decade (twice that for
        "ebic", three times for "stars"): the search walks down from the penalty that leaves no
        edge, and turns back once it is past the best.
    n_refinements : int
        The most parabolic steps around the best point of an automatic grid.
    cv : int, splitter or iterable of splits, optional
        As in scikit-learn. By default five folds.
    n_jobs : int, optional
        The most folds or subsamples solved at once by joblib: in threads, unless a backend is set.
    criterion : {"cv", "ebic", "stars", "fdr"}
        Held-out log-likelihood, the extended BIC, stability across 20 subsamples, or a test of
        each edge, which needs no path.
    gamma : float
        The EBIC's γ. Zero gives the BIC, and larger values fewer edges.
    instability : float
        StARS's bound β on the mean of 2θ(1 − θ), where θ is how often a pair is an edge.
    random_state : int or RandomState
        Draws StARS's subsamples.

    Attributes
    ----------
    alpha_ : float
        The chosen penalty.
    cv_results_ : dict of arrays
        By falling penalty: `alphas`, `edges`, the worst `gap`, and either `mean_test_score`,
        `std_test_score` and `split0_test_score` onwards, or `ebic`, or `instability`.
    """

    _inverse = True
    _penalised_fit = _precision_fit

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
        fdr: float = 0.1,
        device: Any = None,
        sparse: bool | str = "auto",
    ) -> None:
        self._keep(locals())


def graphical_lasso(
    emp_cov: Any,
    alpha: Any,
    *,
    mode: str = "cd",
    tol: float = 1e-4,
    enet_tol: float = 1e-4,
    max_iter: int | None = None,
    verbose: bool = False,
    return_costs: bool = False,
    eps: float = 2.0**-52,
    return_n_iter: bool = False,
) -> tuple[Any, ...]:
    """scikit-learn's function: `GraphicalLasso` on the covariance matrix `emp_cov`.

    Parameters
    ----------
    emp_cov : array of shape (p, p)
        S.
    alpha : float or array of shape (p, p)
        The penalty on off-diagonal entries, or the matrix W.
    mode, tol, enet_tol, max_iter, verbose, eps
        As in `GraphicalLasso`.
    return_costs, return_n_iter : bool
        Also return the estimator's `costs_`, and its `n_iter_`.

    Returns
    -------
    covariance, precision : array of shape (p, p)
    costs : list of (objective, gap), if `return_costs`
    n_iter : int, if `return_n_iter`
    """
    settings: dict[str, Any] = {"mode": mode, "enet_tol": enet_tol, "eps": eps, "verbose": verbose}
    model = GraphicalLasso(alpha, covariance="precomputed", tol=tol, max_iter=max_iter, **settings)
    model.fit(emp_cov)
    costs = [model.costs_] if return_costs else []
    n_iter = [model.n_iter_] if return_n_iter else []
    return model.covariance_, model.precision_, *costs, *n_iter
