"""Files that hold arrays and other objects by name: NumPy's, MATLAB's and R's."""

import io
import warnings
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray

from lbo.files import cells
from lbo.files.content import Content, Grid, Matrix, Reading, Refusal, chosen_part, precision_of
from lbo.files.readers.formats.frames import sheet_of
from lbo.files.readers.formats.library import optional
from lbo.files.readers.formats.r_objects import r_frame, r_matrix, r_objects


def read_npy(data: bytes, reading: Reading) -> Content:
    try:
        array = np.load(io.BytesIO(data), allow_pickle=False)
        if array.ndim == 3:  # A stack of tables, which training and evaluation take.
            return Matrix(array)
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
    tables = [name for name, value in variables.items() if _is_table(value)]
    if not tables and b"MCOS" in data:
        raise Refusal("A MATLAB table object cannot be read. Save it with writetable, as CSV.")
    # The size of a sparse matrix counts its stored entries, so one of zeros has none.
    filled = [name for name in tables if variables[name].size]
    values = variables[_chosen(variables, tables, filled, "variable", reading)]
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

    def is_text(node: Any) -> bool:
        return node.attrs.get("MATLAB_class") == b"char"

    def value_of(node: Any) -> Any:
        if "MATLAB_sparse" in node.attrs:
            from scipy.sparse import csc_array

            shape = (int(node.attrs["MATLAB_sparse"]), len(node["jc"]) - 1)
            if "data" not in node:  # All zeros.
                return csc_array(shape)
            return csc_array((node["data"][()], node["ir"][()], node["jc"][()]), shape)
        if isinstance(node, h5py.Group):
            return {name: value_of(child) for name, child in node.items() if name[0] != "#"}
        form, array = node.attrs.get("MATLAB_class"), node[()].T  # MATLAB stores by columns.
        if node.attrs.get("MATLAB_empty"):  # Then it holds its dimensions, and no values.
            return "" if form == b"char" else None
        if form == b"char":
            return "".join(map(chr, array.ravel()))
        if form == b"cell" and all(is_text(node.file[ref]) for ref in array.flat):
            return np.array([value_of(node.file[ref]) for ref in array.flat], object)
        return np.squeeze(array)

    with h5py.File(io.BytesIO(data)) as file:
        return value_of(file)


def read_r(data: bytes, reading: Reading) -> Content:
    """A data frame, a matrix or a sparse dgCMatrix, from an rds or an RData file."""
    with warnings.catch_warnings(action="ignore"):  # rdata warns of text that it cannot decode.
        objects = r_objects(data)
        tables = [name for name, found in objects.items() if found.is_table]
        # What table() counted is taken for the data only if nothing else could be.
        likely = [name for name in tables if "table" not in objects[name].classes]
        chosen = objects[_chosen(objects, tables, likely, "object", reading)]
        if "data.frame" in chosen.classes:
            return r_frame(chosen)
        matrix = r_matrix(chosen)
    return _content(matrix.values, matrix.row_names, matrix.column_names)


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
    shape = getattr(value, "shape", ())
    return len(shape) == 2 and min(shape) > 1 and value.dtype.kind in "biuf"


def _chosen(
    objects: Mapping[str, Any], tables: list[str], likely: list[str], what: str, reading: Reading
) -> str:
    """--sheet may name any of the `tables`. Without it, the `likely` ones come first."""
    name = chosen_part(likely or tables, list(objects), what, reading) if tables else None
    if name not in tables:
        held = [f"{k} {getattr(value, 'shape', '') or ''}".strip() for k, value in objects.items()]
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
    numbers: ndarray = values.astype(precision_of(values.dtype), copy=False)
    names = names or [f"V{j + 1}" for j in range(numbers.shape[1])]
    return sheet_of(pd.DataFrame(numbers, index=rows, columns=names))
