"""The bootstrap: how often each edge is kept, and how much each variable's strength varies."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from lbo import workers
from lbo.estimators.inference.edges import check_level
from lbo.estimators.samples import Samples
from lbo.estimators.selection.search import progress
from lbo.inputs.dependence import rows_are_dependent
from lbo.inputs.moments import unit_diagonal
from lbo.linalg.sparse import off_diagonal
from lbo.problems import PenaltyTooSmallError, UnboundedError
from lbo.solvers import ConvergenceWarning, Solution
from lbo.wording import warn


@dataclass(frozen=True)
class Stability:
    """What `bootstrap` found.

    Attributes
    ----------
    names : list of str
        The variables, in the order of the arrays.
    frequency : array of shape (p, p)
        The share of the resamples that kept each pair. It is sparse if the estimate is.
    strengths : array of shape (resamples, p)
        In each resample, each variable's sum of absolute weights over the fitted network's edges.
        Pairs outside it are left out: a resample has twice the noise, and they would only add.
    block : int
        The length of the runs of rows that were drawn: 1 unless the rows are dependent.
    """

    names: list[str] = field(repr=False)
    frequency: Any = field(repr=False)
    strengths: ndarray = field(repr=False)
    block: int

    def strength_intervals(self, level: float = 0.95) -> pd.DataFrame:
        """`strength_low` and `strength_high` by name: the percentiles of the resamples."""
        check_level(level)
        low, high = np.quantile(self.strengths, [(1 - level) / 2, (1 + level) / 2], axis=0)
        return pd.DataFrame({"strength_low": low, "strength_high": high}, self.names)


def bootstrap(
    estimator: Any,
    X: Any,
    resamples: int = 200,
    *,
    sample_weight: Any = None,
    n_jobs: int | None = None,
    random_state: Any = 0,
) -> Stability:
    """Refit on resampled rows, each time from the fitted answer and at the same threshold.

    Parameters
    ----------
    estimator : GraphicalLasso, SparseCovariance, their CV classes, or ToeplitzPrecision
        Fitted. Its alpha is not chosen again, nor the p-value at which "fdr" keeps an edge.
    X, sample_weight
        What it was fitted to.
    resamples : int
        At least 2. Those without a certified answer are left out, after a warning.
    n_jobs : int, optional
        Resamples solved at once by joblib: in threads, unless a backend is set.
    random_state : int or RandomState
        Draws the rows.

    Returns
    -------
    Stability
    """
    check_is_fitted(estimator)
    check_bootstrap(estimator, resamples)
    samples = estimator._samples(X, sample_weight, reset=False)
    if samples.X is None:
        raise ValueError("The bootstrap needs the samples, but a covariance matrix was given.")
    # Runs of √n rows outlast most dependence, and there are still √n of them.
    block = round(math.sqrt(len(samples.X))) if rows_are_dependent(samples.X) else 1
    network = off_diagonal(estimator.solution_.matrix != 0)
    resampler = _Resampler(samples, estimator._penalised_fit(samples).replicator(), network, block)
    seeds = check_random_state(random_state).randint(2**31 - 1, size=resamples)
    counts, strengths = 0 * network, []
    with progress("Resampling", estimator.verbose) as tick:
        for outcome in filter(None, workers.each(_resampled, seeds, resampler, n_jobs=n_jobs)):
            counts = counts + outcome[0]
            strengths.append(outcome[1])
            tick(f"{len(strengths)} of {resamples}")
    _report_failures(resamples, len(strengths))
    frequency = off_diagonal(counts) / len(strengths)
    return Stability(samples.names, frequency, np.array(strengths), block)


@dataclass(frozen=True, eq=False)
class _Resampler:
    """All that the resamples share, which a cluster gets once. `network` is 1 on fitted edges."""

    samples: Samples
    replicate: Callable[[Samples], tuple[Any, Solution]]
    network: Any
    block: int


def _resampled(seed: int, resampler: _Resampler) -> tuple[Any, ndarray] | None:
    """The edges and the strengths of one resample, unless it has no certified answer."""
    n, block = len(resampler.samples.rows("The bootstrap")), resampler.block
    starts = np.random.default_rng(seed).integers(n, size=math.ceil(n / block))
    rows = (starts[:, None] + np.arange(block)).ravel()[:n] % n
    try:
        kept, solution = resampler.replicate(resampler.samples.subset(rows))
    except (UnboundedError, PenaltyTooSmallError):
        return None
    strengths = (abs(unit_diagonal(solution.matrix)) * resampler.network).sum(0)
    return (kept, strengths) if solution.converged else None


def check_bootstrap(estimator: Any, resamples: int) -> None:
    """Refuse what `bootstrap` would, before the time of a fit is spent."""
    if not (isinstance(resamples, Integral) and resamples >= 2):
        raise ValueError(f"The bootstrap needs at least 2 resamples, not {resamples!r}. Try 200.")
    if not hasattr(estimator, "_penalised_fit"):
        raise ValueError(f"{type(estimator).__name__} has no bootstrap. Use a convex model.")


def _report_failures(resamples: int, solved: int) -> None:
    message = (
        f"{resamples - solved} of {resamples} resamples have no certified answer, and are left "
        "out. Raise the penalty or max_iter."
    )
    if solved < 2:
        raise ValueError(message)
    if solved < resamples:
        warn(message, ConvergenceWarning)
