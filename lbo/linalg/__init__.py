"""Batched linear algebra on symmetric matrices of shape (..., p, p)."""

from lbo.linalg.cholesky import cholesky, clears, inverse, logdet
from lbo.linalg.components import components
from lbo.linalg.entrywise import (
    add_diagonal,
    choose,
    clip,
    diagonal,
    inner,
    outer,
    per_matrix,
    soft_threshold,
    symmetrize,
    weighted_l1,
)
from lbo.linalg.spectral import logdet_prox, spectral_map, spectral_maps

__all__ = [
    "add_diagonal",
    "cholesky",
    "choose",
    "clears",
    "clip",
    "components",
    "diagonal",
    "inner",
    "inverse",
    "logdet",
    "logdet_prox",
    "outer",
    "per_matrix",
    "soft_threshold",
    "spectral_map",
    "spectral_maps",
    "symmetrize",
    "weighted_l1",
]
