"""The standard error of each partial correlation, on Fisher's scale.

For n independent Gaussian rows its square is 1/n. Heavy tails, ranks, dependent rows and missing
values each raise it, and none is allowed to lower it: an estimate of a variance that falls short
by chance is what makes a false edge.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import polygamma, stdtr

from lbo.estimators.inference.neighbourhoods import Neighbours, find_neighbours
from lbo.estimators.inference.procedure import PairTests
from lbo.estimators.inference.regressions import partial_correlations, residual_weights
from lbo.estimators.samples import Samples
from lbo.inputs import moments
from lbo.inputs.dependence import variance_inflation

METHODS = ("pearson", "spearman", "kendall", "polychoric", "compositional")
LARGEST = 1 - 1e-9
# From this many rows a variable, each pair is tested given all the others. That costs a tenth of
# the rows at most, and then the tests do not need the network to be sparse.
_ROWS_TO_INVERT = 10
# The most give the variance that missing values add to within a tenth. The rest of it is exact,
# so the fewest do where no pair lacks more than a twentieth of the rows.
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 20, 200
# Rows are tempered if the variance of their log sizes exceeds a Gaussian's by two standard
# errors and this much more, which is that of a t with about 40 degrees of freedom.
_LEAST_EXCESS = 0.05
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
        Columns whose products vary as R's entries do. Ranks lose some of their Gaussian
        variable, which shows as a variance above 1.
    """

    R: ndarray
    counts: ndarray
    scores: ndarray | None = None
    method: str = "pearson"
    weights: ndarray | None = None
    centred: bool = False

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
        if method == "pearson" and np.isnan(X).any():
            R = moments.pairwise_correlation(X, centred, weights)
        scores = _scores(X, method, centred, weights)
        # Finding what the log-ratios hide adds noise to each entry, the less the more parts.
        counts = samples.counts / (1 + 3 / len(R)) if method == "compositional" else samples.counts
        return cls(R, counts, scores, method, weights, centred)

    @property
    def is_gram_matrix(self) -> bool:
        """Whether every entry of R is a mean of products over the same rows."""
        return self.method == "pearson" and not self._has_gaps

    @property
    def _has_gaps(self) -> bool:
        return self.scores is not None and bool(np.isnan(self.scores).any())

    @cached_property
    def independent_rows(self) -> ndarray:
        """How many independent rows each entry of R is worth."""
        return self.counts if self.scores is None else self.counts / variance_inflation(self.scores)

    def with_neighbours(self) -> tuple[Self, Neighbours | None]:
        """This evidence with its wild rows tempered, and what each variable is to be given."""
        if self._is_invertible:
            return self._tempered(), None
        neighbours = find_neighbours(self.R, self.marginal_errors() ** -2)
        unit = residual_weights(self.R, neighbours)
        calmer = self._tempered(unit @ unit.T)
        if calmer is not self:
            neighbours = find_neighbours(calmer.R, calmer.marginal_errors() ** -2)
        return calmer, neighbours

    def test_pairs(self, neighbours: Neighbours | None, i: ndarray, j: ndarray) -> PairTests:
        """The t test of each pair (i[k], j[k]), given the neighbours of either."""
        estimate, given = partial_correlations(self.R, neighbours, i, j)
        rows, variances = self._allowances(residual_weights(self.R, neighbours))
        return t_tests(estimate, rows[i, j] - given, variances[i, j])

    @property
    def _is_invertible(self) -> bool:
        p, n = len(self.R), self.independent_rows.min()
        if n < _ROWS_TO_INVERT * p:
            return False
        # Entries that are estimated one by one have errors that can swamp a small eigenvalue.
        least = 1e-4 if self.is_gram_matrix else math.sqrt(p / n) / 4
        return bool(np.linalg.eigvalsh(self.R)[0] > least)

    def _tempered(self, precision: ndarray | None = None) -> Self:
        """With rows that are wild throughout scaled down, as a multivariate t weighs them.

        That keeps the partial correlations of an elliptical distribution, and estimates them far
        better. Rows are measured by `precision`, or else by R⁻¹ as it settles. The result is
        this very object if their sizes vary about as a Gaussian's do.
        """
        if self.scores is None or self.method != "pearson":
            return self
        result, units = self, np.ones(len(self.R))
        for _ in range(_TEMPERING_ROUNDS if precision is None else 1):
            metric = np.linalg.inv(result.R) if precision is None else precision
            found = _student_weights(self.scores / units, metric)
            if found is None:
                break
            (shares, cost), scores = found, self.scores
            if not self.centred:
                weights = shares if self.weights is None else shares * self.weights
                scores = scores - moments.column_means(scores, weights)
            scores = scores * np.sqrt(shares)[:, None]
            units = moments.deviations(scores, True, self.weights)
            units[units == 0] = 1
            R = moments.pairwise_correlation(scores, True, self.weights)
            if precision is None and np.linalg.eigvalsh(R)[0] <= 1e-9:
                break
            result = replace(self, R=R, scores=scores / units, counts=self.counts / cost)
        return result

    def marginal_errors(self) -> ndarray:
        """Those of R's own entries."""
        variances = 1.0 if self.scores is None else self._inflation(self.scores, None)
        return np.sqrt(variances / np.maximum(self.independent_rows, 1))

    def _allowances(self, unit: ndarray) -> tuple[ndarray, ndarray]:
        """Each pair's rows, and its variance over that of so many Gaussian rows.

        The columns of `unit` make the variables' residuals.
        """
        if self.scores is None:
            return self.counts, np.broadcast_to(1.0, self.R.shape)
        rows = self.counts
        if self._has_gaps:
            rows = np.minimum(rows, self._rows_despite_gaps(unit))
        residuals = np.nan_to_num(self.scores) @ unit
        residuals[np.isnan(self.scores)] = np.nan
        return rows / variance_inflation(residuals), self._inflation(residuals, unit)

    def _inflation(self, residuals: ndarray, unit: ndarray | None) -> ndarray:
        """The variance over that of Gaussian rows. None stands for the identity."""
        assert self.scores is not None
        noise = np.maximum(moments.column_means(self.scores**2, self.weights) - 1, 0)
        blur = 1 + (noise if unit is None else noise @ unit**2)
        return np.outer(blur, blur) * self._kurtosis(residuals)

    def _kurtosis(self, residuals: ndarray) -> ndarray:
        """1, plus the mean square of each pair's products beyond the 1 + 2ρ² of Gaussian rows."""
        weights = np.ones(len(residuals)) if self.weights is None else self.weights**2
        filled = np.nan_to_num(residuals)
        squares = filled**2
        if self._has_gaps:
            present = (~np.isnan(residuals)).astype(float)
            sums, rows = (moments.products(A, present, weights) for A in (squares, present))
        else:
            sums, rows = (weights @ squares)[:, None], weights.sum()
        fourth, second = (moments.products(A, A, weights) for A in (squares, filled))
        kurtosis = moments.ratio(rows * fourth - 2 * second**2, sums * sums.T)
        # Heavy tails are mostly shared, and one pair's rows may happen not to show them.
        return np.maximum(kurtosis, max(np.median(kurtosis), 1))

    def _rows_despite_gaps(self, unit: ndarray) -> ndarray:
        """How many complete rows would be as good as the table with its missing values.

        A partial correlation draws on its neighbours' entries too, each from other rows. Gaussian
        tables with the same gaps show how far that moves it from its value without them.
        """
        assert self.scores is not None
        (n, p), rng = self.scores.shape, np.random.default_rng(0)
        values, vectors = np.linalg.eigh(self.R)
        root = (vectors * np.sqrt(np.maximum(values, 0))).T
        root /= np.linalg.norm(root, axis=0)
        truth = root.T @ root
        weights = np.ones(n) if self.weights is None else self.weights
        root, truth, rho, unit, scale, present = (
            np.asarray(A, np.float32)
            for A in (
                root,
                truth,
                -moments.unit_diagonal(unit.T @ truth @ unit),
                unit,
                np.sqrt(weights / n)[:, None],
                ~np.isnan(self.scores),
            )
        )
        shares, added = moments.products(present * scale, present * scale), np.zeros((p, p))
        simulations = _FEWEST_SIMULATIONS if shares.min() > 0.95 else _MOST_SIMULATIONS
        for _ in range(simulations):
            whole = rng.standard_normal((n, p), np.float32) @ root * scale
            seen = whole * present
            # To first order: what the gaps do to the variances, to the correlations, and then to
            # the partial correlations.
            squares = moments.ratio((seen**2).T @ present, shares) - np.sum(whole**2, 0)[:, None]
            change = moments.ratio(seen.T @ seen, shares) - whole.T @ whole
            change = unit.T @ (change - truth * (squares + squares.T) / 2) @ unit
            added += (change + rho * (np.diag(change)[:, None] + np.diag(change)) / 2) ** 2
        added /= simulations * np.maximum(1 - rho**2, 1e-6) ** 2
        return 1 / (1 / moments.effective_rows(n, self.weights) + added)


def t_tests(estimate: ndarray, rows: ndarray, variances: ndarray) -> PairTests:
    """Of correlations that vary `variances` times as much as those of so many Gaussian `rows`."""
    testable = (rows > 3) & ~np.isnan(estimate)
    estimate = np.clip(np.nan_to_num(estimate), -LARGEST, LARGEST)
    rows = np.where(testable, rows, 4)
    t = np.abs(estimate) * np.sqrt((rows - 2) / (variances * (1 - estimate**2)))
    error = np.where(testable, np.sqrt(variances / (rows - 3)), np.inf)
    return PairTests(estimate, error, np.where(testable, 2 * stdtr(rows - 2, -t), 1.0))


def _student_weights(scores: ndarray, precision: ndarray) -> tuple[ndarray, float] | None:
    """A multivariate t's weight for each row, and its estimates' variance over a Gaussian's."""
    filled, seen = np.nan_to_num(scores), (~np.isnan(scores)).sum(1)
    sizes = np.sum(filled @ precision * filled, 1) / seen
    typical = np.median(sizes)
    if not typical > 0:
        return None
    # A row at the very centre has no logarithm, and is no sign of a heavy tail.
    sizes = np.maximum(sizes / typical, 0.01)
    gaussian = polygamma(1, seen / 2).mean() * (1 + 2 * math.sqrt(6 / len(sizes)))
    excess = np.var(np.log(sizes)) - gaussian
    if excess < _LEAST_EXCESS:
        return None
    # The logarithm of a χ² with ν degrees of freedom has a variance of about 2/(ν − 1).
    freedom = 1 + 2 / excess
    return (freedom + seen) / (freedom + seen * sizes), 1 + 2 / (freedom + seen.mean())


def _scores(X: ndarray, method: str, centred: bool, weights: ndarray | None) -> ndarray:
    if centred:
        return moments.ratio(X, moments.deviations(X, True, weights))
    if method not in ("spearman", "kendall"):
        return moments.standardised(X, weights)
    frame = pd.DataFrame(X)
    ranks, seen = frame.rank().to_numpy(), frame.count().to_numpy()
    if method == "spearman":
        return moments.standardised(ranks) * math.sqrt(math.pi / 3)
    # Ties make τ-b noisier: it divides by the share of the pairs of rows that are not tied.
    ties = (frame.rank(method="max") - frame.rank(method="min")).mean().to_numpy()
    untied = 1 - moments.ratio(ties, seen - 1)
    return moments.ratio(math.sqrt(math.pi) * (2 * ranks - 1 - seen), seen * np.sqrt(untied))
