"""For random sizes, ranks, scales and penalties, an answer is certified or honestly marked."""

import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lbo
from tests.reference import covariance_gap, precision_gap

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=60)


@st.composite
def tables(draw, fewest_rows=2):
    rng = np.random.default_rng(draw(st.integers(0, 2**32 - 1)))
    n, p = draw(st.integers(fewest_rows, 40)), draw(st.integers(1, 24))
    rank, spread = draw(st.integers(1, p)), draw(st.sampled_from([0, 0.3, 1]))
    X = rng.standard_t(4, (n, rank)) @ rng.standard_normal((rank, p))
    X += draw(st.sampled_from([0, 1e-3, 1])) * rng.standard_normal((n, p))
    return X * 10 ** (draw(st.integers(-6, 6)) + spread * rng.uniform(-1, 1, p))


@pytest.mark.parametrize("solver", ["auto", "lbo"])
@pytest.mark.parametrize(
    ("problem", "gap"),
    [(lbo.PrecisionProblem, precision_gap), (lbo.CovarianceProblem, covariance_gap)],
)
@SEEDED
@given(X=tables(), level=st.floats(-3, 0.5))
def test_a_solve_is_certified_or_says_that_it_is_not(problem, gap, solver, X, level):
    S = np.atleast_2d(np.cov(X, rowvar=False))
    penalty, before = 10**level * np.diag(S).mean(), S.copy()
    with warnings.catch_warnings(record=True, action="always") as caught:
        solution = lbo.solve(problem(S, penalty), solver, max_iter=None if solver == "auto" else 40)
    assert np.array_equal(S, before)
    assert [warning.category for warning in caught] == [lbo.ConvergenceWarning][
        solution.converged :
    ]
    assert solution.converged or solver != "auto"
    if len(S) > 1:
        assert solution.gap == pytest.approx(gap(S, penalty, solution), rel=1e-4, abs=1e-8)


@settings(SEEDED, max_examples=30)
@given(
    X=tables(fewest_rows=8),
    cls=st.sampled_from([lbo.GraphicalLasso, lbo.SparseCovariance]),
    alpha=st.sampled_from([0.02, 0.3, "cv", "ebic", "learned"]),
    method=st.sampled_from(["pearson", "spearman", "kendall", "huber", "median_of_means"]),
)
def test_a_fit_is_certified_or_explained(X, cls, alpha, method):
    estimator = cls(alpha, covariance=method, standardize=True, max_iter=300)
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            estimator.fit(X)
    except lbo.problems.UnboundedError:
        assert np.linalg.eigvalsh(lbo.input_covariance(X, method))[0] < 0
        return
    assert np.linalg.eigvalsh(estimator.solution_.matrix)[0] > 0
    assert all(issubclass(warning.category, UserWarning) for warning in caught)
    assert estimator.gap_ <= 1e-7 or any(w.category is lbo.ConvergenceWarning for w in caught)
