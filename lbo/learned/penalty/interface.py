"""The learned penalty, and for ordered variables the learned target."""

import math
from pathlib import Path
from typing import Any

import torch
from torch import nn

from lbo import linalg as la
from lbo.learned import storage
from lbo.learned.penalty.base import Prediction, predict
from lbo.problems.validation import covariance_matrix, refuse
from lbo.released.networks import declared

# The names that stand for shipped weights: today's, and those of release 0.1.0.
NAMES = ("learned", "learned-0.1")


def learned_penalty(kind: str, S: Any, n: float, weights: str | Path | None = None) -> Any:
    """Predict a penalty matrix for S, to be passed to a problem as its `penalty`.

    Parameters
    ----------
    kind : {"covariance", "precision"}
        The matrix that is to be estimated.
    S : array or tensor of shape (p, p)
        A sample covariance, in any units.
    n : int
        The number of samples behind S.
    weights : path or "learned-0.1", optional
        A file from `lbo train model=penalty` or `model=precision_penalty`. By default the shipped
        weights, and with "learned-0.1" those of release 0.1.0.

    Returns
    -------
    array or tensor of shape (p, p)
        W: symmetric and positive, with a zero diagonal.
    """
    return prediction(penalty_network(kind, weights), kind, S, n).weights


def ordered_penalty(kind: str, S: Any, n: float, weights: str | Path | None = None) -> Prediction:
    """`learned_penalty` for variables whose order has a meaning, such as time or position.

    Parameters
    ----------
    kind : {"covariance", "precision"}
        The matrix that is to be estimated.
    S : array or tensor of shape (p, p)
        A sample covariance, in any units, with the variables in their order.
    n : int
        The number of samples behind S.
    weights : path, optional
        A file from `lbo train experiment=shipped_covariance_ordered_penalty`, or the precision's.
        By default the shipped weights.

    Returns
    -------
    Prediction
        The `target` that takes the place of S, and its `weights`. For a precision the target is S.
    """
    return prediction(penalty_network(kind, weights, ordered=True), kind, S, n)


def penalty_network(kind: str, weights: str | Path | None, ordered: bool = False) -> nn.Module:
    """The trained network, if it is one for this kind of problem and this use of the order."""
    if kind not in ("covariance", "precision"):
        raise ValueError(f"There is no learned penalty for {kind!r}. Use covariance or precision.")
    if not weights or weights == "learned":
        weights = storage.shipped_path(kind, "ordered_penalty" if ordered else "penalty")
    elif weights == "learned-0.1":
        # The covariance penalty is still that of the release.
        weights = storage.shipped_path(kind, "penalty_0_1" if kind == "precision" else "penalty")
    trained = storage.load(weights, "penalty")
    if trained.problem != kind:
        raise ValueError(f"{weights} was trained for {trained.problem}. Pass weights for {kind}.")
    if declared(trained.network, "ordered") == ordered:
        return trained.network
    if ordered:
        raise ValueError(
            f"{weights} does not read the variables' order. Pass weights from "
            f"`lbo train experiment=shipped_{kind}_ordered_penalty`, or leave the order out."
        )
    raise ValueError(
        f"{weights} is for ordered variables. Pass ordered=True (lbo fit: --ordered), or call "
        "lbo.learned.ordered_penalty."
    )


def prediction(network: nn.Module, kind: str, S: Any, n: float) -> Prediction:
    """What a network makes of a user's S: in tensors if S is one, and otherwise in arrays."""
    if not 2 <= n < math.inf:
        raise ValueError(f"n is {n}, but it is the number of samples behind S, at least 2.")
    matrix = covariance_matrix(S).detach()
    if matrix.ndim != 2:
        raise ValueError(f"S has shape {tuple(matrix.shape)}. Pass one matrix at a time.")
    constant = torch.diag_embed(la.diagonal(matrix) == 0)
    refuse(constant, matrix, "S", "A constant variable has no correlations: remove it.")
    with torch.no_grad():
        predicted = predict(network.to(matrix.device), kind, matrix, n)
    return predicted if isinstance(S, torch.Tensor) else Prediction(*(A.numpy() for A in predicted))
