from functools import cache

import numpy as np
import pytest
import torch

import lbo
from lbo.problems import LatentProblem
from tests.group_reference import cvxpy_latent, latent_gap, with_factors
from tests.reference import weights

SOLVERS = ["auto", "lbo", "lbo_untrained", "admm", "anderson_admm", "cvxpy"]
SCALES = np.linspace(0.6, 1.8, 9)
S = with_factors(9, 6) * np.outer(SCALES, SCALES)
UNEVEN = weights(S, 0.1) * np.outer(SCALES, SCALES) + 0.02 * np.eye(9)
UNEVEN[0, 1] = UNEVEN[1, 0] = np.inf
PENALTIES = {"plain": 0.1, "weighted": UNEVEN}


@cache
def minimum(case):
    return cvxpy_latent(S, PENALTIES[case], 0.3)


@pytest.mark.parametrize("case", PENALTIES)
@pytest.mark.parametrize("solver", SOLVERS)
def test_agrees_with_cvxpy_with_exact_zeros_and_rank(solver, case):
    X, L, value = minimum(case)
    solution = lbo.solve(LatentProblem(S, PENALTIES[case], 0.3), solver, tol=1e-9)
    assert solution.objective == pytest.approx(value, abs=1e-5)
    assert latent_gap(S, PENALTIES[case], 0.3, solution) == pytest.approx(solution.gap, abs=1e-12)
    np.testing.assert_allclose(solution.sparse, X, atol=5e-3)
    np.testing.assert_allclose(solution.low_rank, L, atol=5e-3)
    assert (solution.sparse[np.abs(X) < 1e-8] == 0).all()
    assert solution.rank == np.linalg.matrix_rank(L, 1e-4) > 0
    assert solution.rank == np.linalg.matrix_rank(solution.low_rank, 1e-12)


@pytest.mark.parametrize("unit", [1.0, 1e-12, 1e6])
def test_the_gap_can_be_recomputed_in_any_units(unit):
    large = unit * with_factors(90, 60)
    problem = LatentProblem(large, 0.1 * unit, 1.5 * unit)
    solution = lbo.solve(problem)
    gap = latent_gap(large, 0.1 * unit, 1.5 * unit, solution)
    assert gap == pytest.approx(solution.gap, abs=1e-11)
    assert gap <= 1e-6
    assert lbo.solve(problem, init=solution).n_iter == 0


@pytest.mark.parametrize("iterations", [0, 1, 3])
def test_an_early_answer_is_feasible_and_brackets_the_minimum(iterations):
    with pytest.warns(lbo.ConvergenceWarning):
        early = lbo.solve(LatentProblem(S, 0.1, 0.3), max_iter=iterations)
    assert early.bound <= minimum("plain")[2] <= early.objective
    assert latent_gap(S, 0.1, 0.3, early) == pytest.approx(early.gap)


def test_a_large_rank_penalty_gives_the_graphical_lasso_which_can_start_it():
    plain = lbo.solve(lbo.PrecisionProblem(S, 0.1), tol=1e-10)
    solution = lbo.solve(LatentProblem(S, 0.1, 50), tol=1e-10)
    assert solution.rank == 0
    assert not solution.low_rank.any()
    np.testing.assert_allclose(solution.matrix, plain.matrix, atol=1e-3)
    assert lbo.solve(LatentProblem(S, 0.1, 50), init=plain).n_iter == 0
    assert lbo.solve(lbo.PrecisionProblem(S, 0.1), init=solution).n_iter == 0
    assert lbo.solve(LatentProblem([[4.0]], 0.1, 1)).matrix.tolist() == [[0.25]]


@pytest.mark.parametrize("solver", ["auto", "anderson_admm"])
def test_a_batch_of_tensors_has_a_rank_for_each_member(solver):
    problem = LatentProblem(torch.tensor(np.array([S, S])), 0.1, [0.3, 50])
    solution = lbo.solve(problem, solver, tol=1e-9)
    assert solution.rank.tolist() == [np.linalg.matrix_rank(minimum("plain")[1], 1e-4), 0]
    np.testing.assert_allclose(solution.sparse[0], minimum("plain")[0], atol=5e-3)


@pytest.mark.parametrize("mu", [0, -1, np.inf, np.nan, [1, 2]])
def test_a_bad_rank_penalty_is_refused(mu):
    with pytest.raises(ValueError, match="rank_penalty"):
        LatentProblem(S, 0.1, mu)
