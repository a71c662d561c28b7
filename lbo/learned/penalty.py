"""The learned penalty."""

from pathlib import Path
from typing import Any

import torch

from lbo import linalg as la
from lbo.learned import storage
from lbo.problems.validation import covariance_matrix, refuse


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
    weights : path, optional
        A file from `lbo train model=penalty`. By default the shipped weights.

    Returns
    -------
    array or tensor of shape (p, p)
        W: symmetric and positive, with a zero diagonal.
    """
    if kind not in ("covariance", "precision"):
        raise ValueError(f"There is no learned penalty for {kind!r}. Use covariance or precision.")
    if not n >= 2:
        raise ValueError(f"n is {n}, but it is the number of samples behind S, at least 2.")
    matrix = covariance_matrix(S)
    if matrix.ndim != 2:
        raise ValueError(f"S has shape {tuple(matrix.shape)}. Pass one matrix at a time.")
    constant = torch.diag_embed(la.diagonal(matrix) == 0)
    refuse(constant, matrix, "S", "A constant variable has no correlations: remove it.")
    trained = storage.load(weights or storage.shipped_path(kind, "penalty"), "penalty")
    if trained.problem != kind:
        raise ValueError(f"{weights} was trained for {trained.problem}. Pass weights for {kind}.")
    with torch.no_grad():
        W = trained.network.to(matrix.device)(kind, matrix, n)
    return W if isinstance(S, torch.Tensor) else W.numpy()
