"""Methods that split X = Y. They take any `SpectralProblem`, and share one step."""

from lbo.solvers.splitting.step import (
    Iterate,
    Steps,
    initial_rho,
    prox_point,
    split_step,
    threshold_step,
)

__all__ = ["Iterate", "Steps", "initial_rho", "prox_point", "split_step", "threshold_step"]
