"""Signs that a table is not one row for each sample and one column for each variable."""

import itertools
import re
import shlex
from collections.abc import Mapping, Sequence

import numpy as np
from numpy import ndarray

from lbo.inputs.cautions import Caution
from lbo.inputs.dependence import autocorrelations
from lbo.inputs.moments import deviations, pairwise_correlation
from lbo.inputs.polychoric import ordinal_columns
from lbo.wording import exclude_flags

_CLASS = re.compile(
    r"(.*[ _.-])?(class|label|target|group|cluster|category|batch|condition|species|diagnosis"
    r"|outcome|type)(es|s)?",
    re.IGNORECASE,
)
_FEATURE = re.compile(
    r"#?\s*(gene|probe|transcript|feature|otu|asv|taxon|taxa|protein|ensembl|id_ref)"
    r"s?[ _.-]?(set)?[ _.-]?(id|name|symbol)?",
    re.IGNORECASE,
)
_TIME_NAME = re.compile(
    r"(.*[ _.-])?(date|datum|time|zeit|uhrzeit|year|yr|quarter|month|week|day|doy|hour|hr|minute)"
    r"(\s?[(\[].*)?",
    re.IGNORECASE,
)
# Such as 2021-03-01, 1/3/21, 9:30 and 09.30.00.
_TIME_CELL = re.compile(r"\d+(:\d\d|[-/.]\d+[-/.]\d+).*")
# Keys come first in a long table, and trying every pair of a wide one would be slow.
_MOST_KEYS = 12
# Samples of one kind agree this well across genes, whose levels differ by orders of magnitude.
_AGREEMENT = 0.8

Labels = Mapping[str, Sequence[str]]


def layout_cautions(X: ndarray, names: Sequence[str], labels: Labels) -> list[Caution]:
    """`labels` are the table's other columns, such as dates and text."""
    misread = _long_format(X, names, labels) or _variables_in_rows(X, labels)
    return [misread] if misread else _class_labels(X, names)


def _long_format(X: ndarray, names: Sequence[str], labels: Labels) -> Caution | None:
    """Two keys that both repeat, and whose pairs fill most of a grid, each once."""
    numbered = {
        name: column
        for name, column in zip(names[:_MOST_KEYS], X.T, strict=False)
        if (column % 1 == 0).all()
    }
    keys = {}
    for name, column in itertools.islice({**labels, **numbered}.items(), _MOST_KEYS):
        levels, codes = np.unique(np.asarray(column), return_inverse=True)
        if 2 <= len(levels) <= len(X) / 2:
            keys[name] = codes
    for (first, a), (second, b) in itertools.combinations(keys.items(), 2):
        cells = (a.max() + 1) * (b.max() + 1)
        values = [name for name in names if name not in (first, second)]
        # A date and a time of day are one index. Beside several variables, the table is wide.
        if len(values) > 1 and _tells_time(first, labels) and _tells_time(second, labels):
            continue
        fills_grid = max(0.7 * cells, 12) <= len(X) <= cells
        if values and fills_grid and len(set(zip(a, b, strict=True))) == len(X):
            row, column = (first, second) if a.max() >= b.max() else (second, first)
            words = shlex.join([row, column, values[0]])
            return Caution(
                f"The table is in long form, with a row for each {row} and {column}.",
                {"--pivot": f"To make each {column} a variable, pass --pivot {words}."},
                doubt="the table is in long form",
            )
    return None


def _tells_time(name: str, labels: Labels) -> bool:
    written = name in labels and all(map(_TIME_CELL.fullmatch, labels[name]))
    return written or _TIME_NAME.fullmatch(name) is not None


def _variables_in_rows(X: ndarray, labels: Labels) -> Caution | None:
    n, p = X.shape
    named = [
        name
        for name, cells in labels.items()
        if _FEATURE.fullmatch(name) and len(set(cells)) > 0.9 * n
    ]
    if named:
        sign = f"Each row has its own {named[0]}"
    elif p >= 4 and n >= max(10 * p, 200) and _columns_are_alike(X):
        sign = f"The {p} columns nearly repeat each other across {n} rows, as samples do"
    else:
        return None
    return Caution(
        f"{sign}, so the rows may be the variables, such as genes. This network links the columns.",
        {"--transpose": "To link the rows, pass --transpose."},
    )


def _columns_are_alike(X: ndarray) -> bool:
    narrow, wide = np.quantile(deviations(X), [0.1, 0.9])
    if wide > 3 * narrow or np.median(autocorrelations(X, 1)) > 0.5:
        return False
    R = pairwise_correlation(X[:, :50])
    return bool(np.median(R[np.triu_indices(len(R), 1)]) > _AGREEMENT)


def _class_labels(X: ndarray, names: Sequence[str]) -> list[Caution]:
    """A column of a few codes that is named so, that the rows are sorted by, or that is alone."""
    items, found = ordinal_columns(X), []
    for j in np.flatnonzero(items).tolist():
        column = X[~np.isnan(X[:, j]), j]
        levels = len(np.unique(column))
        in_runs = np.count_nonzero(np.diff(column)) == levels - 1
        alone = items.sum() == 1 and len(names) > 3 and j in (0, len(names) - 1)
        if _CLASS.fullmatch(names[j]) or (items.mean() < 0.5 and (in_runs or alone)):
            (flag,) = exclude_flags([names[j]])
            finding = f"{names[j]} has only {levels} values, and looks like a class label."
            remedy = f"If it is one, its codes are no measurement: pass {flag}."
            found.append(Caution(finding, {flag: remedy}))
    return found[:3]
