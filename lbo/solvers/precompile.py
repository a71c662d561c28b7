"""`python -m lbo.solvers.precompile` fills the kernel cache, so that no later solve waits."""

import numpy as np

import lbo
from lbo.inputs.covariances import input_covariance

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
    S = _chain(_SMALL)
    lbo.solve(lbo.PrecisionProblem(S, 0.1), "quic")
    lbo.solve(lbo.BarrierProblem(S, 0.1), "bcd")
    lbo.solve(lbo.ToeplitzProblem(S, 0.1, bandwidth=3))
    lbo.solve(lbo.JointProblem(np.array([S, S**2]), 0.1, 0.05, kind="fused"))
    input_covariance(np.random.default_rng(0).standard_normal((30, _SMALL)), "huber")


def _chain(p: int) -> np.ndarray:
    return 0.9 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))


if __name__ == "__main__":
    main()
