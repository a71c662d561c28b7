"""From columns, or a bare matrix, to a table with a row for each sample."""

import re
from itertools import compress

import numpy as np
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Column, Matrix, Reading, Sheet, precision_of
from lbo.files.layout.missing_codes import blank_given_codes, look_for_codes
from lbo.files.layout.numbers import read_numbers
from lbo.files.layout.roles import ANNOTATION, ROW_NUMBERS, assign_named_roles, assign_roles
from lbo.files.layout.summary_rows import without_computed_summaries, without_labelled_summaries
from lbo.files.layout.value_labels import blank_given_labels, note_labelled_codes
from lbo.files.table import Table
from lbo.wording import listed

# Samples of one study seldom differ this many times in their typical value.
_OTHER_SCALE = 10


def table_of_sheet(sheet: Sheet, reading: Reading) -> Table:
    if not sheet.columns or not len(sheet.lines):
        raise ValueError("The file holds an empty table. Check it.")
    file_names = [column.name for column in sheet.columns]
    reading.matched |= set(file_names) & {*reading.options.include, *reading.options.exclude}
    sheet = without_labelled_summaries(sheet, reading)
    assign_named_roles(sheet.columns, reading)
    read_numbers(sheet, reading)
    assign_roles(sheet.columns, reading)
    sheet = without_computed_summaries(sheet, reading)
    kept, values = _variables(sheet, reading)
    aside = [column for column in sheet.columns if column.role]
    reasons = listed([f"{cells.quoted(column.name)} ({column.role})" for column in aside], 12)
    if not kept:
        reading.problems.append(f"No column holds a variable: {reasons}. See --include.")
        reading.refuse_problems()
    if aside:
        reading.notes.append(f"Columns set aside: {reasons}. --include NAME keeps a numeric one.")
    if reading.transposed:
        _note_odd_sample(kept, reading)
        table = Table(values.T, _row_names(aside, len(values)), reading.notes)
    else:
        labels = {column.name: column.labels() for column in aside if column.role != "empty"}
        table = Table(values, [column.name for column in kept], reading.notes, labels)
    return _finished(table, file_names, reading)


def table_of_matrix(matrix: Matrix, reading: Reading) -> Table:
    values, samples, names = matrix.values, matrix.row_names, matrix.column_names
    if values.ndim != 2 or 0 in values.shape or values.dtype.kind not in "biuf":
        raise ValueError(
            f"The file holds {values.dtype} values of shape {values.shape}, not a table of real "
            "numbers. Save one with a row for each sample."
        )
    if reading.transposed:
        values, samples, names = values.T, names, samples
    if isinstance(values, ndarray):
        values = stored = values.astype(float)
    else:
        from scipy.sparse import csr_array

        values = csr_array(values, dtype=float)
        values.sum_duplicates()
        stored = values.data
    blank_given_codes(stored, [precision_of(matrix.values.dtype)], reading)
    if np.isinf(stored).any():
        reading.problems.append("The matrix holds infinite values. Replace them by NaN.")
    names = names or _numbered(values.shape[1])
    excluded = set(reading.options.exclude)
    if samples and (gone := excluded & set(samples)):
        reading.matched |= gone - set(names)
        reading.notes.append(f"Samples excluded: {listed(sorted(gone))}.")
        values = values[np.flatnonzero([sample not in gone for sample in samples])]
        samples = [sample for sample in samples if sample not in gone]
    labels = {"sample": samples} if samples else {}
    return _finished(Table(values, names, reading.notes, labels), names, reading)


def _variables(sheet: Sheet, reading: Reading) -> tuple[list[Column], ndarray]:
    kept = [column for column in sheet.columns if not column.role]
    if not kept:
        return [], np.zeros((0, 0))
    blank_given_labels(kept, reading)
    values, precisions = sheet.values_of_variables(), [column.precision for column in kept]
    blank_given_codes(values, precisions, reading)
    look_for_codes(values, precisions, sheet.remarks, reading)
    if not reading.options.keep_codes:
        note_labelled_codes(kept, values, reading)
    empty = np.isnan(values[0])
    empty[empty] = np.isnan(values[:, empty]).all(0)
    for column in compress(kept, empty):
        column.role = "empty"
    return list(compress(kept, ~empty)), values[:, ~empty] if empty.any() else values


def _numbered(count: int) -> list[str]:
    return [f"V{k + 1}" for k in range(count)]


def _row_names(aside: list[Column], count: int) -> list[str]:
    """The first column that was set aside and tells most of the rows apart."""
    last_resorts = (ROW_NUMBERS, ANNOTATION)
    ordered = sorted(aside, key=lambda column: column.role in last_resorts)
    options = [column.labels() for column in ordered if column.role != "empty"]
    telling = [labels for labels in options if len(set(labels)) > count / 2]
    labels = next(iter(telling or options), [""] * count)
    return [label or number for label, number in zip(labels, _numbered(count), strict=True)]


def _note_odd_sample(samples: list[Column], reading: Reading) -> None:
    """An annotation under a name that is not known, before the samples or after them."""
    if len(samples) < 4:
        return
    for column, others in ((samples[0], samples[1:20]), (samples[-1], samples[-20:-1])):
        sizes = [np.abs(c.values[np.isfinite(c.values)]) for c in (column, *others)]
        own, *rest = [size.mean() if len(size) else 0.0 for size in sizes]
        numbered = [bool(re.search(r"\d", c.name)) for c in (column, *others)]
        odd_name = not numbered[0] and all(numbered[1:])
        if odd_name or not min(rest) / _OTHER_SCALE <= own <= max(rest) * _OTHER_SCALE:
            reading.notes.append(
                f"The column {column.name!r} was read as a sample, but its "
                f"{'name' if odd_name else 'size'} is unlike the others'. If it describes the "
                "rows, pass it to --exclude."
            )


def _finished(table: Table, file_names: list[str], reading: Reading) -> Table:
    """With distinct names, and without the variables that --exclude names as the table does."""
    names, options = _distinct(table.names, reading.notes), reading.options
    table = Table(table.values, names, table.notes, table.labels)
    excluded = (set(options.exclude) - reading.matched) & set(names)
    known = reading.matched | set(names)
    reading.unmatched = [name for name in (*options.include, *options.exclude) if name not in known]
    reading.known_names = names if reading.transposed else file_names
    if excluded == set(names):
        raise ValueError("Every variable is excluded. Pass fewer to --exclude.")
    if excluded:
        reading.notes.append(f"Variables excluded: {listed(sorted(excluded))}.")
    return table.select(np.array([name not in excluded for name in names]))


def _distinct(names: list[str], notes: list[str]) -> list[str]:
    """Repeated names get .1, .2 and so on, as in pandas and R."""
    taken, result, counts = set(names), {}, dict.fromkeys(names, 0)
    for name in names:
        new = name
        while new in result or (new != name and new in taken):
            counts[name] += 1
            new = f"{name}.{counts[name]}"
        result[new] = name
    if renamed := [repr(new) for new, old in result.items() if new != old]:
        notes.append(f"Repeated names were numbered: {listed(renamed, 8)}.")
    return list(result)
