"""Devices, caches and interrupts."""

import signal

import numpy as np
import pytest
import torch

import lbo
from lbo.dispatch import SOLVERS
from lbo.linalg.compiled import kernel
from lbo.solvers.precision import bcd_kernels
from tests.reference import correlation

PROBLEMS = {
    "covariance": lambda S: lbo.CovarianceProblem(S, 0.05),
    "precision": lambda S: lbo.PrecisionProblem(S, 0.3),
    "barrier": lambda S: lbo.BarrierProblem(S, 0.05),
    "toeplitz": lambda S: lbo.ToeplitzProblem(S, 0.3, 3),
    "low_rank": lambda S: lbo.LowRankSparseProblem(S, 0.05, 1.0),
}
PAIRS = [(kind, name) for kind in PROBLEMS for name in ("auto", *SOLVERS[kind]) if name != "cvxpy"]


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.ConvergenceWarning")
@pytest.mark.parametrize(("kind", "solver"), PAIRS)
def test_tensors_follow_the_inputs_device_and_not_the_default(kind, solver):
    """Without a GPU, a default device that holds no data exposes any tensor that lands there."""
    S = torch.tensor(correlation(70, 12))
    expected = lbo.solve(PROBLEMS[kind](S), solver, max_iter=3).matrix
    with torch.device("meta"):
        matrix = lbo.solve(PROBLEMS[kind](S), solver, max_iter=3).matrix
    assert torch.equal(matrix, expected)


def test_a_kernel_compiles_where_no_cache_can_be_written():
    namespace = {}
    exec("def double(x):\n    return 2 * x", namespace)
    assert kernel(namespace["double"])(2.0) == 4.0


def test_ctrl_c_is_heard_within_a_sweep(monkeypatch):
    sweep, columns = bcd_kernels.sweep, []

    def interrupted(data, C, coefficients, first, last, tolerance):
        columns.append(last - first)
        signal.raise_signal(signal.SIGINT)
        return sweep(data, C, coefficients, first, last, tolerance)

    monkeypatch.setattr(bcd_kernels, "sweep", interrupted)
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt):
            lbo.solve(lbo.PrecisionProblem((np.eye(300) + 1) / 2, 0.1))
    finally:
        signal.signal(signal.SIGINT, handler)
    assert columns == [128]
