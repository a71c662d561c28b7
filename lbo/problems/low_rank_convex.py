"""LOREC, the convex relaxation of the low-rank-plus-sparse estimate."""

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties import L1
from lbo.problems.base import Pair
from lbo.problems.low_rank_parts import PartsCertificate, PartsProblem, nonzero_eigenvalues


class LorecProblem(PartsProblem):
    """Minimise ½‖L + R − S‖² + λ‖L‖_* + ‖W∘R‖₁: Luo's estimator, (4) of Wang et al.

    Neither part, nor their sum, need be positive semidefinite. The dual value of a U with
    |U| ≤ W and spectral norm at most λ is ⟨U, S⟩ − ½‖U‖². The relative gap is the duality gap
    over the objective.

    Parameters
    ----------
    S : array or tensor of shape (..., p, p)
        Symmetric. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or (..., p, p)
        One weight for all off-diagonal entries, or the symmetric non-negative matrix W, whose
        diagonal is not used.
    rank_penalty : float
        λ. Infinity forces L = 0.
    """

    kind = "lorec"
    estimates = "covariance"

    def sparse_part(self, L: Tensor) -> Tensor:
        """The best R for this L."""
        return L1(self.weights).split(self.S - L)[0]

    def start(self, previous: Pair | None = None) -> Pair:
        """No low-rank part, or the earlier one."""
        L = torch.zeros_like(self.S) if previous is None else self.earlier_parts(previous)[0]
        return self.completed(L)

    def completed(self, L: Tensor) -> Pair:
        """L stacked with its best R, and their residual, which is the optimal U in the limit."""
        R, U = L1(self.weights).split(self.S - L)
        return Pair(torch.stack([L, R]), U)

    def certify(self, matrix: Tensor, dual: Tensor) -> PartsCertificate:
        """Score the stacked L and R. The dual point is scaled down until it is feasible."""
        L, R = matrix
        d, U = nonzero_eigenvalues(L), L1(self.weights).project(dual)
        norm = torch.linalg.eigvalsh(U).abs().max()
        if norm > self.rank_penalty:
            U = U * (self.rank_penalty / norm)
        penalties = (self.rank_penalty * d.abs()).sum() + la.weighted_l1(R, self.weights)
        objective, bound = self.misfit(L, R) + penalties, la.inner(U, self.S - U / 2)
        rank = torch.tensor(len(d), device=L.device)
        return PartsCertificate(L + R, U, objective, bound, objective, L, R, rank)
