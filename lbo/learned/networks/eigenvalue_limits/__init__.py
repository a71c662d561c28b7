"""The learned solver for covariance and barrier problems, which looks only beyond the limits."""

from lbo.learned.networks.eigenvalue_limits.network import (
    EigenvalueLimitsConfig,
    EigenvalueLimitsNetwork,
)

__all__ = ["EigenvalueLimitsConfig", "EigenvalueLimitsNetwork"]
