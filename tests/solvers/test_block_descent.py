"""Block descent on several threads, from starts that it has not tested, and on batches."""

import multiprocessing
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch

import lbo
from lbo.dispatch import solve_quietly
from lbo.linalg import board
from lbo.problems import Pair, UnboundedError
from lbo.problems.prediction import Forecast, predict
from lbo.solvers.precision import packing, sweep_kernels
from lbo.solvers.precision.large import LargeDescent
from lbo.solvers.precision.members import MemberDescents
from lbo.solvers.precision.pace import MOST_BEYOND, SWEEPS
from tests.cores import four_threads as four_threads
from tests.reference import correlation, precision_gap, weights

P = 210


def uneven(p):
    """Units over four decades, with forced zeros, free entries and a penalised diagonal."""
    rng = np.random.default_rng(0)
    units = np.outer(*[10 ** rng.uniform(-2, 2, p)] * 2)
    W = np.triu(rng.choice([0, 0.1, 0.2, np.inf], (p, p), p=[0.01, 0.5, 0.4, 0.09]), 1)
    return correlation(p, 2 * p) * units, (W + W.T + 0.05 * np.eye(p)) * units


CASES = {
    "chain": lambda p: (correlation(p, 300, strength=0.95), 0.05),
    "singular": lambda p: (correlation(p, 15), 0.03),
    "factors": lambda p: (lbo.datasets.sample("factor", p, 100).S, 0.1),
    "more coefficients than room": lambda p: (correlation(p, 400, strength=0.3), 0.004),
    "uneven": uneven,
}


@pytest.mark.parametrize("case", CASES)
def test_threads_reach_a_certified_answer_and_always_the_same(four_threads, case):
    S, penalty = CASES[case](P)
    first, second = (lbo.solve(lbo.PrecisionProblem(S, penalty), "bcd", 1e-11) for _ in range(2))
    assert precision_gap(S, penalty, first) == pytest.approx(first.gap, abs=1e-12)
    assert first.gap <= 1e-11
    assert np.array_equal(first.matrix, second.matrix)


def test_columns_solved_side_by_side_leave_their_true_residuals(four_threads):
    """That is what keeps C definite: det C is the residual times the minor, which is unchanged."""
    data = packing.data_of(lbo.PrecisionProblem(correlation(P, 300, strength=0.5), 0.1))
    descent = LargeDescent(data, packing.start_from(data, None))
    descent.update(np.arange(P))
    last = np.array([100, 101, 102, 103])
    descent.update(last.copy())
    C = descent.C[:, :P].astype(float)
    assert np.array_equal(C, C.T)
    misses = descent.coefficients.residuals[last] * np.linalg.inv(C).diagonal()[last] - 1
    assert np.abs(misses).min() < 1e-6


def test_callers_in_threads_share_the_helpers(four_threads):
    S = correlation(P, 100)
    alone = lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd").matrix
    with ThreadPoolExecutor(3) as pool:
        answers = pool.map(lambda _: lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd"), range(3))
        assert all(np.array_equal(answer.matrix, alone) for answer in answers)


@pytest.mark.skipif(sys.platform != "linux", reason="Only there is forking usual.")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_forked_child_solves_after_its_parent_has_used_helpers(monkeypatch):
    monkeypatch.setattr("lbo.threads.available", lambda: 2)
    problem = lbo.PrecisionProblem(correlation(P, 100), 0.1)
    expected = lbo.solve(problem, "bcd").gap
    child = multiprocessing.get_context("fork").Process(
        target=lambda: sys.exit(lbo.solve(problem, "bcd").gap != expected), daemon=True
    )
    child.start()
    child.join(600)
    assert child.exitcode == 0


def test_a_helper_that_runs_out_of_memory_ends_the_solve(four_threads, monkeypatch):
    sweep = sweep_kernels.sweep

    def failing(*arguments):
        if arguments[-1] == 0:
            raise MemoryError
        while not arguments[4][board._IS_CLOSED]:
            pass
        return sweep(*arguments)

    monkeypatch.setattr(sweep_kernels, "sweep", failing)
    with pytest.raises(ValueError, match="memory ran out"):
        lbo.solve(lbo.PrecisionProblem(correlation(P, 100), 0.1), "bcd")


@pytest.mark.parametrize("p", [40, P])
def test_an_untested_start_on_an_indefinite_matrix_ends_rightly(p):
    S = np.eye(p)
    S[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    with pytest.raises(UnboundedError):
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd")
    W = weights(S, 0.1)
    W[1, 2] = W[2, 1] = 1.5  # Shrinking S evenly finds no definite matrix, but there is one.
    assert precision_gap(S, W, lbo.solve(lbo.PrecisionProblem(S, W), "bcd")) <= 1e-6


def test_a_forecast_that_is_not_definite_is_found_out():
    S = correlation(P, 30)
    problem = lbo.PrecisionProblem(S, 0.05)
    wrong = Pair(lbo.solve(lbo.PrecisionProblem(torch.tensor(S), 0.5)).matrix, problem.weights)
    wrong = wrong._replace(dual=problem.weights * problem.S.sign())
    assert np.linalg.eigvalsh(S + wrong.dual.numpy())[0] < 0
    descent = lbo.solvers.BCD().begin(problem, Forecast(wrong, wrong, 1.0))
    assert descent.pace[MOST_BEYOND] > 0
    solution = solve_quietly(problem, "bcd", 1e-6, init=Forecast(wrong, wrong, 1.0))
    assert precision_gap(S, 0.05, solution) <= 1e-6


def test_the_kernels_read_a_forecast_as_predict_does():
    S = torch.tensor(correlation(P, 100))
    solutions = [lbo.solve(lbo.PrecisionProblem(S, penalty)) for penalty in (0.3, 0.25)]
    line = *(Pair(s.matrix, s.dual) for s in solutions), 2.0
    problem = lbo.PrecisionProblem(S, 0.2)
    lazy = lbo.solvers.BCD().begin(problem, Forecast(*line))
    formed = lbo.solvers.BCD().init(problem, predict(problem, *line))
    np.testing.assert_allclose(lazy.C[:, :P], formed.C[:, :P], atol=1e-6)
    np.testing.assert_allclose(lazy.coefficients.residuals, formed.coefficients.residuals)


@pytest.mark.parametrize("p", [2, 7, 60, 130])
def test_each_member_of_a_batch_gets_the_answer_that_it_would_get_alone(four_threads, p):
    S = np.array([correlation(p, 30, seed, 0.15 * seed) for seed in range(6)]).reshape(2, 3, p, p)
    W = np.array([weights(S[0, 0], 0.05 * k) for k in range(1, 7)]).reshape(S.shape)
    batch = lbo.solve(lbo.PrecisionProblem(S, W))
    for index in np.ndindex(2, 3):
        alone = lbo.solve(lbo.PrecisionProblem(S[index], W[index]), "bcd")
        np.testing.assert_allclose(batch.matrix[index], alone.matrix, atol=1e-12)
        assert precision_gap(S[index], W[index], alone) == pytest.approx(
            batch.gap[index], abs=1e-12
        )


def test_a_member_rests_once_its_own_gap_is_small():
    S = np.array([correlation(30, 60, strength=strength) for strength in (0.1, 0.98)])
    problem = lbo.PrecisionProblem(S, 0.1)
    data = packing.data_of(problem)
    members = MemberDescents(problem, data, packing.start_from(data, None), 1e-8)
    while members.estimate() is not None:
        members.sweep(None)
    easy, hard = members.paces[:, SWEEPS]
    assert 2 * easy < hard


@pytest.mark.parametrize("p", [20, P])
def test_the_compiled_certificate_repairs_and_refuses_as_the_plain_one_does(p):
    S, W = uneven(p)
    problem = lbo.PrecisionProblem(torch.tensor(S), W)
    X, U = lbo.solve(problem, tol=1e-3).warm_start(problem)
    forbidden = X + 1e-9 * problem.weights.isinf()
    for pair in ((X, U), (X, 1.01 * U), (-X, U), (X, -problem.S), (forbidden, U)):
        plain = problem.certify(*pair)
        with torch.no_grad(), lbo.linalg.lapack.scipy_lapack(problem.S):
            compiled = problem.certify(*pair)
        for name in ("dual", "objective", "bound", "scale"):
            torch.testing.assert_close(getattr(compiled, name), getattr(plain, name))


@pytest.mark.parametrize("penalty", [0.95, 0.8, 0.7, 0.55])
def test_components_and_lone_variables_are_put_back_in_their_places(four_threads, penalty):
    order = np.random.default_rng(0).permutation(400)
    S = correlation(400, 60, strength=0.7)[np.ix_(order, order)]
    W = weights(S, penalty) + 0.1 * np.eye(400)
    solution = lbo.solve(lbo.PrecisionProblem(S, W), tol=1e-9)
    assert precision_gap(S, W, solution) == pytest.approx(solution.gap, abs=1e-13)
    assert solution.history[-1].objective == pytest.approx(solution.objective)
