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
from lbo.linalg import choose, diagonal, total
from lbo.problems.validation import covariance_matrix


class UnboundedError(ValueError):
    """The objective has no minimum at this penalty."""


class Pair(NamedTuple):
    """A primal and a dual point, each of shape (..., p, p), with any block axes before p."""

    matrix: Tensor
    dual: Tensor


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

    Attributes
    ----------
    matrix, dual : Tensor
        The two points, as in `Pair`.
    objective, bound : Tensor of shape (...)
        The primal value of `matrix`, and the dual value of `dual`.
    scale : Tensor of shape (...)
        What their difference is divided by to give the relative `gap`.
    """

    matrix: Tensor
    dual: Tensor
    objective: Tensor
    bound: Tensor
    scale: Tensor

    @cached_property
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
    kind : str
        Its name in configs and in stored files. A class that sets it joins `lbo.registry.problems`.
    estimates : {"covariance", "precision"}
        Which true matrix an evaluation compares the answer with.
    block_shape : tuple of int
        Empty if a point is one matrix, and (K,) if it is K matrices that share one certificate.
    stacked : bool
        Whether S too has a matrix for each block.
    """

    kind: ClassVar[str] = "custom"
    estimates: ClassVar[Literal["covariance", "precision"] | None] = None
    block_shape: tuple[int, ...] = ()
    stacked: ClassVar[bool] = False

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
        """The leading axes of S; empty for one problem."""
        block_axes = len(self.block_shape) if self.stacked else 0
        return self.S.shape[: -2 - block_axes]

    def per_block(self, values: Tensor) -> Tensor:
        """Give one value for each problem, of shape (...), axes that broadcast over its blocks."""
        return values.reshape(values.shape + (1,) * len(self.block_shape))

    def total(self, values: Tensor) -> Tensor:
        """Add up values for each block, leaving one for each problem of the batch."""
        return total(values, len(self.batch_shape))

    def norm(self, point: Tensor) -> Tensor:
        """The Frobenius norm of each point, over all its blocks."""
        return torch.linalg.vector_norm(point.flatten(len(self.batch_shape)), dim=-1)

    @property
    def mean_variance(self) -> Tensor:
        """The mean of the diagonal of S, or 1 if that is zero: the unit of S."""
        mean = diagonal(self.S).mean(-1)
        return torch.where(mean > 0, mean, 1.0)

    @property
    def scale_free(self) -> bool:
        """Whether the smooth term keeps its form when each variable gets a unit of its own."""
        return False

    @abstractmethod
    def start(self, previous: Pair | None = None) -> Pair:
        """The point at which every solver starts, made from an earlier answer if there is one."""

    @abstractmethod
    def certify(self, matrix: Tensor, dual: Tensor) -> Certificate:
        """Score two exactly symmetric candidates, after the cheap repairs that keep zeros."""

    def repaired(self, matrix: Tensor) -> Tensor:
        """A feasible matrix with the zeros of an infeasible one, if the problem knows of one.

        It may cost more than a certificate, so the driver asks only when a solver falls short.
        """
        return matrix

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

    def member(self, index: tuple[int | Tensor, ...]) -> Self:
        """One problem of a batch, or those of a mask. Each tensor starts with the batch's axes."""
        return self._transformed(lambda tensor: tensor[index])

    def astype(self, dtype: torch.dtype) -> Self:
        """A copy in another precision, for a solver's inner work and never for certificates."""
        return self._transformed(lambda tensor: tensor.to(dtype))

    def _transformed(self, function: Callable[[Tensor], Tensor]) -> Self:
        attributes = vars(self.replace()).items()
        return self.replace(**{k: function(v) for k, v in attributes if isinstance(v, Tensor)})
