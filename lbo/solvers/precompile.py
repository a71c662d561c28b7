"""`python -m lbo.solvers.precompile` fills the kernel cache, so that no later solve waits."""

import numpy as np

import lbo


def main() -> None:
    """A small problem compiles the float64 kernels, and a larger one the float32 kernels."""
    for p in (8, 256):
        S = 0.9 ** np.abs(np.subtract.outer(np.arange(p), np.arange(p)))
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "bcd")
        lbo.solve(lbo.PrecisionProblem(S, 0.1), "lbo")
        lbo.solve(lbo.CovarianceProblem(S, 0.1, floor=0.2), "lbo")


if __name__ == "__main__":
    main()
