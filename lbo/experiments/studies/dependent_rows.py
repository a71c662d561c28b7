"""What modelling dependent rows does for the edges between columns."""

from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from lbo import datasets
from lbo.datasets.dependent_arrays import kronecker_product_samples, kronecker_sum_samples
from lbo.estimators import GraphicalLasso, KroneckerGraphicalLasso
from lbo.estimators.kronecker import noise_levels
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, means
from lbo.report.study import Findings

_METHODS = ("kronecker", "glasso at its penalty", "glasso as if independent")


def study(
    out: Path, columns: Mapping[str, Any], rows: int, correlations: Sequence[float], draws: int
) -> Findings:
    """Each table has a chain along its rows, and the family `columns` among its columns.

    The two combine as a Kronecker sum, which the model assumes, or as a product, which it does
    not. The graphical lasso gets the Kronecker fit's penalty for the columns, or the one that the
    same rule gives if the rows are taken to be independent.
    """
    grid = [
        {
            "law": law,
            "rho": rho,
            "method": method,
            "seed": seed,
            "rows": rows,
            "columns": dict(columns),
        }
        for law, rho, method, seed in product(
            ("sum", "product"), correlations, _METHODS, range(draws)
        )
    ]
    found = collect(out, _edges, grid)
    summary = means(found, ["law", "rho", "method"], ["f1", "true_edges", "false_edges", "alpha"])
    return Findings({"results": found, "edges": summary})


def _edges(law: str, rho: float, method: str, seed: int, rows: int, columns: dict[str, Any]) -> Row:
    truth = datasets.sample(n=2, seed=seed, **columns).truth
    chain, rng = (
        datasets.sample("toeplitz", rows, 2, seed, rho=rho).truth,
        np.random.default_rng(seed),
    )
    if law == "sum":
        # With a mean diagonal of 1, the rows' factor weighs about as much as the columns'.
        of_rows = np.linalg.inv(chain)
        X = kronecker_sum_samples([of_rows / np.diag(of_rows).mean(), truth], 1, rng)[0]
    else:
        X = kronecker_product_samples([chain, np.linalg.inv(truth)], 1, rng)[0]
    estimate, alpha = _fit(method, (X - X.mean(0)) / X.std(0))
    found, real = np.triu(estimate, 1) != 0, np.triu(truth, 1) != 0
    true = int(np.sum(found & real))
    f1 = 2 * true / (found.sum() + real.sum())
    return {"f1": f1, "true_edges": true, "false_edges": int(found.sum()) - true, "alpha": alpha}


def _fit(method: str, X: ndarray) -> tuple[ndarray, float]:
    if method == "kronecker":
        fit = KroneckerGraphicalLasso().fit(X)
        return fit.precisions_[1], fit.alpha_[1]
    n, p = X.shape
    of_rows = X @ X.T / p if method == "glasso at its penalty" else np.eye(n)
    alpha = noise_levels([of_rows, X.T @ X / n], X.size)[1]
    return GraphicalLasso(alpha).fit(X).precision_, alpha
