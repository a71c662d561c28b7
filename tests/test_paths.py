from functools import partial

import numpy as np
import pytest
import torch

import lbo
from lbo.dispatch import paths, solve_quietly
from lbo.problems.prediction import Guess
from tests import reference
from tests.cores import four_threads as four_threads

S = reference.correlation(70, 30)
PENALTIES = np.geomspace(0.02, 0.9, 14)


@pytest.mark.parametrize(
    ("problem", "gap"),
    [
        (lbo.PrecisionProblem, reference.precision_gap),
        (lbo.CovarianceProblem, reference.covariance_gap),
    ],
)
def test_every_point_is_certified_with_fewer_iterations(problem, gap):
    path = lbo.solve_path(problem, S, PENALTIES)
    assert [point.penalty for point in path] == list(PENALTIES)
    assert max(gap(S, point.penalty, point.solution) for point in path) <= 1e-6
    cold = sum(lbo.solve(problem(S, penalty)).n_iter for penalty in PENALTIES)
    assert sum(point.solution.n_iter for point in path) < cold


@pytest.mark.parametrize("p", [70, 210])
def test_an_infeasible_prediction_is_dropped(p):
    R = reference.correlation(p, 30)
    problem = lbo.PrecisionProblem(R, 0.05)
    U = problem.weights * torch.tensor(np.sign(R))
    assert np.linalg.eigvalsh(R + U.numpy())[0] < 0
    solution = solve_quietly(problem, "auto", 1e-6, init=Guess(torch.eye(p).double(), U))
    assert solution.solver == "bcd"
    assert reference.precision_gap(R, 0.05, solution) <= 1e-6


def test_a_path_takes_batches_tensors_and_other_problems():
    batch = torch.tensor(np.array([S[:9, :9], S[9:18, 9:18]]))
    for problem in (
        partial(lbo.ToeplitzProblem, bandwidth=3),
        lbo.BarrierProblem,
        lbo.PrecisionProblem,
    ):
        last = lbo.solve_path(problem, batch, [0.4, 0.3, 0.2, 0.1], tol=1e-10)[-1].solution
        torch.testing.assert_close(
            last.matrix, lbo.solve(problem(batch, 0.1), tol=1e-10).matrix, atol=1e-3, rtol=0
        )


def test_earlier_fits_are_kept_when_a_penalty_has_no_minimum():
    indefinite = np.array([[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]])
    with pytest.warns(lbo.ConvergenceWarning, match=r"0.1 \(unbounded\)"):
        path = lbo.solve_path(lbo.PrecisionProblem, indefinite, [0.8, 0.5, 0.1, 0.05])
    assert [point.status for point in path] == ["converged"] * 2 + ["unbounded"] * 2


@pytest.mark.parametrize(
    "problem", [lbo.PrecisionProblem, partial(lbo.CovarianceProblem, floor=0.1)]
)
def test_threads_take_a_stretch_of_the_path_each(four_threads, monkeypatch, problem):
    R, penalties = reference.correlation(160, 80), np.geomspace(0.1, 0.9, 13)
    walk, stretches = paths._walk, []
    monkeypatch.setattr(paths, "_walk", lambda *a: stretches.append(a[-2]) or walk(*a))
    path = lbo.solve_path(problem, R, penalties)
    assert len(stretches) == 2
    for point, penalty in zip(path, penalties, strict=True):
        certificate = problem(R, penalty).certify(*map(torch.tensor, point.solution.warm_start(0)))
        assert certificate.gap <= 1e-6


def test_a_stretch_with_no_minimum_leaves_the_others(four_threads):
    R = np.eye(160)
    R[:3, :3] = [[1, 0.9, 0.9], [0.9, 1, -0.9], [0.9, -0.9, 1]]
    penalties = np.linspace(0.85, 0.05, 12)
    with pytest.warns(lbo.ConvergenceWarning, match="unbounded"):
        path = lbo.solve_path(lbo.PrecisionProblem, R, penalties)
    # Entries of ±(0.9 − penalty) leave the eigenvalue 1 − 2(0.9 − penalty).
    assert [point.status == "converged" for point in path] == list(penalties > 0.4)


def test_a_penalty_between_two_others_is_interpolated():
    earlier = [(w, lbo.solve(lbo.PrecisionProblem(S, w))) for w in (0.4, 0.2, 0.1)]
    start = paths.predicted_start(lbo.PrecisionProblem(S, 0.25), 0.25, earlier[:2])
    assert start.reach == pytest.approx(0.75)
    assert np.array_equal(start.latest.matrix, earlier[1][1].matrix)
    assert paths.predicted_start(lbo.PrecisionProblem(S, 0.01), 0.01, earlier) is earlier[2][1]


def test_a_path_says_that_it_drops_gradients():
    with pytest.warns(UserWarning, match="a path carries none"):
        path = lbo.solve_path(lbo.PrecisionProblem, torch.tensor(S, requires_grad=True), PENALTIES)
    assert all(point.status == "converged" for point in path)
