"""How sure each edge is: tests and intervals, the rule that keeps those that pass, resampling."""

from lbo.estimators.inference.edges import EdgeInference
from lbo.estimators.inference.resampling import Stability, bootstrap

__all__ = ["EdgeInference", "Stability", "bootstrap"]
