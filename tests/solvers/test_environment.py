"""Devices, caches and interrupts."""

import ast
import importlib
import re
import subprocess
import sys

import pytest
import torch
from torch.overrides import TorchFunctionMode

import lbo
from lbo.dispatch import SOLVERS
from lbo.linalg.compiled import kernel
from lbo.problems.validation import checked_device
from lbo.solvers import progress
from lbo.solvers.budget import Budget
from lbo.solvers.precision import sweep_kernels
from tests.conftest import ROOT
from tests.reference import correlation, precision_gap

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


def test_a_changed_subroutine_or_constant_reaches_a_cached_kernel(tmp_path, monkeypatch):
    header = "from lbo.linalg.compiled import kernel, subroutine\n"
    (tmp_path / "outer.py").write_text(
        f"{header}from inner import f\nfrom constants import K\n"
        "@kernel\ndef g(x):\n    return f(x) + K\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    for factor, constant, hits in [(2, 1, 0), (2, 1, 1), (3, 1, 0), (3, 5, 0)]:
        inner = f"{header}@subroutine\ndef f(x):\n    return {factor} * x\n"
        (tmp_path / "inner.py").write_text(inner)
        (tmp_path / "constants.py").write_text(f"K = {constant}\n")
        importlib.invalidate_caches()
        g = importlib.import_module("outer").g
        assert g(10) == 10 * factor + constant
        assert sum(g.stats.cache_hits.values()) == hits
        for name in ("outer", "inner", "constants"):
            del sys.modules[name]


def test_no_kernel_returns_an_array():
    """Numba would run Python to wrap it, and crash if an interrupt were pending."""
    kernels = [
        (path.name, node)
        for path in (ROOT / "lbo").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.FunctionDef)
        and {"kernel", "exact_kernel"} & set(map(ast.unparse, node.decorator_list))
    ]
    assert len(kernels) > 5
    for file, node in kernels:
        names = set(re.findall(r"\w+", ast.unparse(node.returns)))
        assert names <= {"None", "bool", "int", "float", "tuple"}, (file, node.name)


@pytest.mark.skipif(sys.platform == "win32", reason="A thread cannot send SIGINT there.")
def test_ctrl_c_in_the_midst_of_kernels():
    """In a process of its own, since the fault was a crash."""
    code = """
import os, signal, threading, lbo
signal.signal(signal.SIGINT, signal.default_int_handler)
problem = lbo.PrecisionProblem(lbo.datasets.sample("factor", 300, 100).S, 0.1)
before = lbo.solve(problem, "bcd").matrix
for attempt in range(8):
    try:
        threading.Timer(0.02 + 0.01 * attempt, os.kill, (os.getpid(), signal.SIGINT)).start()
        while True:
            lbo.solve(problem, "bcd")
    except KeyboardInterrupt:
        pass
assert (lbo.solve(problem, "bcd").matrix == before).all()
"""
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_time_limit_ends_a_sweep_midway(monkeypatch):
    sweep, columns = sweep_kernels.sweep, []

    def counted(*arguments):
        columns.append(sweep(*arguments))
        return columns[-1]

    monkeypatch.setattr(sweep_kernels, "sweep", counted)
    monkeypatch.setattr(Budget, "elapsed", lambda self: len(columns))
    S = correlation(200, 30)
    with pytest.warns(lbo.ConvergenceWarning, match="time limit"):
        solution = lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd", time_limit=1)
    assert sum(columns) < 200
    assert solution.gap == pytest.approx(precision_gap(S, 0.1, solution))


class TF32(TorchFunctionMode):
    """Rounds the factors of float32 products to ten bits."""

    def __torch_function__(self, function, types, args=(), kwargs=None):
        if "mm" in function.__name__ or "matmul" in function.__name__:
            args = [self.rounded(A) if getattr(A, "dtype", 0) == torch.float32 else A for A in args]
        return function(*args, **(kwargs or {}))

    def rounded(self, A):
        return ((A.contiguous().view(torch.int32) + 0x1000) & ~0x1FFF).view(torch.float32)


@pytest.mark.parametrize("solver", ["dual_subspace", "dual_newton", "anderson_admm", "lbo"])
def test_products_that_round_like_tf32_cost_no_iterations(solver):
    problem = lbo.CovarianceProblem(lbo.datasets.sample("triangular", 260, 60, seed=3).S, 0.1)
    usual = lbo.solve(problem, solver, tol=1e-8).n_iter
    with TF32():
        assert lbo.solve(problem, solver, tol=1e-8, max_iter=usual + 2).converged


def test_a_long_solve_shows_progress_on_a_terminal_only(monkeypatch, capsys):
    problem = lbo.PrecisionProblem(correlation(10, 30), 0.1)
    monkeypatch.setattr(progress, "_SILENT_FOR", 0)
    lbo.solve(problem, "admm")
    assert capsys.readouterr().err == ""
    monkeypatch.setattr(sys, "__stderr__", sys.stderr)
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    lbo.solve(problem, "admm")
    shown = capsys.readouterr().err
    assert "admm: iteration 1, gap" in shown
    assert shown.split("\r")[-2].isspace()


@pytest.mark.parametrize(
    ("name", "cause"), [("gpu", "Unknown"), ("mps", "float64"), ("cuda:99", "")]
)
def test_a_device_that_cannot_serve_is_refused(name, cause):
    with pytest.raises(ValueError, match=f"{cause}.*'cpu'"):
        checked_device(name)
