"""`lbo fit` on the sparse path: when it is taken, its default penalty, and its files."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse

from lbo.estimators.selection import chance_correlation
from lbo.estimators.tiled.estimator import needs_tiles
from lbo.estimators.tiled.model import quick_alpha
from lbo.files import Table
from lbo.inputs.cautions import Caution, value_cautions
from lbo.inputs.layout_cautions import layout_cautions
from lbo.inputs.moments import effective_rows
from lbo.inputs.tiled import SampleCovariance

_MODELS = ("precision", "covariance")
# Cautions read so many values, from the first rows. They look for copies among the columns only if
# that takes fewer products than this: a few seconds.
_CAUTIONED_VALUES, _MOST_PRODUCTS = 20_000_000, 1e11
_FEWEST_CAUTIONED_ROWS = 200


def is_large(options: Mapping[str, Any], table: Table) -> bool:
    """Whether the fit takes the sparse path."""
    possible = options["model"] in _MODELS and options["input"] != "covariance"
    if options["sparse"] and not possible:
        raise ValueError(
            "--sparse takes a table of samples, and --model precision or covariance. Leave it out."
        )
    return options["sparse"] or (possible and needs_tiles(table.values.shape, table.is_sparse))


def chance_alpha(
    options: Mapping[str, Any], table: Table, weights: ndarray | None
) -> tuple[float, str]:
    """The default penalty of a large precision, and a note on it.

    The EBIC keeps hardly an edge above this level, and a search below it would take hours.
    """
    X = table.values
    if not table.is_sparse and not (complete := ~np.isnan(X).any(1)).all():
        X, weights = X[complete], None if weights is None else weights[complete]
    if X.shape[0] < 2 or (table.is_sparse and np.isnan(X.data).any()):
        return 1.0, ""  # The fit will refuse the table.
    S = SampleCovariance.of(X, options["standardize"], weights=weights)
    level = chance_correlation(effective_rows(X.shape[0], weights), len(S))
    alpha, quick = level * float(np.median(S.diagonal())), quick_alpha(S)
    chance = (
        f"the correlation, {level:.2f}, that independent variables would exceed anywhere with a "
        "probability of 5%"
    )
    if alpha >= quick:
        return alpha, f"The sparse path does not test pairs, so alpha is {chance}."
    return quick, (
        f"The sparse path does not test pairs. Alpha is above {chance}, since a smaller "
        "one would link so many pairs that the fit would be slow. --alpha NUMBER sets it."
    )


def cautions(options: Mapping[str, Any], table: Table, estimates: str) -> list[Caution]:
    """Those of a dense fit, from as many rows as are quick to read."""
    p = len(table.names)
    rows = max(_CAUTIONED_VALUES // p, _FEWEST_CAUTIONED_ROWS)
    X = sparse.csr_array(table.values)[:rows].toarray() if table.is_sparse else table.values[:rows]
    complete = ~np.isnan(X).any(1)
    if complete.sum() < 2 or (not complete.all() and options["missing"] != "drop"):
        return []  # The fit will refuse the table.
    layout = layout_cautions(X, table.names, {k: cells[:rows] for k, cells in table.labels.items()})
    copies = len(X) * p**2 <= _MOST_PRODUCTS
    return layout + value_cautions(X[complete], table.names, "pearson", estimates, copies)


def frame_of(table: Table) -> Any:
    """The table as an estimator takes it. A sparse one has no names."""
    if table.is_sparse:
        return table.values
    return pd.DataFrame(table.values, columns=table.names, copy=False)
