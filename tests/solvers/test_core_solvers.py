"""The solvers of the main problems, crossed with problems that have independent answers."""

from functools import cache

import numpy as np
import pytest
import torch

import lbo
from lbo.solvers import ADMM, LADMM
from tests import reference

SPLITTING = ["auto", "lbo", "lbo_untrained", "admm", "adaptive_admm", "anderson_admm", "ladmm"]
SPLITTING.append(LADMM(phi1=0.2, backtracking=True))
FLOOR_ONLY = ["dual_newton", "dual_subspace"]
COVARIANCE = [*SPLITTING, "dual_anderson", *FLOOR_ONLY]
PRECISION = [*SPLITTING, "bcd"]
S = reference.correlation(12, 3, strength=0.5)


def random_weights():
    W = np.random.default_rng(3).uniform(0.01, 0.1, S.shape)
    W[0, 1] = W[4, 9] = np.inf
    W[2, 3] = W[3, 2] = 0
    return W + W.T


CASES = {
    "scalar": (0.08, {}),
    "weights": (random_weights(), {}),
    "floor": (0.08, {"floor": 0.4}),
    "ceiling": (0.08, {"floor": 0.1, "ceiling": 2.0}),
}


@cache
def cvxpy_answer(kind, case):
    penalty, limits = CASES[case]
    if kind == "covariance":
        return reference.cvxpy_covariance(S, penalty, **{"floor": 1e-5, **limits})
    return reference.cvxpy_precision(S, penalty, **limits)


def check_against_cvxpy(solution, kind, case):
    matrix, value = cvxpy_answer(kind, case)
    assert solution.converged
    assert solution.bound - 1e-7 <= value <= solution.objective + 1e-7
    np.testing.assert_allclose(solution.matrix, matrix, atol=2e-3)
    assert (solution.matrix[np.abs(matrix) < 1e-8] == 0).all()
    if "floor" in CASES[case][1]:
        lowest = np.linalg.eigvalsh(solution.matrix)[0]
        assert -1e-12 <= lowest - CASES[case][1]["floor"] <= 1e-4


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("solver", COVARIANCE, ids=str)
def test_covariance_agrees_with_cvxpy(solver, case):
    penalty, limits = CASES[case]
    problem = lbo.CovarianceProblem(S, penalty, **limits)
    if solver in FLOOR_ONLY and case == "ceiling":
        with pytest.raises(ValueError, match="cannot honour a ceiling"):
            lbo.solve(problem, solver)
        return
    solution = lbo.solve(problem, solver, tol=1e-9)
    assert solution.n_iter > 0
    check_against_cvxpy(solution, "covariance", case)
    gap = reference.covariance_gap(S, penalty, solution, **limits)
    assert gap == pytest.approx(solution.gap, abs=1e-12)


@pytest.mark.parametrize("case", ["scalar", "weights", "floor"])
@pytest.mark.parametrize("solver", PRECISION, ids=str)
def test_precision_agrees_with_cvxpy(solver, case):
    penalty, limits = CASES[case]
    problem = lbo.PrecisionProblem(S, penalty, **limits)
    if (solver, case) == ("bcd", "floor"):
        with pytest.raises(ValueError, match="bcd cannot honour it"):
            lbo.solve(problem, solver)
        return
    solution = lbo.solve(problem, solver, tol=1e-10)
    check_against_cvxpy(solution, "precision", case)
    if not limits:
        gap = reference.precision_gap(S, penalty, solution)
        assert gap == pytest.approx(solution.gap, abs=1e-12)


def test_an_idle_floor_is_no_obstacle():
    free = lbo.solve(lbo.PrecisionProblem(S, 0.08), "bcd")
    floored = lbo.solve(lbo.PrecisionProblem(S, 0.08, floor=1e-3), "bcd")
    np.testing.assert_array_equal(floored.matrix, free.matrix)


PROBLEMS = [
    (lbo.CovarianceProblem, reference.covariance_gap, 1),
    (lbo.PrecisionProblem, reference.precision_gap, -1),
]
each_problem = pytest.mark.parametrize(("problem", "gap", "power"), PROBLEMS)


@each_problem
@pytest.mark.parametrize("solver", ["auto", "lbo", "admm"])
def test_units_and_order_change_nothing_else(solver, problem, gap, power):
    base = lbo.solve(problem(S, 0.08), solver)
    order = np.ix_(*[np.random.default_rng(0).permutation(len(S))] * 2)
    shuffled = lbo.solve(problem(S[order], 0.08), solver)
    # Coordinate descent visits the variables in their order, so it agrees only within the gap.
    in_order = shuffled.solver == "bcd"
    np.testing.assert_allclose(shuffled.matrix, base.matrix[order], atol=2e-2 if in_order else 1e-8)
    assert in_order or shuffled.n_iter == base.n_iter
    for unit in (1e-12, 1e6):
        scaled = lbo.solve(problem(unit * S, unit * 0.08), solver)
        assert scaled.n_iter == base.n_iter
        np.testing.assert_array_equal(scaled.matrix == 0, base.matrix == 0)
        np.testing.assert_allclose(scaled.matrix / unit**power, base.matrix, atol=1e-8)


@each_problem
@pytest.mark.parametrize(("solver", "p"), [("auto", 9), ("auto", 70), ("lbo", 9), ("admm", 9)])
def test_every_member_of_a_batch_is_certified(solver, p, problem, gap, power):
    batch = np.stack([reference.correlation(p, 4 + 3 * seed, seed) for seed in range(4)])
    solution = lbo.solve(problem(torch.tensor(batch).unflatten(0, (2, 2)), 0.1), solver)
    assert solution.matrix.shape == (2, 2, p, p)
    assert solution.gap.shape == (2, 2)
    for k, index in enumerate(np.ndindex(2, 2)):
        member = type(
            "Member", (), {"matrix": solution.matrix[index], "dual": solution.dual[index]}
        )
        assert gap(batch[k], 0.1, member) == pytest.approx(solution.gap[index].item(), abs=1e-12)
    assert solution.gap.max() <= 1e-6


@each_problem
def test_components_are_solved_apart_and_certified_together(problem, gap, power):
    blocks = [reference.correlation(p, 8, p) for p in (60, 50, 3, 2, 1, 1)]
    whole = torch.block_diag(*map(torch.tensor, blocks)).numpy()
    whole[whole == 0] = 0.03
    order = np.ix_(*[np.random.default_rng(0).permutation(len(whole))] * 2)
    solution = lbo.solve(problem(whole[order], 0.1), tol=1e-8)
    assert gap(whole[order], 0.1, solution) == pytest.approx(solution.gap, abs=1e-12)
    assert solution.history[-1].gap == solution.gap <= 1e-8
    assert solution.history[-1].objective == pytest.approx(solution.objective)
    assert (solution.matrix[whole[order] == 0.03] == 0).all()


@each_problem
@pytest.mark.parametrize(("solver", "tol"), [("auto", 1e-6), ("auto", 1e-11), ("lbo", 1e-9)])
def test_large_problems_finish_in_float64(solver, tol, problem, gap, power):
    large = 1e-30 * lbo.datasets.sample("toeplitz", p=260, n=100, rho=0.7).S
    solution = lbo.solve(problem(large, 1e-31), solver, tol)
    assert solution.n_iter > 0
    assert gap(large, 1e-31, solution) == pytest.approx(solution.gap, abs=1e-12)
    assert solution.gap <= tol


def test_textbook_admm_takes_the_papers_steps():
    W = reference.weights(S, 0.08)
    Y, U = S - np.clip(S, -W, W), np.clip(S, -W, W)
    problem, solver = lbo.CovarianceProblem(S, 0.08), ADMM(rho=2.0)
    state = solver.init(problem, problem.start())
    for _ in range(4):
        d, Q = np.linalg.eigh((S + 2 * Y - U) / 3)
        X = Q * np.maximum(d, 1e-5) @ Q.T
        Y = np.sign(X + U / 2) * np.maximum(np.abs(X + U / 2) - W / 2, 0)
        U = U + 2 * (X - Y)
        state = solver.step(problem, state)
        np.testing.assert_allclose(solver.candidate(problem, state), [Y, U], atol=1e-12)


def test_backtracking_rescues_a_step_that_is_too_bold():
    problem = lbo.PrecisionProblem(S, 0.2)
    with pytest.warns(lbo.ConvergenceWarning):
        lbo.solve(problem, LADMM(phi1=0.1), max_iter=300)
    assert lbo.solve(problem, LADMM(phi1=0.1, backtracking=True), max_iter=300).converged


@pytest.mark.parametrize("tol", [1e-6, 1e-14])
def test_a_last_iterate_that_is_not_definite_still_gives_the_answer(tol):
    """Under a strong factor, ADMM's sparse iterate stays indefinite for many iterations."""
    units = np.geomspace(0.8, 1.25, 60)
    A = lbo.datasets.sample("field", p=60, n=300, seed=0, reach=1.0).S * np.outer(units, units)
    problem, admm = lbo.PrecisionProblem(A, 0.1), ADMM(rho=1.0)
    state = admm.init(problem, problem.start())
    for _ in range(8):
        state = admm.step(problem, state)
    last = admm.candidate(problem, state).matrix.numpy()
    assert np.linalg.eigvalsh(last)[0] < 0
    with pytest.warns(lbo.ConvergenceWarning):
        solution = lbo.solve(problem, admm, tol=tol, max_iter=8)
    assert solution.gap == pytest.approx(reference.precision_gap(A, 0.1, solution))
    np.testing.assert_array_equal(np.triu(solution.matrix, 1), np.triu(last, 1))
