"""Batched linear algebra on symmetric matrices of shape (..., p, p)."""

from lbo.linalg.cholesky import cholesky, clears, inverse, is_definite, logdet
from lbo.linalg.components import components
from lbo.linalg.entrywise import (
    add_diagonal,
    choose,
    clip,
    diagonal,
    inner,
    into_box,
    outer,
    per_matrix,
    soft_threshold,
    symmetrize,
    total,
    weighted_l1,
)
from lbo.linalg.lapack import eigenvalues
from lbo.linalg.slabs import map_entries, reduce_entries
from lbo.linalg.spectral import compose, logdet_prox, spectral_map, spectral_maps

__all__ = [
    "add_diagonal",
    "cholesky",
    "choose",
    "clears",
    "clip",
    "components",
    "compose",
    "diagonal",
    "eigenvalues",
    "inner",
    "into_box",
    "inverse",
    "is_definite",
    "logdet",
    "logdet_prox",
    "map_entries",
    "outer",
    "per_matrix",
    "reduce_entries",
    "soft_threshold",
    "spectral_map",
    "spectral_maps",
    "symmetrize",
    "total",
    "weighted_l1",
]
