"""The test of one pair in a table that has ratings or yes/no items.

The answers of a Gaussian chain are not themselves a chain, so the test is of the variables behind
them. Given a set C, no link means that a pair's correlation ρ is ρ₀ = R_iC R_CC⁻¹ R_Cj. Two items
get the likelihood ratio of ρ₀ in their own cross-table, which unlike a Wald test survives rare
answers. Since ρ₀ is estimated too, that is multiplied by var(ρ)/var(ρ − ρ₀).

A column such as a person's sex may also act as it is, with nothing continuous behind it. So a link
must show among the answers themselves too, and a pair gets the larger of the two p-values.
"""

import math
from collections.abc import Iterator
from copy import copy
from typing import Self

import numpy as np
from numpy import ndarray
from scipy.special import ndtr, ndtri

from lbo.estimators.inference import tails
from lbo.estimators.inference.errors import MISSED_IN_INTERVALS, MISSED_IN_TESTS, Evidence, t_tests
from lbo.estimators.inference.gaps import despite_gaps
from lbo.estimators.inference.influence import Influences
from lbo.estimators.inference.neighbourhoods import Neighbours, from_pairs
from lbo.estimators.inference.procedure import PairTests
from lbo.estimators.inference.regressions import partial_correlations, residual_weights
from lbo.inputs import moments
from lbo.inputs.dependence import variance_inflation
from lbo.inputs.polychoric import FEWEST_TIED, MOST_LEVELS, Polychoric, ordinal_columns
from lbo.problems.memory import require_room

# A value that this share of the rows have hides about as much as a level does.
_HEAVY_TIE = 0.05
# Rounding hides much of a link, so the search starts from more pairs than it does for measurements.
_STARTING_RATE = 0.5
# A correlation is plain if its t² is this many times log p, as a neighbour's must be.
_PLAIN = 3.4
# A noisy R need not be definite, and can then give correlations beyond ±1.
_LARGEST, _LEAST_VARIANCE = 0.99, 1e-6
# A round looks up about so many influences at most, which takes seconds, by taking the variances
# from a sample of the rows. That sample is never smaller than the tables that were measured.
_MOST_INFLUENCES, _FEWEST_SAMPLED = 2e9, 1000
# Among so many pairs, Benjamini and Hochberg's rule keeps no p-value above this at usual rates.
_MAY_PASS = 0.02
# Among more columns than this, the cross-tables of the pairs that cannot pass take the most time.
_MOST_UNSCREENED = 100
# So many influences on each error are held at once, which keeps them in the processor's cache.
_IN_A_BATCH = 1 << 17
_REACH = float(ndtri(0.975))


class OrdinalEvidence:
    """The polychoric correlations of a table, and what their sampling error depends on.

    `R` holds the plain correlations of the answers. Neighbours are sought in it, since its entries
    are about equally precise however rare the answers are.
    """

    def __init__(self, X: ndarray, weights: ndarray | None, start: ndarray | None = None) -> None:
        """`start` is a guess at the polychoric correlations."""
        self.polychoric = Polychoric(_on_normal_scale(X, weights), weights, start)
        require_room(len(self.polychoric.items.codes), (self.polychoric.items.levels + 1) ** 2 / 4)
        self.influences = Influences.of(self.polychoric, weights)
        self.counts = moments.pair_counts(X, weights)
        self.scores = moments.standardised(self.polychoric.answers, weights)
        self.answers = despite_gaps(
            Evidence(self.polychoric.answers_R, self.counts, self.scores, "polychoric", weights)
        )
        self.R = self.answers.R
        # A correlation near zero is as precise as that of so many rows of continuous values.
        reliability = self.polychoric.attenuation**2
        self.latent_rows = self.answers.independent_rows * np.outer(reliability, reliability)
        self.bias = 0.0

    def with_neighbours(self, starting_rate: float = _STARTING_RATE) -> tuple[Self, Neighbours]:
        """This evidence, and what each variable is to be given.

        A coarse item may predict the other answers badly although the variable behind it is their
        hub. So of the columns that plainly correlate with one, the closest behind them is added.
        """
        p = len(self.R)
        is_plain = self.R**2 * self.answers.independent_rows > _PLAIN * math.log(p)
        sizes = np.abs(self.polychoric.R) * (is_plain & ~np.eye(p, dtype=bool))
        linked = np.flatnonzero(sizes.any(1))
        closest = from_pairs(linked, sizes.argmax(1)[linked], p)
        neighbours = self.answers.searched(starting_rate) + closest
        searched = copy(self)
        searched.bias = self.answers.bias_given(neighbours)
        return searched, neighbours

    def marginal_errors(self) -> ndarray:
        """Those of R's own entries."""
        return self.answers.marginal_errors()

    @property
    def search_rows(self) -> float:
        """As in `Evidence`. Rounding blurs both variables of a pair, and their neighbours too."""
        return self.answers.search_rows * float(np.median(self.polychoric.attenuation**2)) ** 3

    def test_pairs(
        self, neighbours: Neighbours | None, i: ndarray, j: ndarray, may_miss: bool = True
    ) -> PairTests:
        """The test of each pair (i[k], j[k]), as in `Evidence.test_pairs`."""
        assert neighbours is not None
        unit = residual_weights(self.R, neighbours)
        residuals = tails.residuals_of(self.scores, unit)
        dependence = np.broadcast_to(variance_inflation(residuals), self.R.shape)[i, j]
        plain, given = partial_correlations(self.R, neighbours, i, j)
        missed = may_miss * math.log(len(self.R)) / np.maximum(self.latent_rows[i, j], 1)
        widened = 1 + MISSED_IN_TESTS * missed + may_miss * self.bias**2
        of_answers = t_tests(plain, self.counts[i, j] / dependence - given, widened)
        estimate, error, z = self._test_all_latent(neighbours, i, j, given, of_answers)
        # Neither a likelihood ratio nor a sandwich counts degrees of freedom.
        left = np.maximum(self.counts[i, j] - given - 3, 1) / np.maximum(self.counts[i, j], 1)
        z *= np.sqrt(left / (dependence * widened))

        p_value = np.maximum(2 * ndtr(-np.abs(z)), of_answers.p_value)
        p_value[z * of_answers.estimate <= 0] = 1
        # In few rows a sandwich can fall short by chance.
        least = (1 - estimate**2) / np.sqrt(np.maximum(self.latent_rows[i, j], 1))
        error = np.maximum(error * np.sqrt(dependence), least) / np.sqrt(left)
        errors = _sided_errors(estimate, error, z)
        errors = np.hypot(errors, MISSED_IN_INTERVALS * missed)
        return PairTests(estimate, np.where(np.isinf(of_answers.error), np.inf, errors), p_value)

    def _test_all_latent(
        self, neighbours: Neighbours, i: ndarray, j: ndarray, given: ndarray, of_answers: PairTests
    ) -> tuple[ndarray, ndarray, ndarray]:
        """As `_test_latent`, within a budget. `given` are the sizes of the conditioning sets.

        In a large table, a pair whose answers rule out an edge keeps their figures, corrected for
        attenuation. To first order that is right for a pair without a link.
        """
        attenuation = self.polychoric.attenuation[i] * self.polychoric.attenuation[j]
        estimate = np.clip(of_answers.estimate / attenuation, -_LARGEST, _LARGEST)
        error = np.maximum(self.counts[i, j] - given - 3, 1) ** -0.5 / attenuation
        z, terms = estimate / error, (given + 2) ** 2 / 2
        is_large = terms.sum() * min(len(self.scores), _FEWEST_SAMPLED) > _MOST_INFLUENCES
        is_screened = is_large or len(self.R) > _MOST_UNSCREENED
        tested = np.flatnonzero(of_answers.p_value <= (_MAY_PASS if is_screened else 1))

        affordable = int(_MOST_INFLUENCES / max(terms[tested].sum(), 1))
        influences = self.influences.of_sample(max(affordable, _FEWEST_SAMPLED))
        lines = max(_IN_A_BATCH // len(influences.weights), 1)
        sets = _with_conditioning_sets(neighbours, i[tested], j[tested], given[tested], lines)
        for some, members in sets:
            at = tested[some]
            estimate[at], error[at], z[at] = self._test_latent(influences, members)
        return estimate, error, z

    def _test_latent(
        self, influences: Influences, members: ndarray
    ) -> tuple[ndarray, ndarray, ndarray]:
        """The partial correlation of each line's first two `members`, its error, and its z."""
        i, j = members.T[:2]
        R = self.polychoric.R[members[:, :, None], members[:, None, :]]
        ridge = _LEAST_VARIANCE * np.eye(members.shape[1] - 2)
        slopes = np.linalg.solve(R[:, 2:, 2:] + ridge, R[:, 2:, :2])
        explained = R[:, :2, 2:] @ slopes
        psi = influences.on_residuals(members, slopes)
        z = _z_scores(influences, members, R[:, 0, 1], explained[:, 0, 1], psi[:, 0])

        own = influences.on_correlation(members)
        psi[:, 0] += own
        covariances = influences.covariances(psi)
        # Answers that never met look certain, since no row shows what their meeting would add.
        covariances[:, 0, 0] += np.maximum(influences.expected[i, j] - influences.total(own**2), 0)
        estimate, error = _correlation(R[:, :2, :2] - explained, covariances)
        return estimate, error, z


def _z_scores(
    influences: Influences, members: ndarray, rho: ndarray, null: ndarray, minus_psi0: ndarray
) -> ndarray:
    """The signed roots of the statistics. `minus_psi0` are the influences on −ρ₀."""
    possible = np.clip(null, -_LARGEST, _LARGEST)
    # At the estimate itself, an empty cell would make the pair's own variance seem small.
    psi = influences.on_correlation(members, (rho + possible) / 2)
    squares = (rho - null) ** 2
    tables = influences.pairs.table_of[members[:, 0], members[:, 1]]
    items, likelihood = tables >= 0, influences.cross_tables.log_likelihood
    gain = likelihood(tables[items], rho[items]) - likelihood(tables[items], possible[items])
    squares[items] = 2 * np.maximum(gain, 0) * influences.total(psi**2)[items]
    variance = influences.covariances((psi + minus_psi0)[:, None])[:, 0, 0]
    return np.sign(rho - null) * np.sqrt(squares / np.where(variance > 0, variance, np.inf))


def _correlation(residuals: ndarray, covariances: ndarray) -> tuple[ndarray, ndarray]:
    """That of each 2 × 2 covariance matrix, and its standard error by the delta method.

    `covariances` are those of the errors in the off-diagonal entry and the two diagonal ones.
    """
    variances, noise = residuals[:, [0, 1], [0, 1]], covariances[:, [1, 2], [1, 2]]
    # A variance may come out at or below zero. This lifts zero to one standard error, and leaves
    # a variance nearly as it is if it is several of them.
    variances = np.maximum((variances + np.sqrt(variances**2 + 4 * noise)) / 2, _LEAST_VARIANCE)
    scale = np.sqrt(variances.prod(1))
    estimate = np.clip(residuals[:, 0, 1] / scale, -_LARGEST, _LARGEST)
    slopes = np.column_stack([1 / scale, -estimate[:, None] / (2 * variances)])
    variance = np.einsum("ka,kab,kb->k", slopes, covariances, slopes)
    return estimate, np.sqrt(np.maximum(variance, 0))


def _sided_errors(estimate: ndarray, error: ndarray, z: ndarray) -> ndarray:
    """On Fisher's scale, below and above. If z rejects zero, the 95% interval leaves zero out.

    A link can be beyond doubt although its size is not, because the neighbours leave the two
    variables little variance. Fisher's scale alone would then give nearly all of −1 to 1.
    """
    size, outward = np.abs(estimate), error / (1 - estimate**2)
    # The test alone bounds the covariance. Half of that bound leaves room for the variances.
    nearest = size * (1 - _REACH / np.maximum(np.abs(z), _REACH)) / 2
    by_test = (np.arctanh(size) - np.arctanh(nearest)) / _REACH
    inward = np.where(np.abs(z) > _REACH, np.minimum(outward, by_test), outward)
    return np.where(estimate > 0, [inward, outward], [outward, inward])


def _with_conditioning_sets(
    neighbours: Neighbours, i: ndarray, j: ndarray, sizes: ndarray, lines: int
) -> Iterator[tuple[ndarray, ndarray]]:
    """The positions of some pairs whose sets have one size, and a line of i, j and set for each."""
    is_neighbour = neighbours.toarray()
    for size in np.unique(sizes):
        alike = np.flatnonzero(sizes == size)
        for some in np.split(alike, range(lines, len(alike), lines)):
            pairs = np.column_stack([i[some], j[some]]).astype(np.int64)
            given = is_neighbour[pairs].any(1)
            np.put_along_axis(given, pairs, False, 1)
            sets = np.flatnonzero(given).reshape(len(some), size) % len(is_neighbour)
            yield some, np.hstack([pairs, sets])


def _on_normal_scale(X: ndarray, weights: ndarray | None) -> ndarray:
    """Normal scores for each column that is no item. One with heavy ties becomes an item."""
    X = X.copy()
    for j in np.flatnonzero(~ordinal_columns(X)):
        seen = ~np.isnan(X[:, j])
        _, codes, counts = np.unique(X[seen, j], return_inverse=True, return_counts=True)
        totals = counts if weights is None else np.bincount(codes, weights[seen])
        margin = 0.5 / len(X)
        below = np.clip((totals.cumsum() - totals / 2) / totals.sum(), margin, 1 - margin)
        is_tied = counts.max(initial=0) >= max(_HEAVY_TIE * len(codes), FEWEST_TIED)
        X[seen, j] = (np.floor(MOST_LEVELS * below) if is_tied else ndtri(below))[codes]
    return X
