import numpy as np
import pytest
import torch

import lbo

GOOD = np.array([[2.0, 0.5], [0.5, 1.0]])


@pytest.mark.parametrize("problem", [lbo.CovarianceProblem, lbo.PrecisionProblem])
@pytest.mark.parametrize(
    ("S", "penalty", "message"),
    [
        ([[1, np.nan], [np.nan, 1]], 0.1, r"S\[0, 1\] is nan.*missing"),
        ([[np.inf, 0], [0, 1]], 0.1, r"S\[0, 0\] is inf"),
        (np.ones((3, 2)), 0.1, r"square.*\(3, 2\).*numpy.cov"),
        (np.ones((0, 0)), 0.1, "non-empty"),
        ([[1, 0.5], [0.2, 1]], 0.1, r"not symmetric: S\[0, 1\] is 0.5, but S\[1, 0\] is 0.2"),
        ([[96, 12], [12, -61]], 0.1, r"S\[1, 1\] is -61.*negative variance"),
        ([["a", "b"], ["b", "a"]], 0.1, "real numbers"),
        (GOOD + 0j, 0.1, "real numbers"),
        (GOOD, -0.1, "penalty is -0.1"),
        (GOOD, np.nan, "penalty is nan"),
        (GOOD, np.ones(2), r"penalty has shape \(2,\)"),
        (GOOD, [[0, -1], [-1, 0]], r"penalty\[0, 1\] is -1"),
        (GOOD, [[0, 1], [np.inf, 0]], "penalty is not symmetric"),
        (GOOD, [[np.inf, 1], [1, 0]], "no zero on its diagonal"),
    ],
)
def test_bad_input_is_named(problem, S, penalty, message):
    with pytest.raises(ValueError, match=message):
        problem(S, penalty)


def test_bad_limits_are_named():
    with pytest.raises(ValueError, match="floor is -1"):
        lbo.PrecisionProblem(GOOD, 0.1, floor=-1)
    with pytest.raises(ValueError, match="not above the floor"):
        lbo.CovarianceProblem(GOOD, 0.1, floor=2, ceiling=1)
    with pytest.raises(ValueError, match="constant variable"):
        lbo.PrecisionProblem(np.diag([1.0, 0.0]), 0.1)


def test_rounding_asymmetry_is_accepted():
    problem = lbo.PrecisionProblem(GOOD + np.array([[0, 1e-9], [0, 0]]), 0.1)
    assert torch.equal(problem.S, problem.S.T)


@pytest.mark.parametrize("array", [np.broadcast_to, lambda x, s: torch.tensor(x).expand(s)])
def test_a_matrix_beyond_memory_is_refused_before_it_is_touched(array):
    with pytest.raises(ValueError, match=r"1000000 variables need about \d+\.\d GB"):
        lbo.PrecisionProblem(array(1.0, (10**6, 10**6)), 0.1)
