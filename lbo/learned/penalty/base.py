"""The contract of a penalty network, and the pieces that they share."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, NamedTuple

from torch import Tensor, nn

from lbo.learned.layers import zero_linear
from lbo.released.networks import declared


class Prediction(NamedTuple):
    """A problem's two matrices: `lbo.CovarianceProblem(*prediction)` poses it.

    Attributes
    ----------
    target : array or tensor of shape (p, p)
        What takes the place of S. It is symmetric, and need not be positive semidefinite.
    weights : array or tensor of shape (p, p)
        The penalty matrix W.
    """

    target: Any
    weights: Any


class PenaltyArchitecture(nn.Module, ABC):
    """A network that poses the problem for one matrix. It needs only `forward`.

    Attributes
    ----------
    kind : {"covariance", "precision"}, optional
        The only kind of problem that it serves. By default either.
    ordered : bool
        Whether it reads the order of the variables.
    default_loss, shipped_as : str
        As for a solver's `Architecture`.
    """

    kind: ClassVar[str | None] = None
    ordered: ClassVar[bool] = False
    default_loss: ClassVar[str] = "estimation_error"
    shipped_as: ClassVar[str] = "penalty"

    @abstractmethod
    def forward(self, kind: str, S: Tensor, n: float) -> Tensor | Prediction:
        """The weights, or a target too, for one S of shape (p, p) with a positive diagonal."""


def predict(network: nn.Module, kind: str, S: Tensor, n: float) -> Prediction:
    """Run any penalty network. One that returns only weights leaves S as the target."""
    if (served := declared(network, "kind")) not in (None, kind):
        raise ValueError(
            f"{type(network).__name__} is for a {served} problem, not a {kind} problem. "
            f"Choose problem={served}, or another model."
        )
    output = network(kind, S, n)
    return output if isinstance(output, Prediction) else Prediction(S, output)


def head(hidden: int, outputs: int) -> nn.Sequential:
    """From the sum of the inputs' embeddings to corrections, which are zero until it is trained."""
    return nn.Sequential(
        nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), zero_linear(hidden, outputs)
    )
