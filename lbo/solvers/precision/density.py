"""A quick guess of how dense a graphical lasso's answer will be."""

import numpy as np
from numpy import ndarray

from lbo.problems import PrecisionProblem
from lbo.solvers.precision import packing
from lbo.solvers.precision.large import LargeDescent

# Columns differ little in density, and each costs about a thousandth of a solve.
_COLUMNS = 8
# Rows that stand for an earlier answer.
_ROWS = 32


def exceeding_share(problem: PrecisionProblem) -> float:
    """About the share of entries with |S| > W. The answer is seldom denser, often far sparser."""
    rows = _spread(problem.p, _COLUMNS)
    S, W = (A.detach().numpy()[rows] for A in (problem.S, problem.weights))
    return float(np.mean(np.abs(S) > W))


def sampled_density(matrix: ndarray) -> float:
    """About the share of non-zeros."""
    return float(np.mean(matrix[_spread(len(matrix), _ROWS)] != 0))


def probed_density(problem: PrecisionProblem) -> float:
    """The share of non-zeros in a few columns' first lassos: about two thirds of the answer's.

    It takes one matrix on the CPU.
    """
    data, columns = packing.data_of(problem), _spread(problem.p, _COLUMNS)
    descent = LargeDescent(data, packing.start_from(data, None))
    descent.update(columns.copy(), alone=True)
    return float(descent.coefficients.counts[columns].mean()) / problem.p


def _spread(p: int, count: int) -> ndarray:
    return np.arange(count) * (p - 1) // (count - 1)
