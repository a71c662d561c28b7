"""Functions of a symmetric matrix's eigenvalues, with gradients even at repeated eigenvalues."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo.linalg.entrywise import diagonal, symmetrize
from lbo.linalg.first_order import first_order, has_tangent

# Eigenvalues of a normalised problem that are closer than this count as equal.
_TIE = 1e-4


def spectral_map(
    A: Tensor, f: Callable[[Tensor], Tensor], eigenpairs: tuple[Tensor, Tensor] | None = None
) -> Tensor:
    """Q f(d) Qᵀ for A = Q diag(d) Qᵀ. Pass d and Q as `eigenpairs` if they are known.

    `f` maps eigenvalues of shape (..., p) one by one, and may close over tensors that need
    gradients. The gradient with respect to A uses divided differences of `f`: the backward of
    `torch.linalg.eigh` is NaN at equal eigenvalues and inaccurate at nearly equal ones.
    Second and forward-mode derivatives with respect to A are refused.
    """
    return spectral_maps(A, lambda d: [f(d)], eigenpairs)[0]


def spectral_maps(
    A: Tensor,
    fs: Callable[[Tensor], Sequence[Tensor]],
    eigenpairs: tuple[Tensor, Tensor] | None = None,
) -> list[Tensor]:
    """`spectral_map` for several functions, from one eigendecomposition."""
    if has_tangent(A):
        raise NotImplementedError("spectral_map has no forward-mode derivative. Use backward().")
    d, Q = map(Tensor.detach, eigenpairs or torch.linalg.eigh(A.detach()))
    if not (torch.is_grad_enabled() and A.requires_grad):
        return [compose(Q, values) for values in fs(d)]
    matrices = []
    for values in fs(d.requires_grad_()):
        (slopes,) = torch.autograd.grad(values.sum(), d, retain_graph=True)
        matrices.append(_SpectralMap.apply(A, values, Q, d.detach(), slopes)[0])
    return matrices


class Eigenpairs(NamedTuple):
    """A = Q diag(d) Qᵀ, where d carries A's gradient and Q does not."""

    A: Tensor
    d: Tensor
    Q: Tensor

    @classmethod
    def of(cls, A: Tensor) -> "Eigenpairs":
        d, Q = torch.linalg.eigh(A.detach())
        return cls(A, torch.linalg.vecdot(Q, A @ Q, dim=-2) if A.requires_grad else d, Q)

    def with_values(self, x: Tensor) -> Tensor:
        """Q diag(x) Qᵀ, for an x in which, unlike in `spectral_map`, each may depend on all of d.

        The gradient leaves out rotations among the eigenvectors of equal eigenvalues.
        """
        d = self.d.detach()
        return _SpectralMap.apply(self.A, x, self.Q, d, torch.zeros_like(d))[0]


def divided_differences(d: Tensor, x: Tensor, slopes: Tensor) -> Tensor:
    """(xᵢ − xⱼ)/(dᵢ − dⱼ) in float32, for the values x of a prox. Near a tie it is the slope."""
    d, x, rise = d.float(), x.float(), _TIE * slopes.float()
    above = (x[..., :, None] - x[..., None, :]).abs() + rise[..., :, None] + rise[..., None, :]
    below = (d[..., :, None] - d[..., None, :]).abs() + 2 * _TIE
    return (above / below).clamp(max=1)  # A prox has no steeper slope, but for rounding.


def divided_differences_of(f: Callable[[Tensor], Tensor], d: Tensor) -> Tensor:
    """`divided_differences` for a prox f that maps eigenvalues one by one."""
    d = d.double()
    return divided_differences(d, f(d), (f(d + _TIE / 2) - f(d - _TIE / 2)) / _TIE)


def logdet_prox(d: Tensor, step: Tensor | float) -> Tensor:
    """The positive root of x² − d·x − step: the prox of −step·log at d."""
    # Each branch adds numbers of one sign; (d + √(d² + 4·step))/2 alone cancels for d ≪ 0.
    larger = (torch.where(d > 0, d, -d) + torch.sqrt(d * d + 4 * step)) / 2
    return torch.where(d > 0, larger, step / larger)


def compose(Q: Tensor, values: Tensor) -> Tensor:
    """Q diag(values) Qᵀ."""
    return symmetrize((Q * values[..., None, :]) @ Q.mT)


class _SpectralMap(torch.autograd.Function):
    """The Daleckii–Krein formula: the derivative along E is Q (K ∘ QᵀEQ) Qᵀ.

    Kᵢⱼ is the divided difference (f(dᵢ) − f(dⱼ))/(dᵢ − dⱼ), or f′ where the two are nearly equal.
    """

    @staticmethod
    def forward(
        ctx: Any, A: Tensor, values: Tensor, Q: Tensor, d: Tensor, slopes: Tensor
    ) -> tuple[Tensor, Tensor]:
        # This empty second output leads `first_order` to A, without keeping a matrix alive.
        link = A.new_empty(0)
        ctx.save_for_backward(values, Q, d, slopes, link)
        return compose(Q, values), link

    @staticmethod
    def backward(ctx: Any, *gradients: Tensor) -> tuple[Tensor | None, ...]:
        values, Q, d, slopes, link = ctx.saved_tensors
        rotated = Q.mT @ symmetrize(gradients[0]) @ Q
        spacing = d[..., :, None] - d[..., None, :]
        resolution = torch.finfo(d.dtype).eps ** 0.5 * d.abs().amax(-1)[..., None, None]
        tied = spacing.abs() <= resolution
        secants = (values[..., :, None] - values[..., None, :]) / spacing.masked_fill(tied, 1)
        tangents = (slopes[..., :, None] + slopes[..., None, :]) / 2
        K = torch.where(tied, tangents, secants)
        found = Q @ (K * rotated) @ Q.mT, diagonal(rotated), None, None, None
        return first_order("spectral_map", found, gradients[0], link)
