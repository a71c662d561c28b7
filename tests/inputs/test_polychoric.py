import numpy as np
import pytest
from scipy import optimize, stats

import lbo
from lbo.inputs.moments import unit_diagonal

DRAW = lbo.datasets.sample("toeplitz", p=4, n=600, seed=0, rho=-0.75)


def correlations(X, **settings):
    return unit_diagonal(lbo.input_covariance(X, "polychoric", **settings))


def thresholds(item):
    shares = np.unique(item[~np.isnan(item)], return_counts=True)[1].cumsum()
    return np.r_[-9, stats.norm.ppf(shares[:-1] / shares[-1]), 9]


def test_it_maximises_the_likelihood_of_the_table():
    x, y = np.digitize(DRAW.X[:, 0], [-1, 0.2, 0.5]) * 1.0, np.digitize(DRAW.X[:, 1], [0, 1]) * 1.0
    x[::7] = np.nan
    a, b, seen = thresholds(x), thresholds(y), ~np.isnan(x)
    cells, counts = np.unique(np.c_[x, y][seen].astype(int), axis=0, return_counts=True)

    def loss(rho):
        law = stats.multivariate_normal(cov=[[1, rho], [rho, 1]])
        masses = [law.cdf([a[i + 1], b[j + 1]], lower_limit=[a[i], b[j]]) for i, j in cells]
        return -counts @ np.log(masses)

    expected = optimize.minimize_scalar(loss, bounds=(-0.9, 0)).x
    assert correlations(np.c_[x, y])[0, 1] == pytest.approx(expected, abs=1e-4)


def test_a_median_split_has_a_closed_form():
    X = np.repeat([[0, 0], [1, 1], [0, 1], [1, 0]], [40, 40, 10, 10], 0)
    assert correlations(X)[0, 1] == pytest.approx(np.sin(2 * np.pi * (0.4 - 0.25)), abs=1e-6)


def test_mixed_columns_give_the_correlations_behind_them():
    draw = lbo.datasets.sample("toeplitz", p=4, n=20_000, seed=0, rho=0.7)
    X = np.c_[draw.X[:, 0] > 0.8, 10 * np.digitize(draw.X[:, 1], [-1, 0]), 5 * draw.X[:, 2:]]
    assert np.abs(np.corrcoef(X.T) - draw.truth).max() > 0.2
    np.testing.assert_allclose(correlations(X), draw.truth, atol=0.02)


def test_rare_answers_that_never_meet_are_not_opposites_but_copies_agree():
    X = np.zeros((200, 3))
    X[:4, 0] = X[4:8, 1] = X[:4, 2] = 1
    assert abs(correlations(X)[0, 1]) < 0.4
    assert correlations(X)[0, 2] > 0.95


def test_weights_are_repeated_rows():
    X, weights = np.c_[np.digitize(DRAW.X[:, :3], [-1, 0, 1]), DRAW.X[:, 3]], np.arange(600) % 3 + 1
    np.testing.assert_allclose(
        correlations(X, sample_weight=weights), correlations(X.repeat(weights, 0)), atol=1e-5
    )
