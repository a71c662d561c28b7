"""The barrier problem and its solvers against CVXPY, closed forms and an independent gap."""

from functools import cache

import cvxpy as cp
import numpy as np
import pytest
import torch

import lbo
from lbo.solvers.splitting.step import Iterate, Steps, split_step
from tests import reference

SOLVERS = ["auto", "admm", "ladmm", "pfbs", "backtracking_pfbs", "fista", "bcd", "proxgrad"]
S = reference.correlation(14, 4, seed=2)  # Thresholded at 0.1, it has three negative eigenvalues.
WEIGHTS = reference.weights(S, 0.2) * (1 + np.add.outer(np.arange(14), np.arange(14)) / 26)
WEIGHTS[0, 0], WEIGHTS[3, 4], WEIGHTS[4, 3] = 0.1, np.inf, np.inf
CASES = {"scalar": (0.1, 1e-4), "weights": (WEIGHTS, 0.02)}


@cache
def cvxpy_answer(case):
    penalty, tau = CASES[case]
    W, X = reference.weights(S, penalty), cp.Variable(S.shape, symmetric=True)
    forced = np.isinf(W)
    l1 = cp.sum(cp.multiply(np.where(forced, 0, W), cp.abs(X)))
    objective = cp.Minimize(cp.sum_squares(X - S) / 2 - tau * cp.log_det(X) + l1)
    program = cp.Problem(objective, [cp.multiply(forced, X) == 0])
    program.solve(solver=cp.SCS, eps=1e-9, max_iters=200_000)
    return X.value, program.value


def independent_gap(S, penalty, tau, solution):
    """The objective less the Lagrangian at its minimiser, over the misfit."""
    W, X, U = reference.weights(S, penalty), solution.matrix, solution.dual
    assert np.array_equal(X, X.T)
    assert (np.abs(U) <= W).all()
    d, Q = np.linalg.eigh(S - U)
    z = (d + np.sqrt(d**2 + 4 * tau)) / 2
    Z = Q * z @ Q.T
    bound = np.sum((Z - S) ** 2) / 2 - tau * np.log(z).sum() + np.vdot(U, Z)
    misfit = np.sum((X - S) ** 2) / 2 + np.sum(W[X != 0] * np.abs(X[X != 0]))
    return (misfit - 2 * tau * np.log(np.diag(np.linalg.cholesky(X))).sum() - bound) / misfit


@pytest.mark.parametrize("solver", [*SOLVERS, "cvxpy"])
@pytest.mark.parametrize("case", CASES)
def test_solvers_agree_with_cvxpy(solver, case):
    penalty, tau = CASES[case]
    solution = lbo.solve(lbo.BarrierProblem(S, penalty, tau), solver, tol=1e-9)
    expected, least = cvxpy_answer(case)
    assert independent_gap(S, penalty, tau, solution) == pytest.approx(solution.gap, abs=1e-12)
    assert solution.objective == pytest.approx(least, abs=1e-6)
    np.testing.assert_allclose(solution.matrix, expected, atol=2e-4)
    np.testing.assert_array_equal(solution.matrix == 0, np.abs(expected) < 1e-6)


@pytest.mark.parametrize("solver", SOLVERS)
def test_without_a_penalty_only_the_eigenvalues_move(solver):
    indefinite = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    d, Q = np.linalg.eigh(indefinite)
    solution = lbo.solve(lbo.BarrierProblem(indefinite, 0.0, 0.01), solver, tol=1e-11)
    expected = Q * (d + np.sqrt(d**2 + 0.04)) / 2 @ Q.T
    np.testing.assert_allclose(solution.matrix, expected, atol=1e-5)


@pytest.mark.parametrize("variances", [[2.0], [1.0, 0.0, 3.0]])
def test_a_diagonal_answer_needs_no_iteration_even_from_a_warm_start(variances):
    v = np.array(variances)
    sample = np.diag(v) + 0.1 * (1 - np.eye(len(v)))
    earlier = lbo.solve(lbo.BarrierProblem(sample, 0.01, 0.01))
    for init in (None, earlier):
        solution = lbo.solve(lbo.BarrierProblem(sample, 0.5, 0.01), "admm", init=init)
        assert solution.n_iter == 0
        np.testing.assert_allclose(solution.matrix, np.diag(v + np.sqrt(v**2 + 0.04)) / 2)


@pytest.mark.parametrize("solver", SOLVERS)
def test_units_do_not_matter_even_within_a_batch(solver):
    units = np.array([1e-12, 1.0, 1e6])
    scales = units[:, None, None]
    problem = lbo.BarrierProblem(scales * S, scales * WEIGHTS, 0.02 * units**2)
    solution = lbo.solve(problem, solver, tol=1e-9)
    for matrix in solution.matrix / scales:
        np.testing.assert_allclose(matrix, cvxpy_answer("weights")[0], atol=2e-4)


def test_normalizing_keeps_the_answer():
    scaled, units = lbo.BarrierProblem(50 * S, 50 * WEIGHTS, 0.02 * 50**2).normalized()
    matrix = lbo.solve(scaled, tol=1e-9).matrix * units.matrix.numpy()
    assert float(scaled.mean_variance) == pytest.approx(1)
    np.testing.assert_allclose(matrix / 50, cvxpy_answer("weights")[0], atol=2e-4)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_warm_start_saves_iterations(solver):
    problem = lbo.BarrierProblem(S, 0.1, 1e-3)
    earlier = lbo.solve(lbo.BarrierProblem(S, 0.1001, 1e-3), tol=1e-9)
    cold, warm = (lbo.solve(problem, solver, init=init) for init in (None, earlier))
    assert warm.n_iter < cold.n_iter
    assert independent_gap(S, 0.1, 1e-3, warm) <= 1e-6


def test_independent_blocks_are_certified_as_one_matrix():
    blocks = np.kron(np.eye(2), reference.correlation(50, 12)) + 0.01
    assert independent_gap(blocks, 0.1, 1e-4, lbo.solve(lbo.BarrierProblem(blocks, 0.1))) <= 1e-6


def test_a_barrier_lost_to_rounding_gives_the_semidefinite_estimate():
    solution = lbo.solve(lbo.BarrierProblem(1e8 * S, 1e7), tol=1e-9)
    np.linalg.cholesky(solution.matrix)
    expected = reference.cvxpy_covariance(S, 0.1, 0.0)[0]
    np.testing.assert_allclose(solution.matrix / 1e8, expected, atol=2e-4)


@pytest.mark.parametrize("solver", ["pfbs", "backtracking_pfbs", "bcd"])
def test_the_dual_methods_return_a_definite_matrix_when_cut_short(solver):
    with pytest.warns(lbo.ConvergenceWarning):
        solution = lbo.solve(lbo.BarrierProblem(S, 0.1), solver, max_iter=1)
    assert independent_gap(S, 0.1, 1e-4, solution) == pytest.approx(solution.gap)


def test_the_training_gap_has_the_right_gradient_at_indefinite_iterates():
    problem = lbo.BarrierProblem(np.stack([S, (S + np.eye(14)) / 2]), 0.1)

    def iterate(rho):
        return split_step(problem, Iterate.at(problem.start()), Steps.classical(rho)).pair

    rho = torch.tensor([5.0, 0.5], dtype=torch.float64, requires_grad=True)
    lowest = torch.linalg.eigvalsh(iterate(rho).matrix)[:, 0]
    assert lowest[0] < 0 < lowest[1]
    assert torch.autograd.gradcheck(lambda r: problem.training_gap(*iterate(r)), rho, eps=1e-4)


@pytest.mark.parametrize("tau", [0.0, -1.0, np.nan, np.inf, [1e-4, 1e-3]])
def test_a_bad_tau_is_named(tau):
    with pytest.raises(ValueError, match=r"tau is .* above zero"):
        lbo.BarrierProblem(S, 0.1, tau)
