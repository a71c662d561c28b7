"""The test of one pair of continuous variables, and the standard error of its estimate.

On Fisher's scale, and for n independent Gaussian rows, the error's square is 1/n. Heavy tails,
ranks, dependent rows and missing values each raise it, and none is allowed to lower it: an
estimate of a variance that falls short by chance is what makes a false edge.
"""

import math
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import ndtri, stdtr

from lbo.estimators.inference import regressions, tails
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
# That test needs so many rows to spare. With fewer, one chance direction makes many pairs pass.
_SPARE_ROWS = 20
# If that gives a variable more edges than this on average, the network is not sparse, and that
# test stands.
_DENSE_DEGREE = 24
# Neighbours too weak to be found leave a bias of the order log(p)/n. In these units: the share
# that it adds to the variance of a pair without a link, and its size for a pair with one.
MISSED_IN_TESTS, MISSED_IN_INTERVALS = 0.7, 1.5
# More were missed if the residuals correlate with the other variables beyond chance. In simulations
# the bias was about this many times the excess of their mean z², and up to so many standard errors.
_BIAS_BY_EXCESS, _LARGEST_BIAS = 1.4, 0.7
# So many residuals give that mean.
_SAMPLED_RESIDUALS = 256
# A normal score misses its Gaussian variable by a variance of about this over the rows.
_RANK_NOISE = 1.0
# Normal scores are not tempered, so wild rows give their products a longer tail than their variance
# says. This margin on the excess variance allows for that.
_RANK_MARGIN = 1.25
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
    least_bias : float
        What the intervals allow for, on Fisher's scale, however many rows there are.
    bias : float
        What the tests allow for, in standard errors, since the search left links unexplained.
    """

    R: ndarray
    counts: ndarray
    scores: ndarray | None = None
    method: str = "pearson"
    weights: ndarray | None = None
    centred: bool = False
    among: int | None = None
    least_bias: float = 0.0
    bias: float = 0.0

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
        scores = scores_of(X, method, centred, weights)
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
        if calmer is not self:
            neighbours = calmer.searched(starting_rate)
        searched = copy(calmer)  # Unlike `replace`, this keeps the cached properties.
        object.__setattr__(searched, "bias", calmer.bias_given(neighbours))
        return searched, neighbours

    def test_pairs(
        self, neighbours: Neighbours | None, i: ndarray, j: ndarray, may_miss: bool = True
    ) -> PairTests:
        """The t test of each pair (i[k], j[k]), given the neighbours of either.

        With `may_miss`, it allows for the bias from neighbours that were too weak to be found.
        """
        if not len(i):
            return PairTests(*np.empty((3, 0)))
        estimate, given = regressions.partial_correlations(self.R, neighbours, i, j)
        unit = regressions.residual_weights(self.R, neighbours)
        estimate, rows = self._in_own_rows(estimate, unit, i, j)
        dependence, variances, least_error = self._allowances(unit, i, j)
        missed, bias = 0.0, 0.0
        if may_miss and neighbours is not None:
            searched_rows = np.maximum(self.counts[i, j] / np.median(self._dependence), 1)
            missed = math.log(self.among or len(self.R)) * variances / searched_rows
            bias = self.bias
        widened = variances * (1 + MISSED_IN_TESTS * missed + bias**2)
        tests = t_tests(estimate, rows / dependence - given, widened)
        allowed = np.hypot(MISSED_IN_INTERVALS * missed, may_miss * self.least_bias)
        return tests._replace(error=np.hypot(np.maximum(tests.error, least_error), allowed))

    def bias_given(self, neighbours: Neighbours) -> float:
        """The `bias`, from how far the residuals still correlate with the other variables."""
        p = len(self.R)
        some = np.arange(0, p, math.ceil(p / _SAMPLED_RESIDUALS))
        unit = regressions.residual_weights(self.R, neighbours)[:, some]
        squares = (unit.T @ self.R / self.marginal_errors()[some]) ** 2
        squares[unit.T != 0] = 1  # Those of the variable itself and its neighbours tell nothing.
        return float(np.clip(_BIAS_BY_EXCESS * (squares.mean() - 1), 0, _LARGEST_BIAS))

    def marginal_errors(self) -> ndarray:
        """Those of R's own entries."""
        return self._marginal_errors

    @property
    def search_rows(self) -> float:
        """The independent Gaussian rows that the table is worth to the search for neighbours."""
        return float(np.median(self.marginal_errors()) ** -2)

    @cached_property
    def _marginal_errors(self) -> ndarray:
        variances = 1.0 if self.scores is None else tails.kurtosis(self.scores, self.weights)
        return np.sqrt(variances / np.maximum(self.independent_rows, 1))

    @cached_property
    def independent_rows(self) -> ndarray:
        """How many independent rows each entry of R is worth."""
        return self.counts / self._dependence

    @cached_property
    def _dependence(self) -> ndarray | float:
        return 1.0 if self.scores is None else variance_inflation(self.scores)

    @cached_property
    def _is_invertible(self) -> bool:
        p = len(self.R)
        has_rows = np.median(self.independent_rows) >= p + min(_SPARE_ROWS, 2 * p)
        return bool(has_rows and np.linalg.eigvalsh(self.R)[0] > 1e-8)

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
        # Each pair's dependence is a noisy figure, by which a leaf could seem to beat its hub.
        rows = self.marginal_errors() ** -2 * self._dependence / np.median(self._dependence)
        return find_neighbours(self.R, rows, known=known)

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
            return self if found is None else self.weighed(*found)[0]
        result, units = self, np.ones(len(self.R))
        for _ in range(_TEMPERING_ROUNDS):
            whitening = np.linalg.cholesky(np.linalg.inv(result.R))
            whitened = self._residuals(whitening / units[:, None])
            if (found := tails.student_weights(whitened)) is None:
                break
            calmer, units = self.weighed(*found)
            if np.linalg.eigvalsh(calmer.R)[0] <= 1e-9:
                break
            result = calmer
        return result

    def student_weights(self, neighbours: Neighbours) -> tuple[ndarray, float] | None:
        """Each row's share and their cost in variance, if some rows' residuals are wild."""
        if self.method != "pearson":
            return None
        unit = regressions.residual_weights(self.R, neighbours)
        return tails.student_weights(self._residuals(unit))

    def weighed(self, shares: ndarray, cost: float) -> tuple[Self, ndarray]:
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
        """What dependent rows and what tails multiply each pair's variance by, and its least error.

        The columns of `unit` make the variables' residuals.
        """
        if self.scores is None:
            return np.ones(len(i)), np.ones(len(i)), np.zeros(len(i))
        is_end = np.bincount(np.append(i, j), minlength=len(self.R)) > 0
        residuals = np.where(np.isnan(self.scores), np.nan, self._residuals(unit))[:, is_end]
        places = is_end.cumsum() - 1

        def of_pairs(figures: ndarray | float) -> ndarray:
            return np.broadcast_to(figures, (is_end.sum(),) * 2)[places[i], places[j]]

        variances = of_pairs(tails.kurtosis(residuals, self.weights))
        if self.method in _RANKS:
            blur = 1 + _RANK_NOISE / self.counts.diagonal() @ unit**2
            variances = (1 + _RANK_MARGIN * (variances - 1)) * blur[i] * blur[j]
        least_error = of_pairs(tails.least_errors(residuals, self.weights))
        return of_pairs(variance_inflation(residuals)), variances, least_error

    def _residuals(self, unit: ndarray) -> ndarray:
        """Only variances are taken from these, for which single precision is ample."""
        assert self.scores is not None
        return self.scores.astype(np.float32) @ unit.astype(np.float32)

    def _in_own_rows(
        self, estimate: ndarray, unit: ndarray, i: ndarray, j: ndarray
    ) -> tuple[ndarray, ndarray]:
        """Each pair's estimate in the rows that have both, and the complete rows that is worth."""
        return estimate, self.counts[i, j]


def t_tests(estimate: ndarray, rows: ndarray, variances: ndarray) -> PairTests:
    """Of correlations that vary `variances` times as much as those of so many Gaussian `rows`."""
    testable = (rows > 3) & ~np.isnan(estimate)
    estimate = np.clip(np.nan_to_num(estimate), -LARGEST, LARGEST)
    rows = np.where(testable, rows, 4)
    t = np.abs(estimate) * np.sqrt((rows - 2) / (variances * (1 - estimate**2)))
    error = np.where(testable, np.sqrt(variances / (rows - 3)), np.inf)
    return PairTests(estimate, error, np.where(testable, 2 * stdtr(rows - 2, -t), 1.0))


def scores_of(X: ndarray, method: str, centred: bool, weights: ndarray | None) -> ndarray:
    """The columns at a variance of 1, or their normal scores for a covariance of ranks."""
    if centred:
        return moments.ratio(X, moments.deviations(X, True, weights))
    if method in _RANKS:
        frame = pd.DataFrame(X)
        X = ndtri((frame.rank() / (frame.count() + 1)).to_numpy())
    return moments.standardised(X, weights)
