"""The test of one pair of continuous variables, and the standard error of its estimate.

On Fisher's scale, and for n independent Gaussian rows, the error's square is 1/n. Heavy tails,
ranks, dependent rows and missing values each raise it, and none is allowed to lower it: an
estimate of a variance that falls short by chance is what makes a false edge.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import ndtri, stdtr

from lbo.estimators.inference import regressions, tails
from lbo.estimators.inference.gaps import rows_despite_gaps
from lbo.estimators.inference.neighbourhoods import Neighbours, find_neighbours, from_edges
from lbo.estimators.inference.procedure import PairTests, q_values
from lbo.estimators.samples import Samples
from lbo.inputs import moments
from lbo.inputs.dependence import variance_inflation

METHODS = ("pearson", "spearman", "kendall", "polychoric", "compositional")
LARGEST = 1 - 1e-9
_RANKS = ("spearman", "kendall")
# From this many rows a variable, each pair is tested given all the others. That costs a tenth of
# the rows at most, and then the tests do not need the network to be sparse.
_ROWS_TO_INVERT = 10
# With fewer, the pairs that pass that test at this rate are where the search starts.
_STARTING_RATE = 0.2
# If that gives a variable more edges than this on average, the network is not sparse, and that
# test stands.
_DENSE_DEGREE = 24
# Neighbours too weak to be found leave a bias of the order log(p)/n. In these units: the share
# that it adds to the variance of a pair without a link, and its size for a pair with one.
MISSED_IN_TESTS, MISSED_IN_INTERVALS = 0.7, 1.5
# With gaps, the search has a ridge of up to this many times their noise, since it looks for the
# very variables that noise makes seem collinear. A regression's ridge is smaller by this factor.
_SEARCH_RIDGE = 20.0
# A pair whose gaps cost it more than this share of its rows is estimated from own residuals.
_COSTLY_GAPS = 0.5
# A normal score misses its Gaussian variable by a variance of about this over the rows.
_RANK_NOISE = 1.0
# Each round leaves about 2/(ν + p) of the noise of the one before.
_TEMPERING_ROUNDS = 4


@dataclass(frozen=True)
class Evidence:
    """A correlation matrix R, and what its sampling error depends on.

    Attributes
    ----------
    counts : array of shape (p, p)
        The rows behind each entry.
    scores : array of shape (n, p), or None for a precomputed matrix
        Columns whose products vary as R's entries do. Ranks become normal scores.
    among : int, optional
        The number of variables in all, if these are only some.
    """

    R: ndarray
    counts: ndarray
    scores: ndarray | None = None
    method: str = "pearson"
    weights: ndarray | None = None
    centred: bool = False
    among: int | None = None

    @classmethod
    def of(cls, samples: Samples) -> Self:
        method, X, weights = samples.method, samples.X, samples.weights
        if method not in METHODS:
            raise ValueError(
                f"Edges cannot be tested on the {method} covariance, whose sampling error is not "
                "known. The tests on 'pearson' and 'kendall' resist heavy tails too; or choose "
                "alpha by 'ebic'."
            )
        R = moments.unit_diagonal(samples.S)
        if X is None:
            return cls(R, np.broadcast_to(samples.size("Testing edges"), R.shape))
        centred = samples.centred and method == "pearson"
        scores = _scores(X, method, centred, weights)
        if method in _RANKS or np.isnan(X).any():
            R = moments.pairwise_correlation(scores, centred, weights)
        return cls(R, samples.counts, scores, method, weights, centred)

    def with_neighbours(
        self, starting_rate: float = _STARTING_RATE
    ) -> tuple[Self, Neighbours | None]:
        """This evidence with its wild rows tempered, and what each variable is to be given."""
        if self._is_invertible and (self._has_many_rows or self._is_densely_linked):
            return self._tempered(None), None
        neighbours = self.searched(starting_rate)
        calmer = self._tempered(neighbours)
        return calmer, neighbours if calmer is self else calmer.searched(starting_rate)

    def test_pairs(
        self, neighbours: Neighbours | None, i: ndarray, j: ndarray, may_miss: bool = True
    ) -> PairTests:
        """The t test of each pair (i[k], j[k]), given the neighbours of either.

        With `may_miss`, it allows for the bias from neighbours that were too weak to be found.
        """
        if not len(i):
            return PairTests(*np.empty((3, 0)))
        unit = self._residual_weights(neighbours)
        estimate, given = regressions.partial_correlations(self.R, neighbours, i, j)
        rows, variances, least_error = self._allowances(unit, i, j)
        pair_rows = self.independent_rows[i, j]
        if self._has_gaps and neighbours is not None:
            noisy = np.isnan(estimate) | (rows < (1 - _COSTLY_GAPS) * self.independent_rows.max())
            estimate[noisy] = regressions.from_own_residuals(self.R, unit)[i, j][noisy]
            # The slopes were fitted to all the pair's rows, not to the fewer that they are worth.
            given = given * rows / np.maximum(pair_rows, rows)
        missed = 0.0
        if may_miss and neighbours is not None:
            missed = math.log(self.among or len(self.R)) * variances / np.maximum(pair_rows, 1)
        tests = t_tests(estimate, rows - given, variances * (1 + MISSED_IN_TESTS * missed))
        error = np.hypot(np.maximum(tests.error, least_error), MISSED_IN_INTERVALS * missed)
        return tests._replace(error=error)

    def marginal_errors(self) -> ndarray:
        """Those of R's own entries."""
        variances = 1.0 if self.scores is None else tails.kurtosis(self.scores, self.weights)
        return np.sqrt(variances / np.maximum(self.independent_rows, 1))

    @cached_property
    def independent_rows(self) -> ndarray:
        """How many independent rows each entry of R is worth."""
        return self.counts if self.scores is None else self.counts / variance_inflation(self.scores)

    @cached_property
    def _has_gaps(self) -> bool:
        return self.scores is not None and bool(np.isnan(self.scores).any())

    @cached_property
    def _gap_share(self) -> ndarray:
        """For each variable, the share that gaps add to the variance of its correlations."""
        if not self._has_gaps:
            return np.zeros(len(self.R))
        return np.mean(self.counts.max() / np.maximum(self.counts, 1), 1).clip(1) - 1

    @property
    def _gap_noise(self) -> ndarray:
        return np.sqrt(self._gap_share / self.independent_rows.max())

    @cached_property
    def _ridge(self) -> ndarray:
        """At most about that which filling the gaps with means would make."""
        return np.minimum(_SEARCH_RIDGE * self._gap_noise, self._gap_share)

    @cached_property
    def _is_invertible(self) -> bool:
        p, n = len(self.R), self.independent_rows.min()
        if n <= p + 1:
            return False
        # Entries that are estimated one by one have errors that can swamp a small eigenvalue.
        noise = self._gap_noise.mean()
        return bool(np.linalg.eigvalsh(self.R)[0] > max(noise * math.sqrt(p) / 4, 1e-8))

    @property
    def _has_many_rows(self) -> bool:
        return bool(self.independent_rows.min() >= _ROWS_TO_INVERT * len(self.R))

    @property
    def _is_densely_linked(self) -> bool:
        return self._given_all(_STARTING_RATE).nnz > _DENSE_DEGREE * len(self.R)

    def _given_all(self, rate: float) -> Neighbours:
        """The edges that pass at this rate, given all the other variables."""
        (i, j), passes = np.triu_indices(len(self.R), 1), self._q_values_given_all <= rate
        return from_edges(i[passes], j[passes], len(self.R))

    @cached_property
    def _q_values_given_all(self) -> ndarray:
        return q_values(self.test_pairs(None, *np.triu_indices(len(self.R), 1)).p_value)

    def searched(self, starting_rate: float = _STARTING_RATE) -> Neighbours:
        """The search starts from the edges that show given all the others, where that can be.

        It would not find a group of neighbours of which none tells much without the rest.
        """
        known = self._given_all(starting_rate) if self._is_invertible else None
        ridge = self._ridge
        # A ridge weakens the correlations and their errors alike.
        rows = np.outer(1 + ridge, 1 + ridge) / self.marginal_errors() ** 2
        return find_neighbours(moments.unit_diagonal(self.R + np.diag(ridge)), rows, known=known)

    def _residual_weights(self, neighbours: Neighbours | None) -> ndarray:
        return regressions.residual_weights(self.R, neighbours, self._ridge / _SEARCH_RIDGE)

    def _tempered(self, neighbours: Neighbours | None) -> Self:
        """With rows that are wild throughout scaled down, as a multivariate t weighs them.

        That keeps the partial correlations of an elliptical distribution, and estimates them far
        better. Rows are measured by their residuals given the neighbours, or else by R⁻¹ as it
        settles. The result is this very object if their sizes vary about as a Gaussian's do.
        """
        if self.scores is None or self.method != "pearson":
            return self
        if neighbours is not None:
            found = self.student_weights(neighbours)
            return self if found is None else self._weighed(*found)[0]
        result, units = self, np.ones(len(self.R))
        for _ in range(_TEMPERING_ROUNDS):
            whitening = np.linalg.cholesky(np.linalg.inv(result.R))
            if (found := tails.student_weights(self.scores / units, whitening)) is None:
                break
            calmer, units = self._weighed(*found)
            if np.linalg.eigvalsh(calmer.R)[0] <= 1e-9:
                break
            result = calmer
        return result

    def student_weights(self, neighbours: Neighbours) -> tuple[ndarray, float] | None:
        """Each row's share and their cost in variance, if some rows' residuals are wild."""
        assert self.scores is not None
        return tails.student_weights(self.scores, self._residual_weights(neighbours))

    def _weighed(self, shares: ndarray, cost: float) -> tuple[Self, ndarray]:
        """With each row's square scaled by its share, and the deviations that the scores get."""
        scores = self.scores
        assert scores is not None
        if not self.centred:
            weights = shares if self.weights is None else shares * self.weights
            scores = scores - moments.column_means(scores, weights)
        scores = scores * np.sqrt(shares)[:, None]
        units = moments.deviations(scores, True, self.weights)
        units[units == 0] = 1
        R = moments.pairwise_correlation(scores, True, self.weights)
        return replace(self, R=R, scores=scores / units, counts=self.counts / cost), units

    def _allowances(self, unit: ndarray, i: ndarray, j: ndarray) -> tuple[ndarray, ...]:
        """Each pair's rows, its variance over that of so many Gaussian rows, and its least error.

        The columns of `unit` make the variables' residuals.
        """
        rows = self.counts[i, j]
        if self.scores is None:
            return rows, np.ones(len(i)), np.zeros(len(i))
        if self._has_gaps:
            present = ~np.isnan(self.scores)
            rows = np.minimum(rows, rows_despite_gaps(self.R, unit, present, self.weights)[i, j])
        is_end = np.bincount(np.append(i, j), minlength=len(self.R)) > 0
        residuals, places = tails.residuals_of(self.scores, unit)[:, is_end], is_end.cumsum() - 1

        def of_pairs(figures: ndarray | float) -> ndarray:
            return np.broadcast_to(figures, (is_end.sum(),) * 2)[places[i], places[j]]

        variances = of_pairs(tails.kurtosis(residuals, self.weights))
        if self.method in _RANKS:
            blur = 1 + _RANK_NOISE / self.counts.diagonal() @ unit**2
            variances = variances * blur[i] * blur[j]
        least_error = of_pairs(tails.errors_from_spells(residuals, self.weights))
        return rows / of_pairs(variance_inflation(residuals)), variances, least_error


def t_tests(estimate: ndarray, rows: ndarray, variances: ndarray) -> PairTests:
    """Of correlations that vary `variances` times as much as those of so many Gaussian `rows`."""
    testable = (rows > 3) & ~np.isnan(estimate)
    estimate = np.clip(np.nan_to_num(estimate), -LARGEST, LARGEST)
    rows = np.where(testable, rows, 4)
    t = np.abs(estimate) * np.sqrt((rows - 2) / (variances * (1 - estimate**2)))
    error = np.where(testable, np.sqrt(variances / (rows - 3)), np.inf)
    return PairTests(estimate, error, np.where(testable, 2 * stdtr(rows - 2, -t), 1.0))


def _scores(X: ndarray, method: str, centred: bool, weights: ndarray | None) -> ndarray:
    if centred:
        return moments.ratio(X, moments.deviations(X, True, weights))
    if method in _RANKS:
        frame = pd.DataFrame(X)
        X = ndtri((frame.rank() / (frame.count() + 1)).to_numpy())
    return moments.standardised(X, weights)
