"""The paper's baselines against CVXPY, closed forms and independently computed gaps."""

import sys
from functools import cache

import numpy as np
import pytest
import torch

import lbo
from lbo import solvers
from lbo.solvers.precision.descent import PrimalPoint
from lbo.solvers.precision.quic import _newton_target
from tests import reference

COVARIANCE = ["tosa", "pfbs", "backtracking_pfbs", "fista", "mm", "xue_admm", "cvxpy"]
PRECISION = ["proxgrad", "spg", "quic", "cvxpy"]
S = reference.correlation(14, 5, seed=1)  # Singular, and indefinite once thresholded at 0.1.
FLOOR = 0.2


def uneven_weights():
    """Different weights, a penalised diagonal entry, a free pair and a forced zero."""
    W = np.triu(np.random.default_rng(1).uniform(0.05, 0.25, S.shape), 1)
    W[0, 0], W[2, 3], W[4, 5] = 0.05, 0.0, np.inf
    return W + W.T


PENALTIES = {"scalar": 0.15, "weights": uneven_weights()}


@cache
def covariance_answer(penalty, ceiling):
    return reference.cvxpy_covariance(S, PENALTIES[penalty], FLOOR, ceiling)


@cache
def precision_answer(penalty):
    return reference.cvxpy_precision(S, PENALTIES[penalty])


@pytest.mark.parametrize("solver", COVARIANCE)
@pytest.mark.parametrize(("penalty", "ceiling"), [("scalar", None), ("weights", 3.0)])
def test_covariance_baselines_agree_with_cvxpy(solver, penalty, ceiling):
    tol = 1e-5 if solver == "mm" else 1e-8
    problem = lbo.CovarianceProblem(S, PENALTIES[penalty], FLOOR, ceiling)
    solution = lbo.solve(problem, solver, tol=tol)
    expected, least = covariance_answer(penalty, ceiling)
    gap = reference.covariance_gap(S, PENALTIES[penalty], solution, FLOOR, ceiling or np.inf)
    assert solution.n_iter > 0
    assert solution.solver == solver
    assert -1e-12 < gap <= tol * 1.001
    # The objective is 1-strongly convex.
    assert np.linalg.norm(solution.matrix - expected) <= np.sqrt(2 * tol * least) + 1e-6
    assert (solution.matrix[np.abs(expected) < 1e-8] == 0).mean() > 0.9


@pytest.mark.parametrize("solver", PRECISION)
@pytest.mark.parametrize("penalty", PENALTIES)
def test_precision_baselines_agree_with_cvxpy(solver, penalty):
    solution = lbo.solve(lbo.PrecisionProblem(S, PENALTIES[penalty]), solver, tol=1e-10)
    expected, least = precision_answer(penalty)
    assert -1e-12 < reference.precision_gap(S, PENALTIES[penalty], solution) < 1.1e-10
    assert solution.objective == pytest.approx(least, abs=1e-6)
    np.testing.assert_allclose(solution.matrix, expected, atol=1e-3)
    np.testing.assert_array_equal(solution.matrix == 0, np.abs(expected) < 1e-6)


@pytest.mark.parametrize("solver", PRECISION)
def test_two_variables_have_a_closed_form(solver):
    solution = lbo.solve(lbo.PrecisionProblem([[6, 2], [2, 1]], 0.1), solver, tol=1e-12)
    np.testing.assert_allclose(solution.matrix, np.linalg.inv([[6, 1.9], [1.9, 1]]), rtol=1e-4)


BOTH = [(lbo.CovarianceProblem, name, 1) for name in COVARIANCE]
BOTH += [(lbo.PrecisionProblem, name, -1) for name in PRECISION]


@pytest.mark.parametrize(("Problem", "solver", "power"), BOTH)
def test_units_do_not_matter_even_within_a_batch(Problem, solver, power):
    units = np.array([1e-12, 1.0, 1e6])[:, None, None]
    W = reference.weights(S, 0.1)
    solution = lbo.solve(Problem(torch.tensor(units * S), units * W), solver)
    rescaled = solution.matrix.numpy() / units**power
    np.testing.assert_allclose(rescaled, rescaled[[1, 1, 1]], atol=2e-2)


@pytest.mark.parametrize(("Problem", "solver", "power"), BOTH)
def test_a_warm_start_reaches_the_same_answer_and_is_left_intact(Problem, solver, power):
    first = lbo.solve(Problem(S, 0.12), solver)
    kept = first.matrix.copy(), first.dual.copy()
    warm = lbo.solve(Problem(S, 0.1), solver, init=first)
    assert warm.objective == pytest.approx(lbo.solve(Problem(S, 0.1)).objective, abs=1e-4)
    np.testing.assert_array_equal((first.matrix, first.dual), kept)


@pytest.mark.parametrize(("Problem", "solver", "power"), BOTH)
def test_an_impossible_tolerance_ends_with_a_feasible_answer(Problem, solver, power):
    with pytest.warns(lbo.ConvergenceWarning):
        solution = lbo.solve(Problem(S, 0.1), solver, tol=1e-20, max_iter=400)
    assert solution.status != lbo.Status.NON_FINITE
    assert solution.gap < 1e-5
    assert np.linalg.eigvalsh(solution.matrix)[0] > 0


@pytest.mark.parametrize("solver", ["proxgrad", "spg", "quic"])
def test_an_active_floor_is_refused(solver):
    with pytest.raises(ValueError, match="cannot honour"):
        lbo.solve(lbo.PrecisionProblem(S, 0.1, floor=1.0), solver)


def test_cvxpy_honours_an_active_floor():
    solution = lbo.solve(lbo.PrecisionProblem(S, 0.1, floor=1.0), "cvxpy")
    assert solution.objective == pytest.approx(reference.cvxpy_precision(S, 0.1, 1.0)[1], abs=1e-4)


def test_cvxpy_names_the_missing_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    with pytest.raises(ImportError, match="pip install cvxpy"):
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "cvxpy")


def test_quic_direction_meets_the_newton_models_optimality_conditions(monkeypatch):
    monkeypatch.setattr("lbo.solvers.precision.quic._FORCING", 0.0)
    problem, W = lbo.PrecisionProblem(S, 0.1), reference.weights(S, 0.1)
    X = np.linalg.inv(S + np.eye(len(S)))
    X = (X + X.T) / 2
    point = PrimalPoint.at(problem, torch.tensor(X))
    target = _newton_target(point, 3000, np.random.default_rng(0)).numpy()
    C = np.linalg.inv(X)
    slope = S - C + C @ (target - X) @ C
    np.testing.assert_allclose(slope[target != 0], -(W * np.sign(target))[target != 0], atol=1e-8)
    assert (target == 0).any()
    assert (np.abs(slope) <= W + 1e-8).all()


def test_xues_splitting_follows_their_algorithm_1():
    problem, solver = lbo.CovarianceProblem(S, 0.15, FLOOR), solvers.ADMM(splitting="xue")
    W, mu = reference.weights(S, 0.15), 2.0
    Sigma, Lambda = S - np.clip(S, -W, W), np.zeros_like(S)
    state = solver.init(problem, problem.start())
    for _ in range(5):
        d, Q = np.linalg.eigh(Sigma + mu * Lambda)
        Theta = Q * np.maximum(d, FLOOR) @ Q.T
        Z = mu * (S - Lambda) + Theta
        Sigma = np.sign(Z) * np.maximum(np.abs(Z) - mu * W, 0) / (1 + mu)
        Lambda = Lambda - (Theta - Sigma) / mu
        state = solver.step(problem, state)
        np.testing.assert_allclose(solver.candidate(problem, state).matrix, Sigma, atol=1e-12)


def test_xues_splitting_refuses_other_problems():
    with pytest.raises(ValueError, match="only a CovarianceProblem"):
        lbo.solve(lbo.PrecisionProblem(S, 0.1), solvers.ADMM(splitting="xue"))


def test_acceleration_pays_where_the_floor_binds_hard():
    problem = lbo.CovarianceProblem(reference.correlation(40, 10), 0.3, floor=0.6)
    plain, fista, searched = (
        lbo.solve(problem, name, tol=1e-10).n_iter
        for name in ("pfbs", "fista", "backtracking_pfbs")
    )
    assert max(fista, searched) < plain


@pytest.mark.parametrize(
    ("Solver", "settings"),
    [
        (solvers.ADMM, {"splitting": "li"}),
        (solvers.TOSA, {"gamma": 2.0}),
        (solvers.TOSA, {"relaxation": 1.6}),
        (solvers.PFBS, {"alpha": 2.0}),
        (solvers.MM, {"growth": 1.0}),
        (solvers.SPG, {"memory": 0}),
        (solvers.DualAnderson, {"depth": 2.5}),
        (solvers.AndersonADMM, {"depth": 2.5}),
        (solvers.CVXPY, {"eps": -1.0}),
    ],
)
def test_bad_settings_are_named(Solver, settings):
    with pytest.raises(ValueError, match=next(iter(settings))):
        Solver(**settings)
