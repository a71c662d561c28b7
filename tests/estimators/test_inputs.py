import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import lbo
from lbo.inputs import covariances as inputs

ROBUST = ["spearman", "kendall", "huber", "median_of_means"]


def table(n=60, holes=0.0):
    X = np.round(lbo.datasets.sample("toeplitz", p=4, n=n, seed=1, rho=0.7).X, 1) + 3
    X[np.random.default_rng(0).random(X.shape) < holes] = np.nan
    return X


def correlations(S):
    return S / np.sqrt(np.outer(np.diag(S), np.diag(S)))


@pytest.mark.parametrize("holes", [0, 0.2])
def test_each_entry_uses_the_rows_that_have_both_columns(holes):
    X = table(holes=holes)
    x, y = X[~np.isnan(X[:, :2]).any(1), :2].T
    assert lbo.input_covariance(X)[0, 1] == pytest.approx(np.cov(x, y, bias=True)[0, 1])
    rho, tau = stats.spearmanr(x, y).statistic, stats.kendalltau(x, y).statistic
    spearman, kendall = (correlations(lbo.input_covariance(X, name)) for name in ROBUST[:2])
    assert spearman[0, 1] == pytest.approx(2 * np.sin(np.pi * rho / 6))
    assert kendall[0, 1] == pytest.approx(np.sin(np.pi * tau / 2))


def test_both_ways_to_kendall_agree(monkeypatch):
    X = table(holes=0.1)
    by_products = lbo.input_covariance(X, "kendall")
    monkeypatch.setattr(inputs, "_KENDALL_BY_SORTING", 0)
    np.testing.assert_allclose(lbo.input_covariance(X, "kendall"), by_products)


def test_huber_solves_its_estimating_equation():
    X = np.random.default_rng(0).standard_t(2, (200, 2))
    scales = np.quantile(np.abs(X), 0.9, axis=0) / 1.645
    cutoff, products = np.sqrt(200 / np.log(4)) * scales.prod(), X[:, 0] * X[:, 1]
    root = optimize.brentq(lambda m: np.clip(products - m, -cutoff, cutoff).sum(), -9, 9)
    assert abs(root - products.mean()) > 0.01
    assert lbo.input_covariance(X, "huber", True)[0, 1] == pytest.approx(root, abs=1e-7)


@pytest.mark.parametrize("method", ROBUST)
def test_robust_inputs_survive_a_wild_row(method):
    draw = lbo.datasets.sample("toeplitz", p=5, n=2000, seed=0, rho=0.6)
    X = np.vstack([draw.X, [1e4, -1e4, 1e4, -1e4, 1e4]])
    assert np.abs(correlations(lbo.input_covariance(X)) - draw.truth).max() > 1
    assert np.abs(correlations(lbo.input_covariance(X, method)) - draw.truth).max() < 0.1


@pytest.mark.parametrize("method", ["pearson", *ROBUST])
def test_inputs_follow_units_and_ignore_shifts(method):
    X, units = table(holes=0.1), np.array([1e-6, 1, 30, 1e5])
    moved = lbo.input_covariance(pd.DataFrame((X + 7) * units), method)
    np.testing.assert_allclose(
        moved / np.outer(units, units), lbo.input_covariance(X, method), 1e-6
    )


def test_an_unknown_method_lists_the_known():
    with pytest.raises(ValueError, match="'mcd'.*kendall"):
        lbo.input_covariance(table(), "mcd")
