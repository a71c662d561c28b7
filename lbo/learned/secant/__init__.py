"""Proximal quasi-Newton stages for the latent and the joint graphical lasso."""

from lbo.learned.secant.network import SecantConfig, SecantNetwork

__all__ = ["SecantConfig", "SecantNetwork"]
