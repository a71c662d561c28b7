"""`nearest_correlation`: from a matrix that is not a correlation matrix to the nearest that is."""

from typing import Any

import pandas as pd

from lbo.dispatch import solve_quietly
from lbo.problems import CorrelationProblem
from lbo.solvers import ConvergenceWarning
from lbo.wording import listed, warn


def nearest_correlation(
    G: Any,
    weights: Any = None,
    floor: float = 0.0,
    *,
    solver: Any = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> Any:
    """The correlation matrix X that minimises ‖weights∘(X − G)‖, with no eigenvalue below `floor`.

    For the certificate as well, pass a `CorrelationProblem` to `lbo.solve`.

    Parameters
    ----------
    G : DataFrame, array or tensor of shape (..., p, p)
        Symmetric, with NaN where an entry is not known. The diagonal is not read.
    weights : float, DataFrame or array, optional
        How far each entry is trusted. Infinity fixes an entry, and zero frees it. Two DataFrames
        are matched by their labels.
    floor : float
        The least eigenvalue, from 0 to below 1.
    solver, tol, max_iter
        As in `lbo.solve`.

    Returns
    -------
    DataFrame, array or tensor
        Like G, with a diagonal of exactly 1. A G that is valid already comes back unchanged. If the
        budget runs out it is still a correlation matrix, and a `ConvergenceWarning` gives its gap.

    Raises
    ------
    ValueError
        If no correlation matrix has the fixed entries. The message names their variables.
    """
    values, names = G, None
    if isinstance(G, pd.DataFrame):
        values, names = _square(G, G.columns, "G"), list(map(str, G.columns))
        if isinstance(weights, pd.DataFrame):
            weights = _square(weights, G.columns, "weights")
    problem = CorrelationProblem(values, weights, floor, names)
    solution = solve_quietly(problem, solver, tol, max_iter)
    if not solution.converged:
        warn(solution.shortfall(tol), ConvergenceWarning)
    if not isinstance(G, pd.DataFrame):
        return solution.matrix
    rows = G.columns.get_indexer(G.index) if _is_reordering(G.index, G.columns) else slice(None)
    return pd.DataFrame(solution.matrix[rows], G.index, G.columns)


def _square(frame: pd.DataFrame, labels: pd.Index, name: str) -> Any:
    """Its values, in the order of `labels`. Rows with labels of another kind keep their order."""
    if _is_reordering(frame.index, frame.columns):
        frame = frame.loc[frame.columns]
    values = frame.to_numpy(float, na_value=float("nan"))
    if frame.columns.equals(labels) or values.shape[0] != values.shape[1]:
        return values
    if not _is_reordering(frame.columns, labels):
        differing = list(map(str, frame.columns.symmetric_difference(labels, sort=False)))
        raise ValueError(
            f"The labels of {name} are not those of G ({listed(differing, 8) or 'some repeat'}). "
            f"Give both the same labels, or pass {name} as an array in the order of G."
        )
    order = frame.columns.get_indexer(labels)
    return values[order[:, None], order]


def _is_reordering(some: pd.Index, others: pd.Index) -> bool:
    return (
        some.is_unique and others.is_unique and not some.equals(others) and set(some) == set(others)
    )
