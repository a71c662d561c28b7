import numpy as np
import pytest

import lbo
from tests import reference

X = lbo.datasets.sample("sectors", p=30, n=203, seed=0).X
WINDOWS = [np.corrcoef(X[first : first + 200].T) for first in range(4)]


def floored(S, penalty):
    return lbo.CovarianceProblem(S, penalty, floor=0.4)


@pytest.mark.parametrize("solver", ["lbo", "anderson_admm", "ladmm"])
@pytest.mark.parametrize("pose", [lbo.PrecisionProblem, floored])
def test_a_stream_gives_the_same_answers_in_fewer_iterations(pose, solver):
    problems = [pose(S, 0.05) for S in WINDOWS]
    warm = list(lbo.solve_stream(problems, solver, tol=1e-7))
    cold = [lbo.solve(problem, solver, tol=1e-7) for problem in problems]
    np.testing.assert_allclose([s.matrix for s in warm], [s.matrix for s in cold], atol=2e-2)
    assert sum(s.n_iter for s in warm) < sum(s.n_iter for s in cold)


def test_a_stream_may_refill_one_array_and_change_its_size():
    def refilled():
        S = np.empty((30, 30))
        for window in WINDOWS:
            S[:] = window
            yield floored(S, 0.05)
        yield floored(reference.correlation(8, 30), 0.05)

    *same, smaller = lbo.solve_stream(refilled(), "ladmm")
    expected = lbo.solve_stream([floored(S, 0.05) for S in WINDOWS], "ladmm")
    assert [s.gap for s in same] == [s.gap for s in expected]
    assert smaller.converged


def test_a_stream_names_what_went_wrong():
    with pytest.warns(lbo.ConvergenceWarning, match="Problem 0 of the stream"):
        list(lbo.solve_stream([lbo.PrecisionProblem(WINDOWS[0], 0.05)], "admm", max_iter=1))
    with pytest.raises(ValueError, match="Item 0 .* ndarray"):
        list(lbo.solve_stream(WINDOWS))
