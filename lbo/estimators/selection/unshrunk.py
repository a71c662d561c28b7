"""The likelihood that a penalised fit's structure can reach, which is what the EBIC is defined on.

The fit's own likelihood is shrunk. Judged by that, a model gains less than its parameters cost
until the penalty is small, so the EBIC keeps either no edge or many false ones.
"""

import math
from collections.abc import Callable, Sequence

import torch
from numpy import ndarray
from torch import Tensor

from lbo import linalg as la
from lbo.penalties.fused import Runs
from lbo.solvers import LatentSolution

# Steps end when one gains less than this share of what all have gained, or after so many.
_LEAST_SHARE, _MOST_STEPS = 1e-3, 25
_MOST_HALVINGS = 30


def joint_likelihood(X: ndarray, S: ndarray, sizes: Sequence[float], fused: bool) -> float:
    """For each row, over matrices with the zeros of X, and with its ties if it is `fused`."""
    point, counts = torch.from_numpy(X), torch.tensor(sizes, dtype=torch.float64)
    support, runs = point != 0, Runs(point)

    def project(A: Tensor) -> Tensor:
        return support * (runs.means(A) if fused else A)

    return _ascend(point, torch.from_numpy(S), counts / counts.sum(), project)


def latent_likelihood(fit: LatentSolution, S: ndarray) -> float:
    """For each row, over the zeros of the sparse part and, to first order, the other's rank."""
    support = torch.from_numpy(fit.sparse != 0)
    V = torch.linalg.eigh(torch.from_numpy(fit.low_rank))[1][:, len(S) - fit.rank :]

    def project(A: Tensor) -> Tensor:
        product = A @ V
        return support * A + la.symmetrize((2 * product - V @ (V.T @ product)) @ V.T)

    point = torch.from_numpy(fit.matrix)[None]
    return _ascend(point, torch.from_numpy(S)[None], point.new_ones(1), project)


def _ascend(X: Tensor, S: Tensor, shares: Tensor, project: Callable[[Tensor], Tensor]) -> float:
    """Conjugate gradients within X + the range of `project`, a symmetric semidefinite map."""

    def value(A: Tensor) -> float:
        return float(shares @ (la.logdet(A) - la.inner(S, A)))

    scaling = la.outer(1 / la.diagonal(S).mean(0))
    first = best = value(X)
    direction, last_size = torch.zeros_like(X), math.inf
    for _ in range(_MOST_STEPS):
        C = la.inverse(X)
        gradient = la.per_matrix(shares) * (C - S)
        steepest = project(scaling * project(gradient))
        size = float((gradient * steepest).sum())
        direction, last_size = steepest + size / last_size * direction, size
        product = C @ direction
        curvature = float(shares @ la.inner(product, product.mT))
        if not (size > 0 and curvature > 0):
            break
        newton = float((gradient * direction).sum()) / curvature
        trials = (X + newton / 2**k * direction for k in range(_MOST_HALVINGS))
        before = best
        X, best = next(((A, v) for A in trials if (v := value(A)) > before), (X, best))
        if best - before <= _LEAST_SHARE * (best - first):
            break
    return (best - X.shape[-1] * math.log(2 * math.pi)) / 2
