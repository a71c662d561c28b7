"""From 200 variables on, covariance solvers use float32 and skip certificates."""

import numpy as np
import pytest
import torch

import lbo
from lbo.problems import Pair
from tests import reference
from tests.fake_device import fake_cuda

P = 220
CASES = {
    "few below": (lbo.datasets.sample("triangular", P, 60, seed=3).S, 0.1, "dual_subspace"),
    "many below": (lbo.datasets.sample("factor", P, 40, seed=3, m=3).S, 0.05, "dual_newton"),
}


@pytest.mark.parametrize("tol", [1e-4, 1e-10])
@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("solver", ["dual_newton", "dual_subspace", "lbo"])
def test_the_gap_is_real_and_hopeless_certificates_are_skipped(solver, case, tol):
    S, penalty, _ = CASES[case]
    solution = lbo.solve(lbo.CovarianceProblem(S, penalty), solver, tol)
    assert reference.covariance_gap(S, penalty, solution) <= tol + 1e-13
    assert tol > 1e-6 or solution.history[0].iteration > 1


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("unit", [1e-30, 1, 1e30])
def test_auto_learns_on_the_cpu_and_elsewhere_counts_eigenvalues_below_the_floor(case, unit):
    S, penalty, expected = CASES[case]
    solution = lbo.solve(lbo.CovarianceProblem(unit * S, unit * penalty))
    assert (solution.solver, solution.converged) == ("lbo", True)
    with fake_cuda():
        solution = lbo.solve(
            lbo.CovarianceProblem(torch.tensor(unit * S).to("cuda"), unit * penalty)
        )
    assert (solution.solver, solution.converged) == (expected, True)


@pytest.mark.parametrize("solver", ["dual_newton", "dual_subspace"])
def test_a_high_floor_and_forced_zeros(solver):
    S, penalty, _ = CASES["few below"]
    W = penalty * (1 - np.eye(P))
    W[0, 1:9] = W[1:9, 0] = np.inf
    solution = lbo.solve(lbo.CovarianceProblem(S, W, floor=0.1), solver)
    assert reference.covariance_gap(S, W, solution, floor=0.1) <= 1e-6
    assert not solution.matrix[0, 1:9].any()


def test_the_screen_passes_the_answer_and_stops_the_start():
    problem = lbo.CovarianceProblem(*CASES["few below"][:2])
    solution = lbo.solve(problem, "admm")
    assert problem.may_pass(Pair(*map(torch.tensor, (solution.matrix, solution.dual))), 1e-6)
    assert not problem.may_pass(problem.start(), 1e-6)
