"""The precision solver whose stage needs one Cholesky factorisation and no eigendecomposition."""

from lbo.learned.metric.network import MetricNetwork
from lbo.learned.metric.settings import MetricConfig

__all__ = ["MetricConfig", "MetricNetwork"]
