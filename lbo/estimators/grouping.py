"""Which rows of a table belong to which group, and each group's checked samples."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy import sparse
from torch import Tensor

from lbo.estimators.samples import Samples, usable_rows
from lbo.inputs.arrays import has_mask, unwrapped
from lbo.inputs.cautions import Caution
from lbo.inputs.moments import constant_columns
from lbo.wording import counted, listed


def _is_several_tables(X: Any) -> bool:
    """Whether X holds a table for each group, by name or in order."""
    if isinstance(X, Mapping):
        return not sparse.issparse(X)  # SciPy's DOK format is a dictionary too.
    return isinstance(X, list | tuple | ndarray | Tensor) and len(X) > 0 and np.ndim(X[0]) == 2


def one_table(X: Any, y: Any) -> tuple[Any, Any]:
    """A table and its rows' labels, from just those or from a table for each group."""
    if not _is_several_tables(X):
        return X, y
    if y is not None:
        raise ValueError("X holds a table for each group, so there are no rows for y to label.")
    return joined(X)


def joined(tables: Any) -> tuple[Any, pd.Categorical]:
    """One table and its rows' labels. Named columns may come in any order."""
    named = dict(tables) if isinstance(tables, Mapping) else dict(enumerate(tables))
    if not named or any(np.ndim(table) != 2 for table in named.values()):
        raise ValueError("Each group needs a table of shape (rows, variables). Pass one for each.")
    frames = {label: pd.DataFrame(unwrapped(table)) for label, table in named.items()}
    (first, model), *others = frames.items()
    for label, frame in others:
        if unshared := model.columns.symmetric_difference(frame.columns, sort=False).tolist():
            raise ValueError(
                f"The groups {first} and {label} have different columns: only one of them has "
                f"{listed([str(name) for name in unshared])}. Keep the columns that all share."
            )
    codes = np.repeat(np.arange(len(frames)), [len(frame) for frame in frames.values()])
    table = pd.concat(frames.values(), ignore_index=True)
    return table, pd.Categorical.from_codes(codes, pd.Index(list(frames)))


def labelled(y: Any, rows: int) -> tuple[ndarray, ndarray]:
    """The labels, sorted or in a categorical's own order, and each row's place among them."""
    if np.ndim(y) != 1 or len(y) != rows:
        raise ValueError(f"y has shape {np.shape(y)}. Pass one label for each of the {rows} rows.")
    y = pd.Series(y) if has_mask(y) else unwrapped(y, "y")  # Labels may be text.
    labels = pd.Categorical(y).remove_unused_categories()
    if (labels.codes < 0).any():
        raise ValueError(
            f"{counted((labels.codes < 0).sum(), 'row has', 'rows have')} no group, first at "
            f"position {np.argmax(labels.codes < 0)}. Give each row a label, or remove it."
        )
    return labels.categories.to_numpy(), np.asarray(labels.codes)


def windowed(windows: Any, rows: int) -> tuple[ndarray, ndarray]:
    """Consecutive windows whose lengths differ by at most one, numbered from 0."""
    if not (isinstance(windows, Integral) and 1 <= int(windows) <= rows // 2):
        raise ValueError(
            f"windows is {windows!r}, but each window needs two of the {rows} rows. Pass a whole "
            f"number from 1 to {rows // 2}."
        )
    lengths = [len(part) for part in np.array_split(np.arange(rows), int(windows))]
    return np.arange(len(lengths)), np.repeat(np.arange(len(lengths)), lengths)


def group_samples(
    X: ndarray,
    names: list[str],
    label: Any,
    method: str,
    missing: str,
    centred: bool = False,
    standardize: bool = True,
) -> Samples:
    """One group's rows, as an estimator reads them. Every error names the group."""
    if len(X) < 2:
        raise ValueError(
            f"The group {label} has one row, but a covariance needs at least two. Remove that "
            "row, or merge it into another group."
        )
    try:
        X = X[usable_rows(X, names, missing)]
        _refuse_constant(X, names)
        return Samples.of_table(X, names, method, centred, standardize)
    except ValueError as error:
        raise ValueError(f"In the group {label}: {error}") from None


def _refuse_constant(X: ndarray, names: Sequence[str]) -> None:
    if constant := [names[j] for j in np.flatnonzero(constant_columns(X)).tolist()]:
        raise ValueError(
            f"These columns are constant, so they have no precision there: {listed(constant)}. "
            "Remove them from every group (lbo fit: --drop-constant)."
        )


def merged_cautions(by_group: dict[Any, list[Caution]]) -> list[Caution]:
    """One caution for each trait: in full for the first group that has it, then all the others."""
    by_trait = defaultdict(list)
    for label, cautions in by_group.items():
        for caution in cautions:
            by_trait[caution.trait].append((label, caution))
    merged = []
    for (label, first), *others in by_trait.values():
        finding = f"In the group {label}: {first.finding}"
        if others:
            places = [_place(other, caution) for other, caution in others]
            finding += f" The same holds in {'; '.join(places)}."
        merged.append(replace(first, finding=finding))
    return merged


def _place(label: Any, caution: Caution) -> str:
    columns = f" ({listed(caution.columns, 8)})" if caution.columns else ""
    return f"the group {label}{columns}"
