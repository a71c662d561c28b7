"""A covariance matrix that is never held whole, and the pass that finds its large entries."""

from lbo.inputs.tiled.covariances import SampleCovariance, StoredCovariance, TiledCovariance
from lbo.inputs.tiled.screening import Pairs, TooManyPairs

__all__ = ["Pairs", "SampleCovariance", "StoredCovariance", "TiledCovariance", "TooManyPairs"]
