"""ADMM for covariance and barrier problems, which needs only the eigenpairs beyond the limits.

`network` and `policy` define it in torch. `compiled` and `kernels` take the same stages faster on
the CPU.
"""

from lbo.learned.networks.eigenvalue_limits.network import (
    EigenvalueLimitsConfig,
    EigenvalueLimitsNetwork,
)

__all__ = ["EigenvalueLimitsConfig", "EigenvalueLimitsNetwork"]
