"""The problems that ADMM and the unrolled networks solve: a spectral term and a penalty."""

from abc import abstractmethod
from typing import Any, ClassVar, NamedTuple, Self

from torch import Tensor

from lbo.linalg import choose, per_matrix, spectral_map
from lbo.linalg.basis import Basis, PaddedBasis
from lbo.linalg.blocks import take_block
from lbo.linalg.spectral import Eigenpairs, divided_differences_of
from lbo.penalties import L1, Penalty
from lbo.problems.base import Pair, Problem
from lbo.problems.validation import penalty_weights


class LinearisedProx(NamedTuple):
    """The prox X at V. A small move D of V moves it by Q(K∘QᵀDQ)Qᵀ. Q and K are in float32."""

    X: Tensor
    Q: Basis | PaddedBasis
    K: Tensor


class SpectralProblem(Problem):
    """min F(X) + R(X), where the prox of F acts on the eigenvalues of each block of X.

    R is `regularizer`, by default ‖W∘X‖₁. Split as X = Y, the dual variable U is that
    constraint's multiplier.

    Attributes
    ----------
    weights : Tensor with the shape of S
        The penalty matrix W.
    floor, ceiling : Tensor with a value for each matrix of S, or None
        Limits on the answer's eigenvalues.
    splits : bool
        Whether the components of the graph |S| > W are independent problems of the same class.
        A subclass never inherits it, since one more constraint can couple them. A class that
        sets it also defines `idle_dual` and `idle_objective`.
    blocks_step_apart : bool
        Whether both proxes take a step for each block, which a solver may then choose.
    residual_predicts_gap : bool
        Whether the gap is about proportional to ‖X − Y‖². Solvers then certify by that, in place
        of `may_pass`.
    """

    floor: Tensor | None = None
    ceiling: Tensor | None = None
    splits: ClassVar[bool] = False
    blocks_step_apart: ClassVar[bool] = False
    residual_predicts_gap: ClassVar[bool] = False

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        cls.splits = vars(cls).get("splits", False)

    def __init__(self, S: Any, penalty: Any) -> None:
        super().__init__(S)
        self.weights = penalty_weights(penalty, self.S)

    @property
    def regularizer(self) -> Penalty:
        """R. Build it from the problem's attributes, so that batches and copies follow them."""
        return L1(self.weights)

    @property
    def natural_step(self) -> Tensor:
        """The prox step, of shape (...), that is 1 for S of mean variance 1, in the units of S."""
        return self.S.new_ones(self.batch_shape)

    @property
    def block_sizes(self) -> Tensor | int:
        """How many variables each block has. That is p, unless shorter blocks are padded."""
        return self.p

    @abstractmethod
    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        """The matrix whose eigenvectors the prox of step·F at V shares."""

    @abstractmethod
    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        """The prox's eigenvalues before the floor, from those of `prox_argument`."""

    def prox(self, V: Tensor, step: Tensor) -> Tensor:
        """argmin F(X) + ‖X − V‖²/(2·step), for a step that broadcasts to V.shape[:-2]."""
        return spectral_map(
            self.prox_argument(V, step), lambda d: self.limit(self.prox_eigenvalues(d, step))
        )

    def linearised_prox(self, V: Tensor, step: Tensor) -> LinearisedProx:
        """`prox` with its derivative. A problem that overrides the one overrides the other."""

        def eigenvalue_map(d: Tensor) -> Tensor:
            return self.limit(self.prox_eigenvalues(d, step))

        A, d, Q = Eigenpairs.of(self.prox_argument(V, step))
        K = divided_differences_of(eigenvalue_map, d)
        return LinearisedProx(spectral_map(A, eigenvalue_map, (d, Q)), Basis(Q.float()), K)

    def limit(self, eigenvalues: Tensor) -> Tensor:
        """Clip eigenvalues, of shape (..., p), to the floor and the ceiling."""
        if self.floor is not None:
            eigenvalues = eigenvalues.clamp(min=self.floor[..., None])
        if self.ceiling is not None:
            eigenvalues = eigenvalues.clamp(max=self.ceiling[..., None])
        return eigenvalues

    def normalized(self) -> tuple[Self, Pair]:
        """The same problem free of units, and the factors that take its answer back to ours.

        How a penalty changes with the units is its own matter, so by default they are kept.
        """
        one = per_matrix(self.per_block(self.S.new_ones(self.batch_shape)))
        return self, Pair(one, one)

    def dual_point(self, matrix: Tensor, dual: Tensor) -> tuple[Tensor, Tensor | float]:
        """A dual point near `dual` that the penalty allows, and what it costs the dual value."""
        step = per_matrix(self.per_block(self.natural_step))
        return self.regularizer.dual_point(matrix, dual, step, len(self.batch_shape))

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The relative gap as a loss: finite and differentiable at every iterate.

        If the penalty is a constraint, the gap is infinite until a point meets both it and the
        limits on the eigenvalues. Until then the relative residual of the two proxes stands in.
        """
        gap = self._differentiable_gap(matrix, dual)
        infeasible = ~gap.isfinite()
        if not infeasible.any() or not (matrix.isfinite().all() and dual.isfinite().all()):
            return gap
        # An infinite gap's gradient is NaN even where it is not used, so cut it off at its inputs.
        cut = [choose(infeasible, point.detach(), point) for point in (matrix, dual)]
        return choose(infeasible, self._residual(matrix, dual), self._differentiable_gap(*cut))

    def _differentiable_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        return self.certify(matrix, dual).gap

    def _residual(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """Zero exactly at the optimum, where −U is a subgradient of F at X and U is one of R."""
        step = self.per_block(self.natural_step)
        shift = per_matrix(step) * dual
        smooth = self.prox(matrix - shift, step)
        penalised = self.regularizer.prox(matrix + shift, per_matrix(step))
        start = self.start()
        size = self.norm(start.matrix + per_matrix(step) * start.dual)
        return (self.norm(smooth - matrix) + self.norm(penalised - matrix)) / size

    def restrict(self, variables: Tensor) -> Self:
        """The same problem on some of the variables."""
        S, weights = take_block(self.S, variables), take_block(self.weights, variables)
        return self.replace(S=S, weights=weights)

    def idle_dual(self) -> Tensor:
        """The optimal U between variables in different components of the graph |S| > W."""
        raise NotImplementedError(f"{type(self).__name__} sets `splits`, so it needs idle_dual.")

    def idle_objective(self, entries: Tensor) -> Tensor:
        """What these entries of S add to the objective if the answer is zero there."""
        return entries.new_zeros(entries.shape[:-2])


class LassoProblem(SpectralProblem):
    """A problem whose start, units and specialised solvers all rest on R being ‖W∘X‖₁."""

    def __init_subclass__(cls, **settings: Any) -> None:
        if cls.regularizer is not LassoProblem.regularizer:
            raise TypeError(
                f"{cls.__name__} replaces the ℓ1 penalty that its base class relies on. Subclass "
                "lbo.problems.LogDetProblem or lbo.problems.LeastSquaresProblem instead."
            )
        super().__init_subclass__(**settings)

    @property
    def regularizer(self) -> L1:
        return L1(self.weights)
