"""Proximal quasi-Newton stages for the latent and the joint graphical lasso."""

from lbo.learned.networks.quasi_newton.network import QuasiNewtonConfig, QuasiNewtonNetwork

__all__ = ["QuasiNewtonConfig", "QuasiNewtonNetwork"]
