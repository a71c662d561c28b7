"""`python -m lbo.solvers.precompile` fills the kernel cache, so that no later solve waits."""

import numpy as np
import torch
from scipy import sparse

import lbo
from lbo.inputs.covariances import input_covariance
from lbo.linalg.sparse_logdet import local_logdet

# Kernels differ for small and for large matrices, and the latter start in float32.
_SMALL, _LARGE = 8, 256
# So small a gap makes a large solve end in float64.
_TIGHT = 1e-13


def main() -> None:
    """Solve one problem of each kind that has kernels."""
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
    """The kernels for a component of many thousands with a dense inverse are left to its solve."""
    walks = np.random.default_rng(0).standard_normal((100, 80)).cumsum(1)
    lbo.solve(lbo.PrecisionProblem.from_samples(walks, 0.5, standardize=True), "sparse")
    local_logdet(sparse.csr_array(np.eye(_SMALL)), 1e-6)
    input_covariance(walks[:, :_SMALL], "huber")


def _chain(p: int) -> np.ndarray:
    return 0.9 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


if __name__ == "__main__":
    main()
