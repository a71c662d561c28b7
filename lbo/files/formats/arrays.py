"""Files that hold arrays and other objects by name: NumPy's, MATLAB's and R's."""

import io
import warnings
from collections.abc import Iterator, Mapping
from types import SimpleNamespace
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Content, Grid, Matrix, Reading, Refusal, chosen_part
from lbo.files.formats.frames import sheet_of
from lbo.files.formats.library import optional


def read_npy(data: bytes, reading: Reading) -> Content:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        frame = pd.DataFrame(array)
    except ValueError as error:
        raise Refusal(f"The file holds no two-dimensional table of numbers: {error}") from None
    if reading.options.header_row or array.dtype.kind in "US":
        rows = ([cells.as_cell(value) for value in row] for row in frame.to_numpy())
        return Grid(dict(enumerate(rows, 1)))
    return sheet_of(frame) if array.dtype.names else _content(frame.to_numpy())


def read_matlab(data: bytes, reading: Reading) -> Content:
    """The one numeric matrix, named by a list of text of its width if there is exactly one."""
    variables = dict(_flattened(_matlab_73(data) if data[7:10] == b"7.3" else _matlab_5(data)))
    if not any(map(_is_table, variables.values())) and b"MCOS" in data:
        raise Refusal("A MATLAB table object cannot be read. Save it with writetable, as CSV.")
    values = variables[_chosen(variables, "variable", reading)]
    texts = {
        name: [text.strip() for text in value.ravel()]
        for name, value in variables.items()
        if isinstance(value, ndarray) and value.size and all(isinstance(v, str) for v in value.flat)
    }
    axis = 0 if reading.transposed else -1
    fitting = [name for name, text in texts.items() if len(text) == np.shape(values)[axis]]
    if len(fitting) != 1:
        return _content(values)
    reading.notes.append(f"The names were read from the variable {fitting[0]!r}.")
    names = texts[fitting[0]]
    return _content(values, names, None) if reading.transposed else _content(values, None, names)


def _matlab_5(data: bytes) -> dict[str, Any]:
    from scipy.io import loadmat

    with warnings.catch_warnings(action="ignore"):  # It warns of objects that it cannot read.
        stored = loadmat(io.BytesIO(data), simplify_cells=True)
    return {name: value for name, value in stored.items() if not name.startswith("__")}


def _matlab_73(data: bytes) -> dict[str, Any]:
    h5py = optional("h5py", "hdf5", "a MATLAB 7.3 file")

    def value_of(node: Any) -> Any:
        if "MATLAB_sparse" in node.attrs:
            from scipy.sparse import csc_array

            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            return csc_array((node["data"][()], node["ir"][()], node["jc"][()]), shape)
        if isinstance(node, h5py.Group):
            return {name: value_of(child) for name, child in node.items() if name[0] != "#"}
        form, array = node.attrs.get("MATLAB_class"), node[()].T  # MATLAB stores by columns.
        if form == b"char":
            return "".join(map(chr, array.ravel()))
        if form == b"cell" and all(node.file[ref].dtype == np.uint16 for ref in array.flat):
            return np.array([value_of(node.file[ref]) for ref in array.flat], object)
        return np.squeeze(array)

    with h5py.File(io.BytesIO(data)) as file:
        return value_of(file)


def read_r(data: bytes, reading: Reading) -> Content:
    """A data frame, a matrix or a sparse dgCMatrix, from an rds or an RData file."""
    rdata = optional("rdata", "r", "an R file")
    classes = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": lambda days, _: pd.to_datetime(np.ma.filled(days * 1.0, np.nan), unit="D"),
        "POSIXct": lambda time, _: pd.to_datetime(np.ma.filled(time * 1.0, np.nan), unit="s"),
        "dgCMatrix": lambda slots, _: _r_sparse(slots),
        "factor": _r_factor,
        "ordered": _r_factor,
        "ts": lambda series, _: series,
    }
    with warnings.catch_warnings(action="ignore"):  # It warns of each class that it lacks.
        parsed = rdata.parser.parse_data(data, extension=".rda" if data[:2] == b"RD" else ".rds")
        objects = dict(_flattened(rdata.conversion.convert(parsed, classes)))
    value = objects[_chosen(objects, "object", reading)]
    if isinstance(value, pd.DataFrame):
        return sheet_of(value)
    if isinstance(value, Matrix):
        return value
    if hasattr(value, "coords"):  # A matrix with names.
        names = [list(map(str, value[d].values)) if d in value.coords else None for d in value.dims]
        return _content(value.values, *names[:2])
    return _content(value)


def _r_factor(codes: Any, attributes: Mapping[str, Any]) -> pd.Categorical:
    return pd.Categorical.from_codes(np.ma.filled(codes, 0) - 1, list(attributes["levels"]))


def _r_sparse(slots: SimpleNamespace) -> Matrix:
    from scipy.sparse import csc_array

    names = slots.Dimnames.values() if isinstance(slots.Dimnames, Mapping) else slots.Dimnames
    rows, columns = (None if labels is None else list(map(str, labels)) for labels in names)
    return Matrix(csc_array((slots.x, slots.i, slots.p), tuple(slots.Dim)), rows, columns)


def _flattened(value: Any, path: str = "") -> Iterator[tuple[str, Any]]:
    """The fields of structures and the items of lists, under names such as study.returns."""
    if isinstance(value, list):
        value = {str(k): item for k, item in enumerate(value, 1)}
    if isinstance(value, Mapping):
        for name, item in value.items():
            yield from _flattened(item, f"{path}.{name}" if path else str(name))
    else:
        yield path or "unnamed", value


def _is_table(value: Any) -> bool:
    if isinstance(value, pd.DataFrame | Matrix):
        return True
    shape = getattr(value, "shape", ())
    return len(shape) == 2 and min(shape) > 1 and value.dtype.kind in "biuf"


def _chosen(objects: dict[str, Any], what: str, reading: Reading) -> str:
    tables = [name for name, value in objects.items() if _is_table(value)]
    name = chosen_part(tables, list(objects), what, reading) if tables else None
    if name not in tables:
        held = [f"{key} {getattr(value, 'shape', '')}".strip() for key, value in objects.items()]
        where = "The file holds no" if name is None else f"The {what} {name!r} is no"
        raise Refusal(
            f"{where} two-dimensional table of numbers (it has: {', '.join(held[:10])}). "
            "Save a matrix or a data frame with a row for each sample."
        )
    return str(name)


def _content(values: Any, rows: list[str] | None = None, names: list[str] | None = None) -> Content:
    """An array may have a column of dates or row numbers, as any table may."""
    if not isinstance(values, ndarray) or values.dtype.kind not in "biuf":
        return Matrix(values, rows, names)
    numbers = np.ma.filled(values.astype(float), np.nan)
    names = names or [f"V{j + 1}" for j in range(numbers.shape[1])]
    return sheet_of(pd.DataFrame(numbers, index=rows, columns=names))
