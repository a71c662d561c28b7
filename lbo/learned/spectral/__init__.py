"""The learned solver for covariance and barrier problems, which looks only beyond the limits."""

from lbo.learned.spectral.network import SpectralConfig, SpectralNetwork

__all__ = ["SpectralConfig", "SpectralNetwork"]
