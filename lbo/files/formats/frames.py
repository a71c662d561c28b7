"""Formats whose columns have names and types: Parquet, Feather, Stata, SPSS and ARFF."""

import io
import re
import tempfile
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lbo.files import cells
from lbo.files.content import Column, Reading, Sheet
from lbo.files.formats.library import optional

# liac-arff knows no dates, and cuts the fraction off a value whose attribute says integer.
_ARFF_TYPE = re.compile(
    r"""^(\s*@attribute\s+(?:'[^']*'|"[^"]*"|\S+)\s+)(date|integer|real|numeric)\b.*$""",
    re.IGNORECASE | re.MULTILINE,
)


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """The index labels the rows, and names of several levels are joined."""
    columns = []
    if not isinstance(frame.index, pd.RangeIndex):
        for level, name in enumerate(frame.index.names):
            labels = pd.Series(frame.index.get_level_values(level))
            columns.append(_column("index" if name is None else str(name), labels))
            columns[-1].role = "labels"
    for key, values in frame.items():
        parts = key if isinstance(key, tuple) else (key,)
        name = " ".join(filter(None, (cells.clean(str(part)) for part in parts)))
        columns.append(_column(name or f"V{len(columns) + 1}", values))
        columns[-1].unnamed = not name
    return Sheet(columns, np.arange(len(frame)) + 1)


def _column(name: str, values: pd.Series) -> Column:
    if values.dtype.kind in "biuf":
        return Column(name, values.to_numpy(float, na_value=np.nan, copy=True))
    present = values.notna().tolist()
    content = [cells.as_cell(v) if seen else "" for v, seen in zip(values, present, strict=True)]
    lists = any(isinstance(value, np.ndarray | list | dict) for value in values.dropna().head(1))
    role = "lists" if lists else None
    return Column(name, np.full(len(values), np.nan), dict(enumerate(content)), role=role)


def read_parquet(data: bytes, reading: Reading) -> Sheet:
    return sheet_of(pd.read_parquet(io.BytesIO(data)))


def read_feather(data: bytes, reading: Reading) -> Sheet:
    return sheet_of(pd.read_feather(io.BytesIO(data)))


def read_stata(data: bytes, reading: Reading) -> Sheet:
    """Labelled values are read as their numbers, and Stata's missing codes as missing."""
    with warnings.catch_warnings(action="ignore"):  # It warns of labels that it cannot decode.
        frame = pd.read_stata(io.BytesIO(data), convert_categoricals=False)
    return sheet_of(frame.reset_index(drop=True))


def read_spss(data: bytes, reading: Reading) -> Sheet:
    """Labelled values are read as their numbers, and the declared missing codes as missing."""
    pyreadstat = optional("pyreadstat", "spss", "an SPSS file")
    with tempfile.TemporaryDirectory() as folder:  # Its older releases take only a path.
        path = Path(folder, "table.sav")
        path.write_bytes(data)
        frame, _ = pyreadstat.read_sav(str(path))
    return sheet_of(frame)


def read_arff(data: bytes, reading: Reading) -> Sheet:
    """A nominal attribute is set aside, even if its values are numbers."""
    import arff

    def plain_type(match: re.Match[str]) -> str:
        return match[1] + ("string" if match[2].lower() == "date" else "real")

    content: Any = arff.loads(_ARFF_TYPE.sub(plain_type, data.decode()))
    names, types = zip(*content["attributes"], strict=True)
    sheet = sheet_of(pd.DataFrame(content["data"], columns=list(names)))
    for column, declared in zip(sheet.columns, types, strict=True):
        column.role = "nominal" if isinstance(declared, list) else None
    return sheet
