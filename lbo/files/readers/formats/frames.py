"""Formats whose columns have names and types: Parquet, Feather, Stata and SPSS."""

import io
import tempfile
import warnings
from collections.abc import Mapping
from pathlib import Path

import numpy as np
import pandas as pd

from lbo.files import cells
from lbo.files.content import Column, Reading, Refusal, Sheet, precision_of
from lbo.files.readers.formats.library import optional


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """The index labels the rows, and names of several levels are joined."""
    columns = []
    if not isinstance(frame.index, pd.RangeIndex):
        for level, name in enumerate(frame.index.names):
            labels = pd.Series(frame.index.get_level_values(level))
            columns.append(column_of("index" if name is None else str(name), labels, "labels"))
    for key, values in frame.items():
        parts = key if isinstance(key, tuple) else (key,)
        name = " ".join(filter(None, (cells.clean(str(part)) for part in parts)))
        columns.append(column_of(name or f"V{len(columns) + 1}", values))
        columns[-1].unnamed = not name
    return Sheet(columns, np.arange(len(frame)) + 1)


def column_of(name: str, values: pd.Series, role: str | None = None) -> Column:
    """Categories without an order are no variable, even if they are numbers."""
    if values.dtype.kind in "biuf":
        numbers = values.to_numpy(float, na_value=np.nan, copy=True)
        return Column(name, numbers, role=role, precision=precision_of(values.dtype))
    if isinstance(values.dtype, pd.CategoricalDtype) and not values.dtype.ordered:
        kinds = {cells.kind(cells.as_cell(level)) for level in values.dtype.categories}
        role = role or ("a factor" if "number" in kinds else None)
    present = values.notna().tolist()
    content = [cells.as_cell(v) if seen else "" for v, seen in zip(values, present, strict=True)]
    lists = any(isinstance(value, np.ndarray | list | dict) for value in values.dropna().head(1))
    role = "lists" if lists else role
    return Column(name, np.full(len(values), np.nan), dict(enumerate(content)), role=role)


def read_parquet(data: bytes, reading: Reading) -> Sheet:
    return sheet_of(pd.read_parquet(io.BytesIO(data)))


def read_feather(data: bytes, reading: Reading) -> Sheet:
    try:
        with warnings.catch_warnings(action="ignore"):  # pyarrow means to drop version 1.
            return sheet_of(pd.read_feather(io.BytesIO(data)))
    except (ValueError, NotImplementedError) as error:
        if not data[:4] == data[-4:] == b"FEA1":
            raise
        raise Refusal(
            f"The file is of Feather's version 1, and pyarrow did not read it ({error}). Save it "
            "as version 2, or as Parquet."
        ) from None


def read_stata(data: bytes, reading: Reading) -> Sheet:
    """Labelled values are read as their numbers, and Stata's missing codes as missing."""
    with (
        warnings.catch_warnings(action="ignore"),  # It warns of labels that it cannot decode.
        pd.read_stata(io.BytesIO(data), convert_categoricals=False, iterator=True) as reader,
    ):
        frame, label_sets = reader.read(), reader.value_labels()
        # Columns share named sets of labels, and nothing public tells which set is whose.
        set_names = zip(frame.columns, reader._lbllist, strict=True)
    labels = {column: label_sets.get(name, {}) for column, name in set_names}
    return _labelled(sheet_of(frame.reset_index(drop=True)), labels)


def read_spss(data: bytes, reading: Reading) -> Sheet:
    """Labelled values are read as their numbers, and the declared missing codes as missing."""
    pyreadstat = optional("pyreadstat", "spss", "an SPSS file")
    with tempfile.TemporaryDirectory() as folder:  # Its older releases take only a path.
        path = Path(folder, "table.sav")
        path.write_bytes(data)
        frame, metadata = pyreadstat.read_sav(str(path))
    return _labelled(sheet_of(frame), metadata.variable_value_labels)


def _labelled(sheet: Sheet, labels: Mapping[str, Mapping[float | str, str]]) -> Sheet:
    for column in sheet.columns:
        pairs = labels.get(column.name, {}).items()
        column.value_labels = {float(k): label for k, label in pairs if not isinstance(k, str)}
    return sheet
