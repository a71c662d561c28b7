"""Read a file as a table: its format, then its layout, then its variables."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from lbo.files import checks
from lbo.files.content import Content, Grid, Matrix, Reading
from lbo.files.layout.finding import find_table
from lbo.files.layout.triangle import find_triangle, in_order_of_columns, mirrored
from lbo.files.layout.variables import table_of_matrix, table_of_sheet
from lbo.files.options import ReadOptions
from lbo.files.readers.sources import read_content
from lbo.files.table import Input, Table
from lbo.inputs.symmetry import looks_like_covariance
from lbo.wording import counted


def read_table(path: str | Path, options: ReadOptions | None = None) -> Table:
    """Read a table from delimited text, a workbook, or the files of the common data tools.

    Parameters
    ----------
    path : str or Path
        The file, or a 10x folder. The content tells the format, and it may be compressed.
    options : ReadOptions, optional
        What detection cannot settle.

    Returns
    -------
    Table
        With a row for each sample, and a note of everything that was set aside or guessed.

    Raises
    ------
    ValueError
        If the file is unreadable or ambiguous. One message names every problem, with its row, its
        column and the flag that settles it.
    """
    reading = Reading(options or ReadOptions())
    table = _read(Path(path), reading)
    checks.check_names(reading.unmatched, reading)
    if reading.options.drop_constant:
        table = checks.without_constant(table, False, reading)
    reading.refuse_problems()
    return table


def read_samples(
    path: str | Path, options: ReadOptions, missing: str | None, allow_constant: bool = False
) -> Table:
    """`read_table` for a fit, whose one error also lists what would stop the fit.

    `missing` is the value of --missing, or None to leave missing values to the caller.
    """
    reading = Reading(options)
    table = _read(Path(path), reading)
    checks.check_names(reading.unmatched, reading)
    return _checked_samples(table, reading, missing, allow_constant)


def read_groups(paths: Sequence[str], options: ReadOptions, missing: str | None) -> list[Table]:
    """`read_samples` for each group's file. --include and --exclude may name a column of any.

    Which columns are constant is judged later, in every group, so that all keep the same.
    """
    readings = [Reading(replace(options, drop_constant=False)) for _ in paths]
    tables = []
    for path, reading in zip(paths, readings, strict=True):
        try:
            table = _read(Path(path), reading)
            if reading is readings[-1]:
                nowhere = [n for n in reading.unmatched if all(n in r.unmatched for r in readings)]
                checks.check_names(nowhere, reading)
            tables.append(_checked_samples(table, reading, missing, allow_constant=True))
        except ValueError as error:
            raise ValueError(f"In {path}: {error}" if len(paths) > 1 else error) from None
    return tables


def _checked_samples(
    table: Table, reading: Reading, missing: str | None, allow_constant: bool
) -> Table:
    n, p = table.values.shape
    if reading.is_triangle:
        raise ValueError(
            f"The file holds a covariance or correlation matrix of {p} variables, not samples. "
            "Pass --input covariance, and the number of samples with --n."
        )
    checks.check_lone_variable(table, reading)
    reading.problems += reading.likely_codes
    if n < 2:
        reading.problems.append(
            "The table has one sample. If its rows are the variables, pass "
            "--transpose; otherwise check --delimiter and --header-row."
        )
    elif reading.options.drop_constant:
        table = checks.without_constant(table, missing == "drop", reading)
    elif not allow_constant:
        checks.check_constant(table, missing == "drop", reading)
    if missing == "error":
        checks.check_missing(table, reading)
    reading.refuse_problems()
    return table


def read_covariance(
    path: str | Path, options: ReadOptions, setting: str = "--input covariance"
) -> Table:
    """`read_table` for a fit of a covariance matrix, in which a constant has a variance of 0."""
    reading = Reading(options)
    table = _read(Path(path), reading)
    checks.check_names(reading.unmatched, reading)
    return _checked_covariance(table, reading, setting)


def _checked_covariance(table: Table, reading: Reading, setting: str) -> Table:
    """`setting` is the one that says that the table is a covariance matrix."""
    checks.check_lone_variable(table, reading)
    n, p = table.values.shape
    if n != p:
        reading.problems.append(
            f"{setting} needs a square matrix or a triangle of one, but the table has "
            f"{counted(n, 'row')} of {counted(p, 'column')}. Check --header-row and --exclude, or "
            f"leave {setting.split()[0]} out."
        )
    elif reading.options.drop_constant:
        table = checks.without_zero_variances(table, reading)
    reading.refuse_problems()
    return table


def read_inputs(path: str | Path, options: ReadOptions, precomputed: bool | None) -> list[Input]:
    """For training and evaluation: the file's table, or each table of a stack of shape (m, n, p).

    `precomputed` says whether they are covariance matrices. None tells by their symmetry.
    Missing values and constant columns are left to the caller, who may keep only some columns.
    """
    reading = Reading(options)
    content = read_content(Path(path), reading)
    if isinstance(content, Matrix) and content.values.ndim == 3 and len(content.values):
        reading.refuse_problems()
        return [
            _input(f"{path}[{k}]", Matrix(values), Reading(options, [*reading.notes]), precomputed)
            for k, values in enumerate(content.values)
        ]
    return [_input(str(path), content, reading, precomputed)]


def _input(name: str, content: Content, reading: Reading, precomputed: bool | None) -> Input:
    table = _table_of(content, reading)
    checks.check_names(reading.unmatched, reading)
    if precomputed is None:
        precomputed = reading.is_triangle or checks.is_covariance(table)
        if precomputed:
            reading.notes.append(
                "It is square and symmetric, so it was read as a covariance matrix."
            )
    if not precomputed:
        return Input(name, _checked_samples(table, reading, None, allow_constant=True), False)
    table = _checked_covariance(table, reading, "precomputed")
    S = table.dense()
    if not (looks_like_covariance(S) or np.allclose(S, S.T, equal_nan=True)):
        raise ValueError("The matrix is not symmetric. If it holds samples, leave precomputed out.")
    return Input(name, replace(table, values=(S + S.T) / 2), True)


def _read(path: Path, reading: Reading) -> Table:
    return _table_of(read_content(path, reading), reading)


def _table_of(content: Content, reading: Reading) -> Table:
    if isinstance(content, Grid):
        content = find_triangle(content, reading) or find_table(content, reading)
    if isinstance(content, Matrix):
        return in_order_of_columns(table_of_matrix(content, reading), reading)
    with np.errstate(invalid="ignore"):  # A cell that cannot be read is infinite until refused.
        return in_order_of_columns(mirrored(table_of_sheet(content, reading), reading), reading)
