"""The tables in an R file, taken from the tree that rdata parses.

rdata's own conversion takes all objects or none, and keeps one column of each name.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files.content import Column, Matrix, Refusal, Sheet
from lbo.files.readers.formats.frames import column_of
from lbo.files.readers.formats.library import optional

_NUMBERS = ("LGL", "INT", "REAL")
# bit64 keeps whole numbers in the bytes of doubles, and the least of them stands for NA.
_INTEGER64_NA = np.iinfo(np.int64).min


@dataclass(frozen=True)
class RObject:
    """A node of the tree. `encoding` is that of the file's text where a string does not tell."""

    node: Any
    encoding: str

    @property
    def type(self) -> str:
        """R's internal type, such as REAL, STR, or VEC for a list."""
        return self.node.info.type.name

    @property
    def classes(self) -> list[str]:
        return self.texts("class") or []

    @property
    def shape(self) -> tuple[int, ...]:
        """Empty for anything but a matrix or an array."""
        dim = self.attribute("dim")
        return tuple(dim.node.value.tolist()) if dim else ()

    @property
    def is_table(self) -> bool:
        if "data.frame" in self.classes:
            return bool(self.node.value)
        is_matrix = self.type in _NUMBERS and len(self.shape) == 2 and min(self.shape) > 1
        return is_matrix or "dgCMatrix" in self.classes

    def attribute(self, name: str) -> "RObject | None":
        return dict(self._pairs(self.node.attributes)).get(name)

    def texts(self, attribute: str) -> list[str] | None:
        found = self.attribute(attribute)
        return found.as_texts() if found else None

    def as_texts(self) -> list[str] | None:
        """The strings of a character vector, with NA as an empty one."""
        return [self._text(char) for char in self.node.value] if self.type == "STR" else None

    def items(self) -> list[tuple[str, "RObject"]]:
        """What a list, a workspace or an environment holds. An item's name may be empty."""
        if self.type == "VEC":
            names = self.texts("names") or [""] * len(self.node.value)
            children = (RObject(child, self.encoding) for child in self.node.value)
            return list(zip(names, children, strict=True))
        if self.type == "ENV":
            buckets = [self.node.value.frame, *(self.node.value.hash_table.value or [])]
            return [pair for bucket in buckets for pair in self._pairs(bucket)]
        return list(self._pairs(self.node))

    def _pairs(self, link: Any) -> Iterator[tuple[str, "RObject"]]:
        """The names and values along a linked list. A name that was used before is a reference."""
        while link is not None and link.info.type.name == "LIST":
            symbol = link.tag and (link.tag.referenced_object or link.tag)
            value, link = link.value
            yield self._text(symbol.value) if symbol else "", RObject(value, self.encoding)

    def _text(self, char: Any) -> str:
        from rdata.conversion import convert_char

        text = convert_char(char, default_encoding=self.encoding) or ""
        return text.decode("latin-1") if isinstance(text, bytes) else text


def r_objects(data: bytes) -> dict[str, RObject]:
    """The file's objects, and the items of its lists under names such as study.returns."""
    rdata = optional("rdata", "r", "an R file")
    try:
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
    except (NotImplementedError, ValueError) as error:
        if "RObjectType" not in str(error):
            raise
        raise Refusal(
            "The R file holds a kind of object that the package rdata cannot parse, such as a raw "
            f"vector or a reference class ({error}). Save the table alone, with saveRDS."
        ) from None
    objects: dict[str, RObject] = {}
    for name, found in _leaves(RObject(parsed.object, parsed.extra.encoding or "utf-8"), ""):
        objects[f"{name}.{len(objects) + 1}" if name in objects else name] = found
    return objects


def _leaves(parent: RObject, path: str) -> Iterator[tuple[str, RObject]]:
    items = [] if "data.frame" in parent.classes else parent.items()
    if not items:
        yield path or "unnamed", parent
    for k, (name, item) in enumerate(items, 1):
        yield from _leaves(item, ".".join(filter(None, [path, name or str(k)])))


def r_matrix(matrix: RObject) -> Matrix:
    """A dense matrix or a dgCMatrix, with its names."""
    if "dgCMatrix" not in matrix.classes:
        values = _numbers(matrix).reshape(matrix.shape, order="F")
        return Matrix(values, *_dimension_names(matrix.attribute("dimnames")))
    from scipy.sparse import csc_array

    x, i, p, shape = (_slot(matrix, name) for name in ("x", "i", "p", "Dim"))
    sparse = csc_array((x, i, p), tuple(shape))
    return Matrix(sparse, *_dimension_names(matrix.attribute("Dimnames")))


def _slot(parent: RObject, name: str) -> ndarray:
    """The numbers of an attribute, of which there are none if it is absent."""
    found = parent.attribute(name)
    return found.node.value if found and found.type in _NUMBERS else np.zeros(0)


def _dimension_names(dimnames: RObject | None) -> list[list[str] | None]:
    return [names.as_texts() for _, names in dimnames.items()] if dimnames else [None, None]


def r_frame(frame: RObject) -> Sheet:
    """Row names label the rows, unless they only count them."""
    labels: Any = frame.texts("row.names") or _slot(frame, "row.names")
    only_counts = np.ma.is_masked(labels)  # R stores 1 to n as NA and ±n.
    rows = abs(int(labels[1])) if only_counts else len(labels)
    columns = [] if only_counts else [column_of("index", pd.Series(labels), "labels")]
    for name, vector in frame.items():
        columns += _columns(name or f"V{len(columns) + 1}", vector, rows)
    return Sheet(columns, np.arange(rows) + 1)


def _columns(name: str, vector: RObject, rows: int) -> list[Column]:
    """One column of a frame may be a frame, or a matrix, which is what scale() leaves."""
    if "data.frame" in vector.classes:
        return [c for part, item in vector.items() for c in _columns(f"{name}.{part}", item, rows)]
    if vector.type == "STR" and len(vector.node.value) == rows:
        return [column_of(name, pd.Series(vector.as_texts(), dtype=object))]
    if vector.type not in _NUMBERS or len(vector.shape) > 2:
        return [Column(name, np.full(rows, np.nan), role="no real numbers")]
    if len(vector.node.value) == rows:
        column = column_of(name, pd.Series(_classed_values(vector)))
        if (labels := vector.attribute("labels")) and labels.type in _NUMBERS:
            codes, words = _numbers(labels).tolist(), labels.texts("names") or []
            column.value_labels = dict(zip(codes, words, strict=False))
        return [column]
    matrix = r_matrix(vector)
    parts = matrix.column_names or range(1, vector.shape[1] + 1)
    pairs = zip(parts, matrix.values.T, strict=True)
    return [column_of(f"{name}.{part}", pd.Series(values)) for part, values in pairs]


def _classed_values(vector: RObject) -> Any:
    """What the numbers stand for in the vector's class."""
    numbers, classes = _numbers(vector), vector.classes
    if "factor" in classes:
        codes = np.nan_to_num(numbers).astype(int) - 1
        return pd.Categorical.from_codes(codes, vector.texts("levels"), "ordered" in classes)
    if "Date" in classes or "POSIXct" in classes:
        return pd.to_datetime(numbers, unit="D" if "Date" in classes else "s", errors="coerce")
    if "haven_labelled_spss" in classes:  # It keeps the missing codes that SPSS declared.
        numbers[np.isin(numbers, _slot(vector, "na_values"))] = np.nan
        if len(ends := _slot(vector, "na_range")):
            numbers[(ends[0] <= numbers) & (numbers <= ends[1])] = np.nan
    return numbers


def _numbers(vector: RObject) -> ndarray:
    """As floats, with NaN for NA."""
    if "integer64" in vector.classes:
        whole = np.asarray(vector.node.value, np.float64).view(np.int64)
        return np.where(whole == _INTEGER64_NA, np.nan, whole)
    return np.ma.filled(vector.node.value.astype(float), np.nan)
