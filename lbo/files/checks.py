"""What would stop a fit of a table, found before anything heavy is imported."""

from collections.abc import Sequence
from itertools import compress

import numpy as np
from numpy import ndarray

from lbo.files.content import Reading
from lbo.files.table import Table
from lbo.inputs.overlap import FEWEST_SHARED_ROWS, columns_to_leave_out
from lbo.inputs.symmetry import looks_like_covariance
from lbo.wording import exclude_flags, listed, values_missing

# Values that differ by no more than this share of their size differ by rounding alone.
_ROUNDING = 16 * np.finfo(float).eps
# Counting the rows of each pair takes p² numbers: beyond this, too many for a quick refusal.
_MOST_PAIRED = 5000


def check_names(unmatched: Sequence[str], reading: Reading) -> None:
    """`unmatched` are the names given to --include and --exclude that no row or column has."""
    if unmatched:
        reading.problems.append(
            f"There is no column {listed([repr(name) for name in unmatched])}. The "
            f"{'variables' if reading.transposed else 'columns'} are: "
            f"{listed(reading.known_names, 8)}."
        )


def is_covariance(table: Table) -> bool:
    """Whether it looks like one, apart from the zeros or gaps of a constant variable."""
    n, p = table.values.shape
    if n != p or not (table.values.diagonal() > 0).any():
        return False
    S = table.dense()
    varying = np.nan_to_num(S).any(0) | np.nan_to_num(S).any(1)
    return looks_like_covariance(S[np.ix_(varying, varying)])


def check_lone_variable(table: Table, reading: Reading) -> None:
    if len(table.names) == 1 and reading.unread_numbers:
        reading.problems.append(
            f"Only one variable, {table.names[0]!r}, was found, but there are more numbers: see "
            f"{reading.unread_numbers}. Pass --delimiter or --header-row, or correct the file."
        )


def check_missing(table: Table, reading: Reading) -> None:
    rows, columns = _missing_cells(table)
    if not len(rows):
        return
    counts = np.bincount(columns, minlength=len(table.names))
    where = [f"{name} ({count})" for name, count in zip(table.names, counts, strict=True) if count]
    codes = [note for note in reading.notes if "was read as missing" in note]
    remedy = _remedy_for_gaps(table, len(np.unique(rows)))
    problem = f"{values_missing(len(rows))}, in the columns {listed(where)}. {remedy}"
    reading.problems.append(" ".join([problem, *codes]))


def _remedy_for_gaps(table: Table, incomplete_rows: int) -> str:
    """Only flags that would work on this table."""
    n, p = table.values.shape
    pairwise = "Pass --missing pairwise to use every value"
    if (complete := n - incomplete_rows) >= FEWEST_SHARED_ROWS:
        return f"{pairwise}, or --missing drop to use the {complete} complete rows of {n}."
    countable = not table.is_sparse and p <= _MOST_PAIRED
    if countable and (left_out := columns_to_leave_out(~np.isnan(table.values))):
        flags = " ".join(exclude_flags([table.names[j] for j in left_out]))
        return f"Some columns share fewer than two rows. Pass --missing pairwise {flags}."
    return f"{pairwise}."


def check_constant(table: Table, complete_rows: bool, reading: Reading) -> None:
    names = list(compress(table.names, constant_variables(table, complete_rows)))
    if names:
        reading.problems.append(
            f"Constant columns, which have no variance{_scope(table, complete_rows)}: "
            f"{listed(names, 10)}. Pass --drop-constant to set them all aside."
        )


def without_constant(table: Table, complete_rows: bool, reading: Reading) -> Table:
    """`complete_rows` says that the fit will use only the rows without a missing value."""
    return _without(
        table, constant_variables(table, complete_rows), _scope(table, complete_rows), reading
    )


def without_zero_variances(table: Table, reading: Reading) -> Table:
    """For a covariance matrix, which loses their rows too."""
    constant = table.values.diagonal() == 0
    narrowed = _without(table, constant, "", reading)
    return Table(narrowed.values[np.flatnonzero(~constant)], narrowed.names, narrowed.notes)


def _without(table: Table, constant: ndarray, scope: str, reading: Reading) -> Table:
    if constant.all():
        reading.problems.append("Every column is constant. Check the file, and --transpose.")
        return table
    if constant.any():
        names = list(compress(table.names, constant))
        reading.notes.append(
            f"Set aside as constant{scope}, {len(names)} in all: {listed(names, 10)}."
        )
    return table.select(~constant)


def _scope(table: Table, complete_rows: bool) -> str:
    return " in the complete rows" if complete_rows and len(_missing_cells(table)[0]) else ""


def _missing_cells(table: Table) -> tuple[ndarray, ...]:
    if not table.is_sparse:
        return np.nonzero(np.isnan(table.values))
    stored = np.flatnonzero(np.isnan(table.values.data))
    return np.searchsorted(table.values.indptr, stored, "right") - 1, table.values.indices[stored]


def constant_variables(table: Table, complete_rows: bool) -> ndarray:
    """A mask of those that vary by rounding at most: in all rows, or in the complete ones."""
    constant = _flat(table)
    if not complete_rows or constant.all():
        return constant
    # The gaps of a column that goes anyway cost no rows.
    gaps = _missing_cells(table.select(~constant))[0]
    rows = np.setdiff1d(np.arange(table.values.shape[0]), gaps)
    if not len(gaps) or len(rows) < 2:
        return constant
    return constant | _flat(Table(table.values[rows], table.names, []))


def _flat(table: Table) -> ndarray:
    if table.is_sparse:
        low, high = (
            f(axis=0).toarray().ravel() for f in (table.values.nanmin, table.values.nanmax)
        )
    else:
        low, high = np.fmin.reduce(table.values), np.fmax.reduce(table.values)
    with np.errstate(invalid="ignore"):
        varies = high - low > _ROUNDING * np.maximum(np.abs(low), np.abs(high))
    return ~(varies | np.isinf(high))  # An infinite value is a cell that could not be read.
