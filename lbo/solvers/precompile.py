"""`python -m lbo.solvers.precompile` fills the kernel cache, so that no later solve waits."""

import numpy as np

from lbo.problems import PrecisionProblem
from lbo.solvers.budget import Budget
from lbo.solvers.driver import run
from lbo.solvers.precision.bcd import BCD


def main() -> None:
    """A small problem compiles the float64 kernels, and a larger one the float32 kernels."""
    for p in (4, 256):
        run(PrecisionProblem((np.eye(p) + 1) / 2, 0.1), BCD(), Budget(tol=1e-6, max_iter=1))


if __name__ == "__main__":
    main()
