"""The joint graphical lasso: several networks that share their edges, or their values."""

from typing import Any, Literal, Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.penalties import Fused, Group
from lbo.problems.base import BeyondPrecisionError, Pair, UnboundedError
from lbo.problems.feasibility import feasible_dual
from lbo.problems.logdet import LogDetProblem
from lbo.problems.mismatch import extended_divergence, may_be_within
from lbo.problems.validation import as_tensor, penalty_weights, refuse

_PENALTIES: dict[str, type[Group] | type[Fused]] = {"group": Group, "fused": Fused}


class JointProblem(LogDetProblem):
    """Minimise Σₖ wₖ[tr(SₖXₖ) − log det Xₖ] + Σₖ‖W∘Xₖ‖₁ + P(X), as in Danaher, Wang and Witten.

    The dual value is Σₖ wₖ[log det(Sₖ + Uₖ/wₖ) + p], for U in the penalty's dual set. The relative
    gap is the duality gap over K·p.

    Parameters
    ----------
    S : array or tensor of shape (..., K, p, p)
        The covariance of each group. Leading axes form a batch.
    penalty : float, or array of shape (p, p) or of the shape of S
        W, as in `PrecisionProblem`. For "fused" it must be the same in every group.
    coupling : float, or array of shape (p, p)
        One finite weight C for all off-diagonal entries, or one for each entry.
    kind : {"group", "fused"}
        P = Σᵢⱼ Cᵢⱼ‖(Xₖ,ᵢⱼ)ₖ‖₂, under which the groups share their zeros; or
        P = Σₖ‖C∘(Xₖ₊₁ − Xₖ)‖₁, under which consecutive groups share their values.
    sizes : array of shape (K,), optional
        The groups' numbers of samples, which give wₖ = nₖ/mean(n). By default every wₖ is 1.

    Attributes
    ----------
    coupling_kind : str
        The argument `kind`. The attribute `kind` names the problem, "joint".
    shares : Tensor of shape (..., K)
        w.
    """

    kind = "joint"
    stacked = True
    splits = True

    def __init__(
        self,
        S: Any,
        penalty: Any,
        coupling: Any,
        kind: Literal["group", "fused"] = "group",
        sizes: Any = None,
    ) -> None:
        if kind not in _PENALTIES:
            raise ValueError(f"kind is {kind!r}. Choose from: {', '.join(_PENALTIES)}.")
        super().__init__(_stack(S), penalty)
        if self.S.ndim < 3:
            raise ValueError(
                f"S has shape {tuple(self.S.shape)}, but a joint problem needs one covariance for "
                "each group. Pass an array of shape (K, p, p), or use PrecisionProblem."
            )
        self.block_shape, self.coupling_kind = (self.S.shape[-3],), kind
        self.coupling, self.shares = _coupling(coupling, self.S), _shares(sizes, self.S)
        if kind == "fused":
            remedy = "The fused penalty needs the same weights in every group: pass one matrix."
            refuse(self.weights != self.weights[..., :1, :, :], self.weights, "penalty", remedy)

    @property
    def regularizer(self) -> Group | Fused:
        return _PENALTIES[self.coupling_kind](self.weights, self.coupling)

    def covariances(self, U: Tensor) -> Tensor:
        """Sₖ + Uₖ/wₖ, which are the inverses of the answer at the optimum."""
        return torch.addcdiv(self.S, U, la.per_matrix(self.shares))

    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        return super().prox_argument(V, step * self.shares)

    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        return super().prox_eigenvalues(d, step * self.shares)

    def normalized(self) -> tuple[Self, Pair]:
        """Each variable gets a mean variance of 1. Groups must share units to share values."""
        factor = la.outer(self.variances.mean(-2, keepdim=True).sqrt())
        scaled = self.replace(
            S=self.S / factor, weights=self.weights / factor, coupling=self.coupling / factor
        )
        return scaled, Pair(1 / factor, factor)

    def start(self, previous: Pair | None = None) -> Pair:
        """Diagonal matrices, which are the answer if no two variables are linked."""
        if previous is not None:
            dual = self.regularizer.project(previous.dual)
            feasible = self.dual_value(dual).isfinite()
            matrix = previous.matrix.masked_fill(self.weights.isinf(), 0)
            return Pair(matrix, dual if feasible.all() else self._cold_dual())
        variances = la.diagonal(self.covariances(self.weights))
        return Pair(torch.diag_embed(1 / variances), self._cold_dual())

    def objective(self, X: Tensor) -> Tensor:
        misfit = self.shares * (la.inner(self.S, X) - la.logdet(X))
        return self.total(misfit) + self.regularizer.value(X)

    def dual_value(self, U: Tensor) -> Tensor:
        return self.total(self.shares * (la.logdet(self.covariances(U), overwrite=True) + self.p))

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        dual = self.regularizer.project(dual)
        smooth = self.shares * extended_divergence(matrix, self.covariances(dual))
        slack = self.regularizer.value(matrix) - self.total(la.inner(dual, matrix))
        return (self.total(smooth) + slack).abs() / self._size

    def may_pass(self, candidate: Pair, tol: float) -> bool:
        covariances = self.covariances(candidate.dual)
        return may_be_within(candidate.matrix, covariances, tol, self.shares)

    def links(self) -> Tensor:
        """The pairs, of shape (..., p, p), at which the penalty cannot absorb S.

        The answer is zero between the components of this graph, and connected within each.
        """
        return (self.regularizer.prox(self.idle_dual(), 1.0) != 0).any(-3)

    def idle_dual(self) -> Tensor:
        return -la.per_matrix(self.shares) * self.S

    def idle_objective(self, entries: Tensor) -> Tensor:
        return entries.new_zeros(self.batch_shape)

    def restrict(self, variables: Tensor) -> Self:
        coupling = self.coupling[..., variables[:, None], variables]
        return super().restrict(variables).replace(coupling=coupling)

    def _cold_dual(self) -> Tensor:
        """The better of −S cut to the dual set, and −S scaled into a box within that set."""
        shares, grouped = la.per_matrix(self.shares), self.coupling_kind == "group"
        wanted = self.idle_dual()
        la.diagonal(wanted).copy_(la.diagonal(self.weights))
        nearest = self.regularizer.project(wanted)
        inner_box = self.weights + grouped * self.coupling / self.block_shape[0] ** 0.5
        try:
            scaled = shares * feasible_dual(self.S, inner_box / shares)
        except (UnboundedError, BeyondPrecisionError):
            # Only if a box around the dual set has no feasible point is there surely no minimum.
            feasible_dual(self.S, (self.weights + (1 if grouped else 2) * self.coupling) / shares)
            return nearest
        return la.choose(self.dual_value(nearest) > self.dual_value(scaled), nearest, scaled)


def _stack(S: Any) -> Any:
    """One array from a list of the groups' matrices."""
    if not isinstance(S, list | tuple) or not S:
        return S
    matrices = [as_tensor(matrix, "S") for matrix in S]
    for k, matrix in enumerate(matrices):
        if matrix.shape != matrices[0].shape:
            raise ValueError(
                f"S[{k}] has shape {tuple(matrix.shape)}, but S[0] has shape "
                f"{tuple(matrices[0].shape)}. Every group needs the same variables."
            )
    stack = torch.stack(matrices)
    return stack if isinstance(S[0], Tensor) else stack.numpy()


def _coupling(coupling: Any, S: Tensor) -> Tensor:
    C, p = as_tensor(coupling, "coupling", S.device), S.shape[-1]
    if C.shape not in ((), (p, p)) or not (C.isfinite() & (C >= 0)).all():
        raise ValueError(
            f"The coupling must be a finite number, zero or more, or a {p}×{p} matrix of such "
            "numbers. Pass 0 to estimate the groups separately."
        )
    if C.ndim and (la.diagonal(C).any() or not torch.allclose(C, C.T)):
        raise ValueError(
            "The coupling matrix must be symmetric, with zeros on its diagonal: each group keeps "
            "its own variances."
        )
    return penalty_weights(C, S[..., :1, :, :])


def _shares(sizes: Any, S: Tensor) -> Tensor:
    if sizes is None:
        return S.new_ones(S.shape[:-2])
    n = as_tensor(sizes, "sizes", S.device)
    if n.shape not in (S.shape[-3:-2], S.shape[:-2]) or not (n.isfinite() & (n > 0)).all():
        raise ValueError(
            f"sizes is {sizes}, but it must hold a number above zero for each of the "
            f"{S.shape[-3]} groups. Pass None to weigh them equally."
        )
    return (n / n.mean(-1, keepdim=True)).expand(S.shape[:-2]).clone()
