from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import scipy.linalg
import torch
from numpy.testing import assert_allclose

import lbo
from lbo.problems.toeplitz import ToeplitzProblem
from lbo.solvers import ConvergenceWarning
from lbo.solvers.toeplitz.admm import DualADMM, PrimalADMM
from lbo.solvers.toeplitz.newton import ToeplitzNewton

NEWTON = ToeplitzNewton()
SOLVERS = {
    "newton": NEWTON,
    "dadmm": DualADMM(),
    "padmm": PrimalADMM(),
    "paper_dadmm": DualADMM(sigma=1.0, adaptive=False, balanced=False),
    "paper_padmm": PrimalADMM(sigma=1.0, adaptive=False, balanced=False),
}
# Samples, penalty, bandwidth and μ, for nine variables.
CASES = {
    "light": (40, 0.01, 3, 1.0),
    "sparse": (40, 1.5, 5, 1.0),
    "singular": (4, 0.5, 8, 1.0),
    "mu": (40, 0.8, 4, 2.5),
    "unpenalised": (40, 0.0, 2, 1.0),
    "weighted": (40, np.array([0, 0.1, np.inf, 2.0]), 3, 1.0),
}
each_method = pytest.mark.parametrize("solver", [NEWTON, DualADMM(), PrimalADMM()], ids=repr)


def covariance(n=40, p=9, rho=0.5, seed=0):
    return lbo.datasets.sample("toeplitz", p=p, n=n, seed=seed, rho=rho).S


def basis(p, bandwidth):
    return np.array([scipy.linalg.toeplitz(row) for row in np.eye(p)[: bandwidth + 1]])


@cache
def by_cvxpy(case):
    n, penalty, bandwidth, mu = CASES[case]
    weights = np.broadcast_to(penalty, bandwidth + 1)
    free = np.isfinite(weights)
    x = cp.Variable(free.sum())
    X = sum(x[k] * T for k, T in enumerate(basis(9, bandwidth)[free]))
    value = cp.trace(covariance(n) @ X) - mu * cp.log_det(X) + weights[free] @ cp.abs(x)
    return cp.Problem(cp.Minimize(value)).solve(cp.CLARABEL), X.value


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_agrees_with_cvxpy_and_its_gap_can_be_recomputed(solver, case):
    n, penalty, bandwidth, mu = CASES[case]
    S = covariance(n)
    solution = lbo.solve(ToeplitzProblem(S, penalty, bandwidth, mu), SOLVERS[solver], tol=1e-9)
    X, U = solution.matrix, solution.dual
    value, expected = by_cvxpy(case)
    assert solution.objective == pytest.approx(value, abs=1e-5)
    assert_allclose(X, expected, atol=2e-3)
    assert np.array_equal(X, scipy.linalg.toeplitz(X[0]))
    assert np.array_equal(X == 0, np.abs(expected) < 1e-5)
    assert np.array_equal(U, U.T)
    assert (np.abs(np.einsum("kij,ij->k", basis(9, bandwidth), U)) <= penalty + 1e-12).all()
    bound = mu * (np.log(np.linalg.eigvalsh(S + U)).sum() + 9 * (1 - np.log(mu)))
    assert (solution.objective - bound) / 9 == pytest.approx(solution.gap, abs=1e-13)


@pytest.mark.parametrize("method", [DualADMM, PrimalADMM])
def test_the_kkt_residuals_vanish(method):
    seen = []
    solution = lbo.solve(ToeplitzProblem(covariance(), 0.5, 4), method(monitor=seen.append), 1e-14)
    assert len(seen) == solution.n_iter
    assert max(seen[0]) > 1e-2
    assert max(seen[-1]) < 1e-6


@pytest.mark.parametrize("penalty", [0.0, 0.05, 2.0])
def test_newton_is_not_slowed_by_ill_conditioning(penalty):
    problem = ToeplitzProblem(covariance(n=200, p=120, rho=0.995), penalty, 40)
    assert lbo.solve(problem, NEWTON, tol=1e-9).n_iter <= 25


@each_method
@pytest.mark.parametrize("unit", [1e-12, 1e6])
def test_units_do_not_matter(solver, unit):
    expected = lbo.solve(ToeplitzProblem(covariance(), 1.5, 5), solver)
    scaled = lbo.solve(ToeplitzProblem(unit * covariance(), unit * 1.5, 5), solver)
    assert scaled.n_iter == expected.n_iter
    assert_allclose(unit * scaled.matrix, expected.matrix, rtol=1e-8)


@each_method
def test_an_earlier_answer_is_a_start(solver):
    problem = ToeplitzProblem(covariance(), 0.5, 4)
    cold = lbo.solve(problem, solver, tol=1e-8)
    assert lbo.solve(problem, solver, init=cold).n_iter == 0
    other = lbo.solve(ToeplitzProblem(covariance(), 0.01, 8), solver)
    assert lbo.solve(problem, solver, init=other).objective == pytest.approx(cold.objective, 1e-5)


@each_method
def test_an_exhausted_budget_returns_a_feasible_matrix(solver):
    with pytest.warns(ConvergenceWarning):
        solution = lbo.solve(ToeplitzProblem(covariance(), 0.1, 4), solver, max_iter=1)
    assert np.linalg.eigvalsh(solution.matrix)[0] > 0
    assert 1e-6 < solution.gap < np.inf


@each_method
def test_an_unbounded_problem_is_refused(solver):
    S = scipy.linalg.toeplitz([1.0, 0.9, -0.9])
    with pytest.raises(ValueError, match=r"unbounded.*larger penalty"):
        lbo.solve(ToeplitzProblem(S, 0.01, 2), solver)


def test_a_tolerance_below_rounding_ends():
    with pytest.warns(ConvergenceWarning, match="rounding"):
        assert lbo.solve(ToeplitzProblem(covariance(), 0.1, 4), NEWTON, tol=1e-20).gap < 1e-13


@pytest.mark.parametrize(("p", "penalty", "bandwidth"), [(1, 0.3, 0), (9, 0.3, 0), (9, 50.0, 4)])
def test_a_diagonal_answer_needs_no_iteration(p, penalty, bandwidth):
    S = covariance(p=p)
    solution = lbo.solve(ToeplitzProblem(S, penalty, bandwidth), NEWTON)
    assert solution.n_iter == 0
    assert_allclose(solution.matrix, np.eye(p) * p / (np.trace(S) + penalty))


def test_a_matrix_penalty_counts_every_entry():
    W = 0.1 * (1 - np.eye(9))
    solution = lbo.solve(ToeplitzProblem(covariance(), W, 4), NEWTON)
    X = solution.matrix
    expected = np.sum(covariance() * X + W * np.abs(X)) - np.linalg.slogdet(X)[1]
    assert solution.objective == pytest.approx(expected)


def test_a_batch_of_tensors():
    members = [covariance(seed=seed) for seed in range(3)]
    batch = lbo.solve(ToeplitzProblem(torch.tensor(np.array(members)), 0.5, 3), NEWTON)
    assert isinstance(batch.matrix, torch.Tensor)
    for S, X in zip(members, batch.matrix, strict=True):
        assert_allclose(X, lbo.solve(ToeplitzProblem(S, 0.5, 3), NEWTON).matrix)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((0.1, 9), "from 0 to 8"),
        ((0.1, 2.5), "whole number"),
        ((-0.1, 2), "negative"),
        ((np.inf, 2), "finite weight"),
        (([0.1, 0.2], 2), "3 coefficients"),
        ((0.1, 2, 0.0), "mu is 0"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        ToeplitzProblem(covariance(), *arguments)
