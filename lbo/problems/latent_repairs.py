"""What turns an iterate of a latent problem into a feasible pair, at a cost of second order.

With M = diag(μ), the optimum has L ⪰ 0, U + M ⪰ 0 and L(U + M) = 0. An iterate misses each by a
little, and the plain repairs, clipping L and scaling U, would leave a gap as large as that miss.
These leave about its square, so every solver is certified in about half the iterations.
"""

import torch
from torch import Tensor

from lbo import linalg as la

# Each step of conjugate gradients takes two thin products, and gains about a digit.
_CG_STEPS = 8
# Eigenvalues within this many roundings for each variable count as zero.
_ROUNDINGS = 8


def exact_rank(L: Tensor, U: Tensor, mu: Tensor, variances: Tensor) -> tuple[Tensor, Tensor]:
    """L without the eigenpairs that are smaller than their slack in U + M, and its rank."""
    if not L.any():
        return L, torch.zeros(L.shape[:-2], dtype=torch.long, device=L.device)
    units = la.outer(variances.sqrt())
    d, Q = torch.linalg.eigh(L * units)
    rounding = _ROUNDINGS * L.shape[-1] * torch.finfo(L.dtype).eps * d[..., -1:].clamp(min=1)
    first = L.shape[-1] - int((d > rounding).sum(-1).max())
    d, Q = d[..., first:], Q[..., first:]
    slack = (Q * ((la.add_diagonal(U, mu) / units) @ Q)).sum(-2)
    kept = d > torch.maximum(slack, rounding)
    return la.compose(Q, d * kept) / units, kept.sum(-1)


def feasible_duals(U: Tensor, W: Tensor, mu: Tensor, rank: Tensor) -> tuple[Tensor, Tensor]:
    """Two points with |U| ≤ W and U + M ⪰ 0, near a U that is in the box.

    The first is U scaled. The second first moves the entries that are not on their bounds, until
    the `rank` lowest eigenvalues of U + M, and any negative ones, are zero.
    """
    if not rank.any() and la.is_definite(la.add_diagonal(U, mu), overwrite=True).all():
        return U, U
    units = la.outer(mu.sqrt())
    d, Q = torch.linalg.eigh(U / units)
    active = (torch.arange(U.shape[-1], device=U.device) < rank[..., None]) | (d < -1)
    count = int(active.sum(-1).max())
    V, misses = (Q * active[..., None, :])[..., :count], ((-1 - d) * active)[..., :count]
    change = _least_change(V, torch.diag_embed(misses), (U.abs() < W * (1 - 1e-6)).to(U.dtype))
    moved = la.clip(U + units * change, W)
    return _scaled(U, d), _scaled(moved, torch.linalg.eigvalsh(moved / units))


def _scaled(U: Tensor, eigenvalues: Tensor) -> Tensor:
    return U / la.per_matrix((-eigenvalues[..., 0]).clamp(min=1))


def _least_change(V: Tensor, target: Tensor, free: Tensor) -> Tensor:
    """The shortest Δ on the `free` entries with VᵀΔV = target, by conjugate gradients."""

    def ratio(top: Tensor, bottom: Tensor) -> Tensor:
        return la.per_matrix(torch.where(bottom > 0, top / bottom, 0.0))

    if not V.shape[-1]:
        return torch.zeros_like(free)
    core, residual, direction = torch.zeros_like(target), target, target
    for _ in range(_CG_STEPS):
        image = V.mT @ ((V @ direction @ V.mT).mul_(free) @ V)
        size = la.inner(residual, residual)
        step = ratio(size, la.inner(direction, image))
        core, residual = core + step * direction, residual - step * image
        direction = residual + ratio(la.inner(residual, residual), size) * direction
    return (free * la.symmetrize(V @ core @ V.mT)).nan_to_num_(0.0, 0.0, 0.0)
