import subprocess
import sys
from unittest import mock

import numpy as np
import pytest
import torch

import lbo
from tests import reference

S = reference.correlation(20, 10)
PROBLEM = lbo.PrecisionProblem(S, 0.1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"solver": "newtn"}, "Unknown solver 'newtn'.*auto, .*bcd"),
        ({"solver": lbo.solvers.DualAnderson()}, "dual_anderson does not solve a PrecisionProblem"),
        ({"tol": -1}, "tol is -1"),
        ({"tol": float("nan")}, "tol is nan"),
        ({"max_iter": 2.5}, "max_iter is 2.5"),
        ({"time_limit": "1"}, "time_limit is '1'"),
        ({"init": S}, "earlier Solution"),
        ({"problem": S}, "Wrap S first"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ValueError, match=message):
        lbo.solve(**{"problem": PROBLEM, **arguments})


@pytest.mark.parametrize("solver", ["auto", "lbo", "admm", "bcd"])
@pytest.mark.parametrize("max_iter", [0, 2])
def test_an_exhausted_budget_gives_a_feasible_matrix_and_its_true_gap(solver, max_iter):
    with pytest.warns(lbo.ConvergenceWarning, match="Raise max_iter"):
        solution = lbo.solve(PROBLEM, solver, max_iter=max_iter)
    assert (solution.converged, solution.status, solution.n_iter) == (False, "max_iter", max_iter)
    assert solution.gap == pytest.approx(reference.precision_gap(S, 0.1, solution))


def test_a_time_limit_ends_the_solve():
    with pytest.warns(lbo.ConvergenceWarning, match="time limit"):
        assert lbo.solve(PROBLEM, "admm", time_limit=0).status == "time_limit"


@pytest.mark.parametrize("problem", [lbo.CovarianceProblem, lbo.PrecisionProblem])
@pytest.mark.parametrize("solver", ["auto", "lbo"])
def test_inputs_are_kept_and_outputs_match_their_type(problem, solver):
    W = reference.weights(S, 0.05)
    given = S.copy(), W.copy()
    first = lbo.solve(problem(*given), solver)
    kept = first.matrix.copy()
    again = lbo.solve(problem(*map(torch.from_numpy, given)), solver, tol=1e-9, init=first)
    np.testing.assert_array_equal([*given, first.matrix], [S, W, kept])
    assert isinstance(first.matrix, np.ndarray)
    assert isinstance(first.gap, float)
    assert isinstance(again.matrix, torch.Tensor)


@pytest.mark.parametrize("problem", [lbo.CovarianceProblem, lbo.PrecisionProblem])
def test_a_warm_start_saves_iterations(problem):
    near = lbo.solve(problem(S, 0.051), tol=1e-9)
    cold, warm = (lbo.solve(problem(S, 0.05), "admm", init=init) for init in (None, near))
    assert warm.n_iter < cold.n_iter
    assert lbo.solve(problem(S, 0.051), init=near).n_iter == 0


def test_a_warm_start_from_other_data_is_harmless():
    other = lbo.solve(lbo.PrecisionProblem(reference.correlation(20, 4, seed=7), 0.3))
    assert reference.precision_gap(S, 0.1, lbo.solve(PROBLEM, init=other)) <= 1e-6
    with pytest.raises(ValueError, match=r"init has shape \(20, 20\)"):
        lbo.solve(lbo.PrecisionProblem(np.eye(3), 0.1), init=other)


@pytest.mark.parametrize("p", [30, 120])
def test_a_thresholded_matrix_that_clears_the_floor_needs_no_iteration(p):
    sample = reference.correlation(p, 2000, strength=0.5)
    solution = lbo.solve(lbo.CovarianceProblem(sample, 0.1))
    thresholded = np.sign(sample) * np.maximum(np.abs(sample) - reference.weights(sample, 0.1), 0)
    assert solution.n_iter == 0
    np.testing.assert_allclose(solution.matrix, thresholded, rtol=1e-12)


def test_iterations_after_a_hand_over_are_counted():
    free = lbo.solve(PROBLEM)
    floored = lbo.solve(lbo.PrecisionProblem(S, 0.1, floor=0.5))
    assert floored.solver == "bcd+anderson_admm"
    assert floored.history[-1].iteration == floored.n_iter > free.n_iter


def test_auto_gives_a_dense_precision_to_the_learned_solver_also_along_a_path():
    R = np.corrcoef(lbo.datasets.sample("banded", 210, 150, width=3).X, rowvar=False)
    for penalty, method in ((0.005, "lbo"), (0.2, "bcd")):
        solution = lbo.solve(lbo.PrecisionProblem(R, penalty))
        assert solution.solver == method
        assert reference.precision_gap(R, penalty, solution) <= 1e-6
    path = lbo.solve_path(lbo.PrecisionProblem, R, [0.2, 0.1, 0.01, 0.008, 0.006])
    assert [point.solution.solver for point in path] == ["bcd"] * 3 + ["lbo"] * 2
    floored = lbo.solve(lbo.PrecisionProblem(R, 0.005, floor=0.3))
    assert (floored.solver, floored.converged) == ("lbo+bcd+anderson_admm", True)


def test_a_solver_that_overflows_leaves_the_best_answer():
    class Overflowing(lbo.solvers.ADMM):
        def candidate(self, problem, state):
            return lbo.problems.Pair(problem.S * torch.nan, problem.S)

    with pytest.warns(lbo.ConvergenceWarning, match="finite"):
        solution = lbo.solve(PROBLEM, Overflowing())
    assert solution.gap == pytest.approx(reference.precision_gap(S, 0.1, solution))


def test_solving_loads_no_training_or_plotting_library():
    code = (
        "import sys, lbo; lbo.solve(lbo.PrecisionProblem([[2, 1], [1, 2]], 0.1), 'lbo');"
        "print(*sorted({'lightning', 'hydra', 'wandb', 'matplotlib'} & set(sys.modules)))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == ""


def test_a_solver_needs_only_three_methods():
    admm, problem = lbo.solvers.ADMM(), lbo.PrecisionProblem(np.eye(3) + 0.3, 0.1)

    class Mine(lbo.solvers.Solver):
        init, step, candidate = admm.init, admm.step, admm.candidate

    solution = lbo.solve(problem, Mine())
    assert (solution.solver, solution.n_iter) == ("Mine", lbo.solve(problem, admm).n_iter)


@pytest.mark.parametrize("p", [30, 120, 250])
def test_a_thresholded_answer_costs_one_factorisation(monkeypatch, p):
    S = lbo.datasets.sample("toeplitz", p=p, n=500, seed=0, rho=0.5).S
    factorize = mock.Mock(wraps=torch.linalg.cholesky_ex)
    monkeypatch.setattr(torch.linalg, "cholesky_ex", factorize)
    solution = lbo.solve(lbo.CovarianceProblem(S, 0.1))
    assert (solution.solver, solution.n_iter, factorize.call_count) == ("threshold", 0, 1)
    expected = np.sign(S) * np.maximum(np.abs(S) - 0.1 * (1 - np.eye(p)), 0)
    np.testing.assert_allclose(solution.matrix, expected, atol=1e-15)
    assert solution.converged
    assert reference.covariance_gap(S, 0.1, solution) <= 1e-13
