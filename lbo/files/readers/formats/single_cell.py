"""Matrix Market, 10x Genomics' folders and HDF5 files, and h5ad. Sparse matrices stay sparse."""

import io
import re
from typing import Any

from lbo.files.content import Matrix, Reading, Refusal, chosen_part
from lbo.files.readers.containers import Members, decompressed
from lbo.files.readers.formats.library import optional
from lbo.wording import counted

_10X_MATRIX = re.compile(r"(.*)matrix\.mtx(\.gz)?", re.IGNORECASE)


def is_10x_name(name: str) -> bool:
    return _10X_MATRIX.fullmatch(name) is not None


def read_market(data: bytes, reading: Reading) -> Matrix:
    """The format says nothing of what its rows are."""
    values = _market(data)
    if reading.options.transpose is None and values.shape[0] != values.shape[1]:
        reading.notes.append(
            f"The matrix was read as {values.shape[0]} samples of {values.shape[1]} variables. "
            "If its rows are genes, pass --transpose."
        )
    return Matrix(values)


def _market(data: bytes) -> Any:
    from scipy.io import mmread

    # SciPy's parser reads past the end of a last line that is cut short.
    return mmread(io.BytesIO(data if data.endswith(b"\n") else data + b"\n"))


def read_10x(name: str, members: Members, reading: Reading) -> Matrix:
    """matrix.mtx, with the genes and the barcodes beside it. Their names may share a prefix."""
    prefix = _10X_MATRIX.sub(r"\1", name)

    def beside(*stems: str) -> list[list[str]] | None:
        names = [f"{prefix}{stem}.tsv{end}" for stem in stems for end in ("", ".gz")]
        found = next((name for name in names if name in members), None)
        if found is None:
            return None
        lines = bytes(decompressed(members[found]())).decode("utf-8-sig").splitlines()
        return [line.split("\t") for line in lines if line]

    data, genes = bytes(decompressed(members[name]())), beside("features", "genes")
    if genes is None:
        return read_market(data, reading)
    values, barcodes = _market(data), beside("barcodes")
    listed = (len(genes), len(barcodes) if barcodes else values.shape[1])
    if listed != values.shape:
        raise Refusal(
            f"{name} has the shape {values.shape}, but the files beside it list "
            f"{counted(listed[0], 'gene')} and {counted(listed[1], 'cell')}. Copy the three files "
            "again."
        )
    symbols = [row[1] if len(row) > 1 else row[0] for row in genes]
    reading.expect_variables_in_rows("a 10x matrix")
    return Matrix(values, symbols, [row[0] for row in barcodes] if barcodes else None)


def read_hdf5(data: bytes, reading: Reading) -> Matrix:
    """AnnData's layout, or that of Cell Ranger."""
    h5py = optional("h5py", "hdf5", "an h5ad or HDF5 file")
    with h5py.File(io.BytesIO(data)) as file:
        if "obs" in file and "var" in file:
            return _anndata(file, reading)
        groups = [n for n, node in file.items() if hasattr(node, "keys") and "barcodes" in node]
        if not groups:
            raise Refusal("This HDF5 file is neither h5ad nor 10x. Save the table as CSV or h5ad.")
        group = file[chosen_part(groups, groups, "group", reading)]
        genes = group["features/name" if "features" in group else "gene_names"]
        reading.expect_variables_in_rows("a 10x matrix")
        values = _compressed(group, "csc", group["shape"][()])
        return Matrix(values, _strings(genes), _strings(group["barcodes"]))


def _anndata(file: Any, reading: Reading) -> Matrix:
    # A layer may itself be called X or raw. Then it is layers/X, and AnnData's own raw is .raw.
    layers = {f"layers/{n}" if n == "X" else n: f"layers/{n}" for n in file.get("layers", ())}
    paths = {"X": "X", ".raw" if "raw" in layers else "raw": "raw/X"} | layers
    present = [name for name, path in paths.items() if path in file]
    name = chosen_part(["X"] if "X" in present else present, present, "layer", reading)
    node = file[paths[name]]
    if hasattr(node, "keys"):
        form = node.attrs.get("encoding-type") or node.attrs["h5sparse_format"]
        shape = node.attrs["shape" if "shape" in node.attrs else "h5sparse_shape"]
        values = _compressed(node, _string(form)[:3], shape)
    else:
        values = node[()]
    if name == "raw" and ".raw" in present:
        reading.notes.append("The file also has a .raw, which --sheet .raw reads.")
    genes = file["raw/var" if paths[name] == "raw/X" else "var"]
    return Matrix(values, _index(file["obs"]), _index(genes))


def _compressed(group: Any, form: str, shape: Any) -> Any:
    from scipy import sparse

    parts = (group["data"][()], group["indices"][()], group["indptr"][()])
    values = {"csr": sparse.csr_array, "csc": sparse.csc_array}[form](parts, tuple(shape))
    values.check_format()  # An index out of range would crash the process.
    return values


def _index(frame: Any) -> list[str]:
    if not hasattr(frame, "keys"):  # Before version 0.7 a frame was one array of records.
        return _strings(frame["index"])
    node = frame[_string(frame.attrs["_index"])]
    if not hasattr(node, "keys"):
        return _strings(node)
    if "categories" in node:
        categories = _strings(node["categories"])
        return [categories[code] for code in node["codes"][()]]
    return _strings(node["values"])


def _strings(dataset: Any) -> list[str]:
    return [_string(value) for value in dataset[()]]


def _string(value: Any) -> str:
    return value.decode() if isinstance(value, bytes) else str(value)
