"""What a penalty network returns, and the pieces that they share."""

from typing import Any, NamedTuple

from torch import Tensor, nn

from lbo.learned.layers import zero_linear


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


def predict(network: nn.Module, kind: str, S: Tensor, n: float) -> Prediction:
    """Run any penalty network. One that returns only weights leaves S as the target."""
    if getattr(network, "kind", kind) != kind:
        raise ValueError(
            f"{type(network).__name__} is for a {network.kind} problem, not a {kind} problem. "
            f"Choose problem={network.kind}, or another model."
        )
    output = network(kind, S, n)
    return output if isinstance(output, Prediction) else Prediction(S, output)


def head(hidden: int, outputs: int) -> nn.Sequential:
    """From the sum of the inputs' embeddings to corrections, which are zero until it is trained."""
    return nn.Sequential(
        nn.SiLU(), nn.Linear(hidden, hidden), nn.SiLU(), zero_linear(hidden, outputs)
    )
