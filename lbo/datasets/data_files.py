"""A user's files for training and evaluation: finding them, and reading them as `lbo fit` does."""

import glob
from collections.abc import Mapping, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.files import ReadOptions
from lbo.files.readers.containers import folder_members, possible_tables
from lbo.files.readers.formats.single_cell import is_10x_name
from lbo.files.reading import read_inputs
from lbo.files.table import Input
from lbo.inputs.moments import constant_columns, unit_diagonal
from lbo.wording import listed

Paths = str | Path | Sequence[str | Path]


def found_files(paths: Paths) -> tuple[list[Path], list[str]]:
    """The files that paths, folders and glob patterns stand for, and notes of those left out."""
    files, notes = [], []
    for given in [paths] if isinstance(paths, str | Path) else paths:
        path = Path(given)
        if path.is_dir() and not _is_10x_folder(path):
            matches = sorted(path.iterdir())
        elif not path.exists() and set("*?[") & set(str(path)):
            # Path.glob takes no absolute pattern.
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        else:
            files.append(path)
            continue
        reasons = {match: _why_no_table(match) for match in matches}
        if all(reasons.values()):
            raise ValueError(f"No table was found at {given}. Check the path.")
        files += [match for match, reason in reasons.items() if not reason]
        if left_out := [f"{match.name} ({reason})" for match, reason in reasons.items() if reason]:
            notes.append(f"Left out of {given}: {listed(left_out)}.")
    return files, notes


def _is_10x_folder(path: Path) -> bool:
    return any(map(is_10x_name, folder_members(path)))


def _why_no_table(path: Path) -> str | None:
    if path.is_dir():
        return None if _is_10x_folder(path) else "a folder"
    return None if possible_tables([path.name]) else "by its name no table"


def read_file(
    path: str | Path, precomputed: bool | None = None, reading: Mapping[str, Any] | None = None
) -> list[Input]:
    """`reading` has the flags of `lbo fit` that say how to read, under `ReadOptions`' names."""
    options = _read_options(reading or {})
    try:
        return read_inputs(path, options, precomputed)
    except ValueError as error:
        hint = "\nHere the flags for reading are keys of `reading`, as in {header_row: 2}."
        raise ValueError(f"In {path}: {error}{hint if '--' in str(error) else ''}") from None


def _read_options(reading: Mapping[str, Any]) -> ReadOptions:
    known, settings = [field.name for field in fields(ReadOptions)], dict(reading)
    if unknown := set(settings) - set(known):
        raise ValueError(
            f"reading has the unknown key {min(unknown)!r}. It takes: {listed(known)}."
        )
    # A config makes numbers of -99, and of a column or a sheet that is called 2020.
    for name in settings.keys() & {"na_values", "include", "exclude"}:
        given = settings[name]
        settings[name] = list(map(str, given if isinstance(given, list | tuple) else [given]))
    if settings.get("sheet") is not None:
        settings["sheet"] = str(settings["sheet"])
    return ReadOptions(**settings)


def usable_values(given: Input) -> ndarray:
    """Its samples or its matrix, once nothing is missing or constant in it."""
    values, names = given.table.dense(), np.array(given.table.names)
    if (gaps := np.isnan(values).any(0)).any():
        raise ValueError(
            f"{given.name} has missing values, in {listed(list(names[gaps]), 8)}. Drop or fill "
            "them in first."
        )
    constant = np.diag(values) <= 0 if given.is_covariance else constant_columns(values)
    if constant.any():
        raise ValueError(
            f"{given.name} has a constant column: {listed(list(names[constant]), 8)}. Remove it, "
            "or set drop_constant in `reading`."
        )
    return values


def file_correlation(path: str, X: ndarray) -> ndarray:
    """The correlation matrix of the samples that were read from `path`."""
    if np.isnan(X).any():
        raise ValueError(f"{path} has missing values. Drop or fill them in first.")
    if not X.std(0).all():
        raise ValueError(f"{path} has a constant column. Remove it.")
    return np.atleast_2d(np.corrcoef(X, rowvar=False))


def correlations(inputs: Sequence[Input], groups: int | None = None) -> tuple[ndarray, int | None]:
    """The S of a problem on one file's inputs, and the samples behind a matrix if the file tells.

    With `groups`, S is a stack: of the file's own stack, or of equal runs of its rows.
    """
    first, parts = inputs[0], [usable_values(given) for given in inputs]
    if groups is not None and len(parts) == 1 and not first.is_covariance:
        parts = np.array_split(parts[0], groups)
    if len(parts) != (groups or 1):
        raise ValueError(
            f"The problem takes {groups or 1} of the tables or matrices of a file, but that of "
            f"{first.name} holds {len(parts)}. Pass another file, or change the problem or groups."
        )
    if first.is_covariance:
        stack, n = [unit_diagonal(S) for S in parts], None
    else:
        stack, n = [file_correlation(first.name, X) for X in parts], min(map(len, parts))
    return stack[0] if groups is None else np.array(stack), n


def narrowed(inputs: Sequence[Input], top: int | None, first: int | None) -> list[Input]:
    """With the `top` variables of largest variance, and of those the `first` from the left."""
    if top is None and first is None:
        return list(inputs)
    variances = np.mean([given.variances() for given in inputs], 0)
    kept = np.sort(np.argsort(-variances, kind="stable")[:top])[:first]
    return [given.select(np.isin(np.arange(len(variances)), kept)) for given in inputs]
