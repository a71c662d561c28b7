"""Inputs that are known to break this kind of software."""

import warnings

import numpy as np
import pandas as pd
import pytest

import lbo
from tests.conftest import ROOT
from tests.reference import correlation, covariance_gap, precision_gap

INDEFINITE = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
SIGNS = np.sign(INDEFINITE) - np.eye(3)


def normal(n, p, seed=0):
    return np.random.default_rng(seed).standard_normal((n, p))


def covariance(X):
    return np.cov(X, rowvar=False, bias=True)


def certified(S, penalty, **options):
    solution = lbo.solve(lbo.PrecisionProblem(S, penalty), **options)
    assert solution.converged
    assert precision_gap(S, penalty, solution) <= 1e-6
    return solution


def test_two_by_two():
    solution = certified(np.array([[6.0, 2], [2, 1]]), 0.1, tol=1e-12)
    np.testing.assert_allclose(solution.matrix, np.linalg.inv([[6, 1.9], [1.9, 1]]), 1e-6)


def test_a_negative_variance():
    with pytest.raises(ValueError, match="-61.*negative variance"):
        lbo.PrecisionProblem([[96, 12], [12, -61]], 0.1)


def test_an_indefinite_precision_problem():
    with pytest.raises(ValueError, match="unbounded.*larger penalty"):
        lbo.solve(lbo.PrecisionProblem(INDEFINITE, 0.1))
    inverse = np.linalg.inv(certified(INDEFINITE, 0.5, tol=1e-12).matrix)
    np.testing.assert_allclose(inverse, np.eye(3) + 0.4 * SIGNS, atol=1e-5)


def test_an_indefinite_covariance_problem():
    solution = lbo.solve(lbo.CovarianceProblem(INDEFINITE, 0.1, floor=0.03), tol=1e-10)
    np.testing.assert_allclose(solution.matrix, 1.21 * np.eye(3) + 0.59 * SIGNS, atol=1e-4)


@pytest.mark.parametrize(("n", "p", "penalty"), [(2, 5, 0.004), (10, 50, 0.02)])
@pytest.mark.parametrize("seed", range(3))
def test_very_few_samples_cold_and_warm(n, p, penalty, seed):
    S = covariance(normal(n, p, seed))
    certified(S, penalty)
    certified(S, penalty, init=certified(S, 0.9 * np.abs(np.triu(S, 1)).max()))


def test_khan_genes():
    X = pd.read_csv(ROOT / "data" / "khan.csv.gz").to_numpy()
    certified(np.corrcoef(X[:, np.argsort(-X.var(0))[:500]], rowvar=False), 0.1)


def test_returns_with_a_market_factor_and_unadjusted_splits():
    rng = np.random.default_rng(0)
    X = rng.standard_t(3, (400, 150)) + 2 * rng.standard_t(3, (400, 1))
    X[rng.integers(400, size=30), rng.integers(150, size=30)] = -60
    certified(np.corrcoef(X, rowvar=False), 0.02)


@pytest.mark.parametrize("unit", [1e-12, 1e6])
@pytest.mark.parametrize(
    ("problem", "power"), [(lbo.PrecisionProblem, -1), (lbo.CovarianceProblem, 1)]
)
def test_units(unit, problem, power):
    S = correlation(30, 12)
    plain, scaled = (lbo.solve(problem(c * S, c * 0.05), tol=1e-10).matrix for c in (1, unit))
    assert np.array_equal(plain != 0, scaled != 0)
    np.testing.assert_allclose(scaled / unit**power, plain, atol=1e-6)


def test_wild_scales_and_duplicate_columns():
    X = normal(40, 60)
    X[:, 30:40] = X[:, :10]
    X *= np.geomspace(1e-9, 1e10, 60)
    assert lbo.GraphicalLasso(0.1, standardize=True).fit(X).gap_ <= 1e-9
    certified(covariance(X), 0.1 * np.outer(X.std(0), X.std(0)) * (1 - np.eye(60)))
    with warnings.catch_warnings(record=True, action="always") as caught:
        raw = lbo.GraphicalLasso(0.1, max_iter=300).fit(X)
    assert raw.converged_ or "tandardise" in str(caught[0].message)
    assert np.linalg.eigvalsh(raw.precision_ * np.outer(X.std(0), X.std(0)))[0] > 0


@pytest.mark.parametrize("spacing", [np.linspace, np.geomspace])
def test_few_samples_in_unlike_units(spacing):
    S = covariance(normal(31, 100) * spacing(1, 1000, 100))
    assert certified(S, 0.1, max_iter=100).solver == "bcd"


@pytest.mark.parametrize("seed", range(3))
def test_eigenvalues_over_twelve_decades(seed):
    Q = np.linalg.qr(normal(15, 15, seed))[0]
    S = Q * np.geomspace(1e-8, 1e4, 15) @ Q.T
    certified((S + S.T) / 2, 0.01, max_iter=50)


def test_scales_that_float64_cannot_hold_get_a_status_and_not_a_false_refusal():
    X = normal(10, 30) * np.geomspace(1, 1e10, 30)
    with pytest.warns(lbo.ConvergenceWarning, match="Standardise"):
        solution = lbo.solve(lbo.PrecisionProblem(covariance(X), 0.1))
    assert solution.status == "ill_conditioned"
    np.testing.assert_allclose(np.diag(solution.matrix), 1 / X.var(0))


@pytest.mark.parametrize("problem", [lbo.PrecisionProblem, lbo.CovarianceProblem])
def test_a_tolerance_below_rounding(problem):
    with pytest.warns(lbo.ConvergenceWarning, match="below float64 rounding"):
        solution = lbo.solve(problem(correlation(30, 12), 0.05), tol=1e-20)
    assert -1e-12 <= solution.gap < 1e-11
    assert solution.n_iter < 500


@pytest.mark.parametrize("dtype", [np.float32, np.int16])
def test_narrow_types(dtype):
    X = (3000 * normal(50, 6)).astype(dtype)
    narrow, wide = (lbo.GraphicalLasso(1e5).fit(A).precision_ for A in (X, X.astype(float)))
    assert np.array_equal(narrow, wide)


def test_a_constant_column(frame):
    with pytest.raises(ValueError, match="Constant.*: flat"):
        lbo.GraphicalLasso().fit(frame.assign(flat=0.1))


def test_a_column_that_is_constant_in_one_fold(frame):
    clean = lbo.GraphicalLassoCV(standardize=True).fit(frame)
    with pytest.warns(UserWarning, match="Constant in a fold or subsample: rare"):
        fitted = lbo.GraphicalLassoCV(standardize=True).fit(frame.assign(rare=np.eye(120)[3]))
    assert np.isfinite(fitted.cv_results_["mean_test_score"]).all()
    assert 1 / 3 < fitted.alpha_ / clean.alpha_ < 3


def test_missing_values(frame):
    frame.loc[[3, 9], "b"] = frame.loc[[9, 20], "e"] = np.nan
    with pytest.raises(ValueError, match=r"b \(2\), e \(2\).*pairwise.*drop"):
        lbo.GraphicalLasso().fit(frame)
    dropped = lbo.GraphicalLasso(0.0, missing="drop").fit(frame)
    assert dropped.n_samples_ == 117
    np.testing.assert_allclose(dropped.covariance_, frame.dropna().cov(ddof=0), 1e-5)
    pairwise = lbo.GraphicalLasso(0.0, missing="pairwise").fit(frame)
    assert pairwise.covariance_[0, 1] == pytest.approx(
        frame[["a", "b"]].dropna().cov(ddof=0).iloc[0, 1]
    )


def test_a_covariance_where_samples_belong():
    with pytest.warns(UserWarning, match="precomputed"):
        lbo.GraphicalLasso().fit(correlation(8, 50))


@pytest.mark.parametrize(("alphas", "edge"), [([0.5, 0.4], "lower"), ([1e-3, 1e-4], "upper")])
def test_the_best_penalty_at_an_edge(alphas, edge):
    X = lbo.datasets.sample("toeplitz", p=15, n=40, seed=0, rho=0.7).X
    with pytest.warns(UserWarning, match=f"{edge} edge"):
        lbo.GraphicalLassoCV(alphas=alphas).fit(X)


def test_a_path_to_a_ten_thousandth():
    S = covariance(normal(20, 60))
    penalties = np.abs(np.triu(S, 1)).max() * np.geomspace(1, 1e-4, 9)
    path = lbo.solve_path(lbo.PrecisionProblem, S, penalties)
    assert [point.status for point in path] == ["converged"] * 9
    assert precision_gap(S, penalties[-1], path[-1].solution) <= 1e-6


def test_no_penalty():
    S = covariance(normal(100, 5))
    np.testing.assert_allclose(certified(S, 0).matrix, np.linalg.inv(S), atol=1e-12)
    with pytest.raises(ValueError, match="singular"):
        lbo.solve(lbo.PrecisionProblem(covariance(normal(5, 10)), 0))


def test_one_variable_and_a_penalty_above_everything():
    assert certified(np.array([[4.0]]), 0.1).matrix == 0.25
    S = 3 * correlation(80, 20)
    precision, sparse = certified(S, 3.0), lbo.solve(lbo.CovarianceProblem(S, 3.0))
    assert precision.n_iter == sparse.n_iter == 0
    np.testing.assert_allclose(precision.matrix, np.eye(80) / 3)
    assert covariance_gap(S, 3.0, sparse) < 1e-12
