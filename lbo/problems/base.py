"""What every problem offers to the driver and to the solvers."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Literal, NamedTuple, Self

import torch
from torch import Tensor

from lbo import registry
from lbo.linalg import choose, diagonal, spectral_map
from lbo.problems.validation import covariance_matrix, penalty_weights


class UnboundedError(ValueError):
    """The objective has no minimum at this penalty."""


class Pair(NamedTuple):
    """A primal and a dual point, each of shape (..., p, p)."""

    matrix: Tensor
    dual: Tensor


class Guess(Pair):
    """A prediction of the answer. Its dual is within the box; nothing is known to be definite."""


class BeyondPrecisionError(ArithmeticError):
    """A minimum exists, but float64 cannot hold a dual point. `start` is the best at hand."""

    def __init__(self, start: Pair) -> None:
        super().__init__(start)
        self.start = start


@dataclass(frozen=True)
class Certificate:
    """A primal and a dual point with their values, one for each matrix of a batch.

    The optimal value lies between `bound` and `objective`. An infeasible `matrix` has the
    objective +∞, and an infeasible `dual` has the bound −∞.
    """

    matrix: Tensor
    dual: Tensor
    objective: Tensor
    bound: Tensor
    scale: Tensor

    @property
    def gap(self) -> Tensor:
        """The relative duality gap. Rounding that puts the bound on top counts as a gap too."""
        difference = (self.objective - self.bound).abs()
        relative = difference / self.scale.clamp(min=torch.finfo(difference.dtype).tiny)
        return relative.nan_to_num(nan=torch.inf, posinf=torch.inf)

    def best_of(self, newer: Self) -> Self:
        """Pair the better primal point with the better dual point, matrix by matrix."""
        settled = newer.gap < self.gap / 2  # Near the optimum, rounding alone orders the values.
        primal = settled | (newer.objective <= self.objective)
        dual = settled | (newer.bound >= self.bound)
        return type(self)(
            matrix=choose(primal, newer.matrix, self.matrix),
            dual=choose(dual, newer.dual, self.dual),
            objective=torch.where(primal, newer.objective, self.objective),
            bound=torch.where(dual, newer.bound, self.bound),
            scale=torch.where(primal, newer.scale, self.scale),
        )


class Problem(ABC):
    """A matrix estimate to be found from a covariance matrix S, or from a batch of them.

    Attributes
    ----------
    S : Tensor of shape (..., p, p)
        The input, checked, in float64 and on its device. To save memory it may be the caller's
        own array, which is never written to.
    """

    kind: ClassVar[str]
    estimates: ClassVar[Literal["covariance", "precision"] | None] = None

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if "kind" in vars(cls) and registry.problems.is_free(cls.kind, cls):
            registry.problems.add(cls.kind, cls)

    def __init__(self, S: Any) -> None:
        self.gives_tensors = isinstance(S, Tensor)
        self.S = covariance_matrix(S)

    def __repr__(self) -> str:
        return f"{type(self).__name__}(shape={tuple(self.S.shape)})"

    @property
    def p(self) -> int:
        """The number of variables."""
        return self.S.shape[-1]

    @property
    def batch_shape(self) -> torch.Size:
        """The leading axes of S; empty for one matrix."""
        return self.S.shape[:-2]

    @property
    def mean_variance(self) -> Tensor:
        """The mean of the diagonal of S, or 1 if that is zero: the unit of S."""
        mean = diagonal(self.S).mean(-1)
        return torch.where(mean > 0, mean, 1.0)

    @abstractmethod
    def start(self, previous: Pair | None = None) -> Pair:
        """The point at which every solver starts, made from an earlier answer if there is one."""

    @abstractmethod
    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """Score two exactly symmetric candidates, after the cheap repairs that keep zeros."""

    def start_may_be_optimal(self) -> bool:
        """False if the cold start is known not to be the answer."""
        return True

    def may_pass(self, candidate: Pair, tol: float) -> bool:
        """False if a test that is much cheaper than `certify` shows the gap to be above `tol`."""
        return True

    def replace(self, **attributes: Any) -> Self:
        """A copy with other attributes, which are trusted and not checked again."""
        changed = copy.copy(self)
        for name in list(vars(changed)):
            if isinstance(getattr(type(self), name, None), cached_property):
                delattr(changed, name)
        vars(changed).update(attributes)
        return changed

    def member(self, index: tuple[int, ...]) -> Self:
        """One problem of a batch. Every tensor attribute starts with the batch's axes."""
        return self._transformed(lambda tensor: tensor[index])

    def astype(self, dtype: torch.dtype) -> Self:
        """A copy in another precision, for a solver's inner work and never for certificates."""
        return self._transformed(lambda tensor: tensor.to(dtype))

    def _transformed(self, function: Callable[[Tensor], Tensor]) -> Self:
        attributes = vars(self.replace()).items()
        return self.replace(**{k: function(v) for k, v in attributes if isinstance(v, Tensor)})


class SpectralProblem(Problem):
    """min F(X) + ‖W∘X‖₁, where the prox of F acts on eigenvalues.

    Split as X = Y, the dual variable U is that constraint's multiplier, and |U| ≤ W.

    Attributes
    ----------
    weights : Tensor of shape (..., p, p)
        The penalty matrix W.
    floor, ceiling : Tensor of shape (...), or None
        Limits on the answer's eigenvalues.
    """

    floor: Tensor | None = None
    ceiling: Tensor | None = None

    def __init__(self, S: Any, penalty: Any) -> None:
        super().__init__(S)
        self.weights = penalty_weights(penalty, self.S)

    @property
    def scale_free(self) -> bool:
        """Whether F keeps its form when each variable gets a unit of its own."""
        return False

    @property
    @abstractmethod
    def natural_step(self) -> Tensor:
        """The prox step, of shape (...), that is 1 for S of mean variance 1, in the units of S."""

    @abstractmethod
    def prox_argument(self, V: Tensor, step: Tensor) -> Tensor:
        """The matrix whose eigenvectors the prox of step·F at V shares."""

    @abstractmethod
    def prox_eigenvalues(self, d: Tensor, step: Tensor) -> Tensor:
        """The prox's eigenvalues before the floor, from those of `prox_argument`."""

    @abstractmethod
    def idle_dual(self) -> Tensor:
        """The optimal U between variables in different components of the graph |S| > W."""

    @abstractmethod
    def idle_objective(self, entries: Tensor) -> Tensor:
        """What these entries of S add to the objective if the answer is zero there."""

    @abstractmethod
    def normalized(self) -> tuple[Self, Pair]:
        """The same problem free of units, and the factors that take its answer back to ours."""

    def prox(self, V: Tensor, step: Tensor) -> Tensor:
        """argmin F(X) + ‖X − V‖²/(2·step), with one step for each matrix."""
        return spectral_map(
            self.prox_argument(V, step), lambda d: self.limit(self.prox_eigenvalues(d, step))
        )

    def limit(self, eigenvalues: Tensor) -> Tensor:
        """Clip eigenvalues, of shape (..., p), to the floor and the ceiling."""
        if self.floor is not None:
            eigenvalues = eigenvalues.clamp(min=self.floor[..., None])
        if self.ceiling is not None:
            eigenvalues = eigenvalues.clamp(max=self.ceiling[..., None])
        return eigenvalues

    def training_gap(self, matrix: Tensor, dual: Tensor) -> Tensor:
        """The relative gap as a loss: finite and differentiable at every iterate."""
        return self.certify(matrix, dual).gap

    def restrict(self, variables: Tensor) -> Self:
        """The same problem on some of the variables."""
        block = (..., variables[:, None], variables)
        return self.replace(S=self.S[block], weights=self.weights[block])
