"""Find |U| ≤ W with S + U positive definite, without which the graphical lasso has no minimum."""

import numpy as np
import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.momentum import Momentum
from lbo.problems.base import BeyondPrecisionError, Pair, UnboundedError

# On the correlation scale, an eigenvalue below this counts as zero.
SINGULAR = 1e-11
_MARGINS = (1e-1, 1e-2, 1e-3, 1e-5, 1e-8)
_STEPS_PER_MARGIN = 200


def shrink_into_box(U: Tensor, W: Tensor, sign: float = 1.0) -> Tensor:
    """±t·U off the diagonal, for the largest t ≤ 1 that fits |U| ≤ W, and W on the diagonal."""
    room = la.map_entries(lambda u, w: (w / u.abs()).nan_to_num_(nan=1.0), U, W)
    la.diagonal(room).fill_(1.0)
    t = room.amin((-2, -1), keepdim=True)
    # The margin covers the rounding of the division.
    shrunk = torch.mul(U, sign * torch.where(t < 1, t * (1 - 1e-15), t), out=room)
    la.diagonal(shrunk).copy_(la.diagonal(W))
    return shrunk


@torch.no_grad()
def feasible_dual(S: Tensor, W: Tensor) -> Tensor:
    """U with S + U = (1 − t)S + t·diag(S) + diag(W) if that is definite, else one found by search.

    Raises UnboundedError if there is none, or BeyondPrecisionError if rounding hides it.
    """
    if S.shape[-1] == 1:
        return W.clone()
    U = shrink_into_box(S, W, sign=-1.0)
    covariance = S + U
    la.diagonal(covariance).mul_(1 - SINGULAR)
    definite = la.is_definite(covariance, overwrite=True)
    for index in np.ndindex(S.shape[:-2]):
        if definite[index]:
            continue
        unit = la.outer(la.diagonal(S[index] + W[index]).sqrt())
        R, room = S[index] / unit, W[index] / unit
        lowest = float(torch.linalg.eigvalsh(R)[0])
        # Any t > 0 makes a semidefinite S definite, if only in exact arithmetic.
        bounded = lowest > -SINGULAR and bool(U[index].triu(1).any())
        found, _ = search(R, room, _STEPS_PER_MARGIN // 10 if bounded else _STEPS_PER_MARGIN)
        if found is not None:
            U[index] = la.clip(found * unit, W[index])
        elif bounded:
            raise BeyondPrecisionError(Pair(torch.diag_embed(1 / la.diagonal(S + W)), U))
        else:
            raise UnboundedError(
                f"The precision problem is unbounded: S is "
                f"{'indefinite' if lowest < -1e-7 else 'singular'} (its smallest eigenvalue is "
                f"{lowest:.3g} on the correlation scale), and no positive definite matrix was "
                "found within the penalty of it. Use a larger penalty, or estimate a covariance "
                "matrix instead."
            )
    return U


def search(S: Tensor, W: Tensor, steps: int) -> tuple[Tensor | None, Tensor | None]:
    """Accelerated projected gradient on ½‖(margin·I − S − U)₊‖², for ever smaller margins.

    Returns U or None, and the shortfall (margin·I − S − U)₊ with the least `reachable_eigenvalue`.
    """
    W = _finite_box(S, W)
    U = la.clip(-S, W)
    la.diagonal(U).copy_(la.diagonal(W))
    reachable, proof = torch.inf, None
    for margin in _MARGINS:
        momentum = Momentum(U)
        for _ in range(steps):
            if la.clears(S + U, S.new_tensor(margin / 10)):
                return U, proof
            if reachable < margin / 2:
                break
            d, Q = torch.linalg.eigh(S + momentum.ahead)
            D = la.compose(Q, (margin - d).clamp(min=0))
            if D.trace() > 0 and (bound := reachable_eigenvalue(S, W, D)) < reachable:
                reachable, proof = bound, D
            U, last = la.clip(momentum.ahead + D, W), U
            momentum = momentum.after(last, U, restart=False)
    return (U if la.clears(S + U, S.new_tensor(SINGULAR)) else None), proof


def reachable_eigenvalue(S: Tensor, W: Tensor, D: Tensor) -> float:
    """(⟨S, D⟩ + ‖W∘D‖₁) / tr D. For any D ⪰ 0, no |U| ≤ W gives S + U a larger least eigenvalue."""
    return float((la.inner(S, D) + la.weighted_l1(D, _finite_box(S, W))) / D.trace())


def _finite_box(S: Tensor, W: Tensor) -> Tensor:
    """No definite matrix of unit diagonal has an entry beyond ±1, so infinite weights can go."""
    return torch.minimum(W, S.abs() + 1)
