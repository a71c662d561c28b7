"""A quick guess of how dense a graphical lasso's answer will be."""

import numpy as np
import torch

from lbo import linalg as la
from lbo.problems import PrecisionProblem
from lbo.solvers.precision import bcd_kernels as kernels

# Columns differ little in density, and each costs about a thousandth of a solve.
_COLUMNS = 8
_TOLERANCE = 2e-3


def exceeding_share(problem: PrecisionProblem) -> float:
    """About the share of entries with |S| > W. The answer is seldom denser, often far sparser."""
    rows = _columns(problem)
    return float((problem.S[rows].abs() > problem.weights[rows]).double().mean())


def probed_density(problem: PrecisionProblem) -> float:
    """The share of non-zeros in a few columns' first lassos: about two thirds of the answer's.

    It takes one matrix on the CPU.
    """
    p, columns = problem.p, _columns(problem)
    scales = problem.variances.rsqrt()
    # As at the cold start, the off-diagonal of S shrinks as far as the penalty allows.
    room = problem.weights[columns] / problem.S[columns].abs()
    room[range(len(columns)), columns] = 1.0
    kept = 1 - float(room.nan_to_num(nan=1.0).min())
    C = (problem.S * (kept * scales)).mul_(scales[:, None]).float()
    la.diagonal(C).fill_(1.0)
    arrays = (problem.S, problem.weights, scales)
    data = kernels.Data(*(np.require(A.detach().numpy(), requirements=["C", "W"]) for A in arrays))
    # Only the rows of these columns are ever written, so the others take no memory.
    found = kernels.Coefficients(
        np.empty((p, p), np.int32), np.empty((p, p)), np.zeros(p, np.int64), np.ones(p)
    )
    for j in columns:
        kernels.sweep(data, C.numpy(), found, j, j + 1, _TOLERANCE)
    return float(found.counts[columns].mean()) / p


def _columns(problem: PrecisionProblem) -> list[int]:
    return torch.linspace(0, problem.p - 1, _COLUMNS, device="cpu").long().unique().tolist()
