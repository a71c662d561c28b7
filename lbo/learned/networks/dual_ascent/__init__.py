"""Projected ascent on a precision problem's dual, with one Cholesky factorisation a stage.

`network`, `blocks`, `point` and `spectrum` define it in torch. `compiled`, `ascent`, `leading`,
`passes` and `small_kernels` take the same stages faster on the CPU.
"""

from lbo.learned.networks.dual_ascent.network import DualAscentNetwork
from lbo.learned.networks.dual_ascent.settings import DualAscentConfig

__all__ = ["DualAscentConfig", "DualAscentNetwork"]
