"""`python -m lbo.solvers.precompile` fills the kernel cache, so that no later solve waits."""

import warnings

import numpy as np
import torch
from scipy import sparse

import lbo
from lbo.inputs.covariances import input_covariance
from lbo.linalg.deferral import compile_eagerly
from lbo.linalg.sparse_logdet import local_logdet
from lbo.problems.tiled import TiledProblem
from lbo.solvers.budget import Budget
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.descent import Descent

# Kernels differ for small and for large matrices, and the latter start in float32.
_SMALL, _LARGE = 8, 256
# So small a gap makes a large solve end in float64.
_TIGHT = 1e-13


def main() -> None:
    """Solve one problem of each kind that has kernels."""
    compile_eagerly()
    for p in (_SMALL, _LARGE):
        S = _chain(p)
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd", _TIGHT)
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "lbo")
        lbo.solve(lbo.CovarianceProblem(S, 0.1, floor=0.2), "lbo")
    two_chains = np.kron(np.eye(2), _chain(_LARGE // 2))
    lbo.solve_path(lbo.PrecisionProblem, two_chains, [0.5, 0.45])
    tracked = lbo.PrecisionProblem(torch.tensor(two_chains, requires_grad=True), 0.5)
    lbo.solve(tracked, differentiable=True).matrix.sum().backward()
    _other_problems(_chain(_SMALL))
    _from_samples()


def _other_problems(S: np.ndarray) -> None:
    lbo.solve(lbo.PrecisionProblem(S, 0.1), "quic")
    lbo.solve(lbo.BarrierProblem(S, 0.1, tau=0.1), "bcd")
    lbo.solve(lbo.ToeplitzProblem(S, 0.1, bandwidth=3))
    lbo.solve(lbo.JointProblem(np.array([S, S**2]), 0.1, 0.05, kind="fused"))


def _from_samples() -> None:
    walks = np.random.default_rng(0).standard_normal((100, 80)).cumsum(1)
    problem = lbo.PrecisionProblem.from_samples(walks, 0.5, standardize=True)
    lbo.solve(problem, "sparse")
    _with_all_of_the_inverse(problem)
    local_logdet(sparse.csr_array(np.eye(_SMALL)), 1e-6)
    input_covariance(walks[:, :_SMALL], "huber")
    with warnings.catch_warnings(action="ignore", category=UserWarning):  # Nobody reads these.
        lbo.GraphicalLasso("fdr").fit(walks[:60])  # With few rows, it seeks neighbours.
        lbo.GraphicalLasso("fdr").fit(walks[:, :_SMALL] > 0)


def _with_all_of_the_inverse(problem: TiledProblem) -> None:
    """`tiled_bcd`, which `solve` keeps for components of many thousands of variables."""
    screened = problem.S.pairs_above(problem.terms.penalty / 2)
    variables, entries = np.arange(problem.p), screened.matrix(problem.p)
    descent = Descent(Component(problem.S, problem.terms, variables, entries, screened.level))
    descent.make_dense()
    descent.run(Budget(_TIGHT))
    descent.make_dense()
    descent.store.refine(moved=0.0, dropped=0.0, allowed=0.0)  # From here on it is in float64.
    descent.run(Budget(_TIGHT))


def _chain(p: int) -> np.ndarray:
    return 0.9 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


if __name__ == "__main__":
    main()
