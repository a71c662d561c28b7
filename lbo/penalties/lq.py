"""The prox of weight·|x|^q for 0 < q < 1, on entries and on eigenvalues."""

from typing import Any

import torch
from torch import Tensor

from lbo.linalg.cholesky import clears
from lbo.linalg.spectral import compose

# Newton's error starts below x and at least squares at each step, so this reaches rounding.
_NEWTON_STEPS = 7


def lq_jump(weight: Any, q: float) -> Any:
    """The smallest non-zero value that the prox takes."""
    return (2 * (1 - q) * weight) ** (1 / (2 - q))


def lq_cutoff(weight: Any, q: float) -> Any:
    """The largest argument that the prox sets to zero: d* in (24) of Wang et al."""
    return (2 - q) / (2 * (1 - q)) * lq_jump(weight, q)


def lq_weight(cutoff: Any, q: float) -> Any:
    """The weight that has this cutoff."""
    return (2 * (1 - q) / (2 - q) * cutoff) ** (2 - q) / (2 * (1 - q))


def lq_threshold(A: Tensor, weight: Tensor, q: float) -> Tensor:
    """argmin ½(x − a)² + weight·|x|^q for each entry a; in closed form at q = ½."""
    kept = A.abs() > lq_cutoff(weight, q)
    a, w = A[kept], weight.expand_as(A)[kept]
    size = a.abs()
    if q == 0.5:
        angle = torch.arccos(w / 4 * (size / 3) ** -1.5)
        x = 2 / 3 * size * (1 + torch.cos(2 / 3 * (torch.pi - angle)))
    else:
        # The derivative is convex, so Newton's method falls from |a| to its larger root.
        x = size
        for _ in range(_NEWTON_STEPS):
            slope = q * w * x ** (q - 1)
            x = x - (x - size + slope) / (1 - (1 - q) * slope / x)
    return torch.zeros_like(A).masked_scatter_(kept, x.copysign(a))


def lq_spectral(A: Tensor, weight: Tensor, q: float) -> tuple[Tensor, Tensor]:
    """argmin ½‖L − A‖² + weight·Σ eig(L)^q over L ⪰ 0 of shape (p, p), and its eigenvalues > 0."""
    cutoff = lq_cutoff(weight, q)
    if cutoff.isinf() or clears(-A, -cutoff):
        return torch.zeros_like(A), A.new_zeros(0)
    d, Q = torch.linalg.eigh(A)
    kept = d > cutoff
    values, Q = lq_threshold(d[kept], weight, q), Q[:, kept]
    return compose(Q, values), values


def lq_norm(A: Tensor, weight: Tensor, q: float) -> Tensor:
    """Σ weight·|a|^q over all entries, in which an infinite weight on a zero costs nothing."""
    kept = A != 0
    return (weight.expand_as(A)[kept] * A[kept].abs() ** q).sum()
