"""From a path to its content. The bytes tell the format, whatever the file is called."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

from lbo.files.content import Bytes, Content, Reading, Refusal, chosen_part
from lbo.files.readers import containers
from lbo.files.readers.decoding import as_utf8, is_text
from lbo.files.readers.delimited import read_delimited
from lbo.files.readers.formats import arff_text, arrays, expression, frames, single_cell, workbooks
from lbo.wording import as_flag

_TEXT_FLAGS = ("encoding", "delimiter", "decimal", "header_row")
_WORKBOOK_FLAGS = ("sheet", "decimal", "header_row")


@dataclass(frozen=True)
class _Format:
    """`flags` are those of the file's flags that apply to it, beside those that apply to all."""

    name: str
    start: bytes
    read: Callable[[bytes, Reading], Content]
    flags: tuple[str, ...] = ()


_WORKBOOK = _Format("a workbook", rb"\xd0\xcf\x11\xe0", workbooks.read_workbook, _WORKBOOK_FLAGS)
_PARQUET = _Format("Parquet", rb"PAR1", frames.read_parquet, ("decimal",))
_NPY = _Format("npy", rb"\x93NUMPY", arrays.read_npy, ("header_row",))
_MATLAB = _Format("a MATLAB file", rb"MATLAB \d", arrays.read_matlab, ("sheet",))
_BINARY = (
    _WORKBOOK,
    _PARQUET,
    _NPY,
    _MATLAB,
    _Format("Feather", rb"ARROW1|FEA1", frames.read_feather, ("decimal",)),
    _Format("HDF5", rb"\x89HDF", single_cell.read_hdf5, ("sheet",)),
    _Format("an SPSS file", rb"\$FL[23]", frames.read_spss),
    _Format("a Stata file", rb"<stata_dta>|[\x66-\x73][\x01\x02]\x01", frames.read_stata),
    _Format(
        "an R file", rb"(RD[XA][23]\r?\n)?(X\n\0|A\r?\n[23]\r?\n\d{6})", arrays.read_r, ("sheet",)
    ),
)
_DELIMITED = _Format("delimited text", b"", read_delimited, _TEXT_FLAGS)
_MARKET = _Format("Matrix Market", rb"(?i)%%MatrixMarket", single_cell.read_market, ("encoding",))
_TEXT = (
    _MARKET,
    _Format("GCT", rb'"?#1\.[23]"?[\s,;]*\n"?\d+"?[\t,; ]', expression.read_gct, _TEXT_FLAGS),
    _Format("a GEO series", rb'"?!(Series_|series_matrix)', expression.read_geo, _TEXT_FLAGS),
    _Format("ARFF", rb"(?i)(\s*+%.*+)*+\s*@relation", arff_text.read_arff, ("encoding",)),
    _DELIMITED,
)
# Scripts pass one set of flags for these, so a flag that does not apply is noted, not refused.
_LENIENT = (_WORKBOOK, _PARQUET, _NPY, _DELIMITED)
_NOT_READ = {
    rb"%PDF": "a PDF document",
    rb"\x89PNG|\xff\xd8\xff|GIF8": "a picture",
    rb"SQLite format": "an SQLite database",
    rb"7z\xbc\xaf|Rar!\x1a|\x28\xb5\x2f\xfd": "compressed with 7z, rar or zstd",
    rb"\x80[\x02-\x05]": "a Python pickle, which is not safe to open",
    rb"HEADER RECORD\*{7}|\0{12}\xc2\xea\x81\x60": "a SAS file",
    rb"(?i)\s*<(!doctype html|html)": "a web page, which a failed download may leave",
}


def read_content(path: Path, reading: Reading) -> Content:
    with _opened(path):
        if path.is_dir():
            return _of_members(containers.folder_members(path), path, reading)
        data = containers.decompressed(containers.file_bytes(path))
        if re.match(_MARKET.start, data) and single_cell.is_10x_name(path.name):
            return _of_10x(path.name, containers.folder_members(path.parent), reading, ())
    return _of_bytes(data, path, reading)


def _of_members(members: containers.Members, path: Path, reading: Reading) -> Content:
    tables = containers.possible_tables(members)
    matrices = [name for name in tables if single_cell.is_10x_name(name)]
    if not matrices and path.is_dir() and reading.options.sheet is None:
        raise Refusal(f"{path} is a folder, and holds no 10x matrix.mtx. Pass the table's file.")
    # With one file to choose from, --sheet is for what that file holds.
    alone = len(tables) == 1 and reading.options.sheet not in members
    name = tables[0] if alone else chosen_part(matrices or tables, [*members], "file", reading)
    if name in matrices:
        return _of_10x(name, members, reading, ("sheet",))
    data = containers.decompressed(members[name]())
    return _of_bytes(data, path / name, reading, () if alone else ("sheet",))


def _of_10x(
    name: str, members: containers.Members, reading: Reading, used: tuple[str, ...]
) -> Content:
    _check_flags(_MARKET, used, reading)
    return single_cell.read_10x(name, members, reading)


def _of_bytes(data: Bytes, path: Path, reading: Reading, used: tuple[str, ...] = ()) -> Content:
    if not len(data):
        raise Refusal(f"No numbers were found, since {path} is empty. Export or copy it again.")
    with _opened(path):
        members = containers.archive_members(data)
        if members is not None and not workbooks.is_workbook(members):
            return _of_members(members, path, reading)
    found = _WORKBOOK if members is not None else _binary_format(data, path, reading)
    if found is None:
        data = as_utf8(data, reading)
        found = next(form for form in _TEXT if re.match(form.start, data))
    _check_flags(found, used, reading)
    if found is _DELIMITED:
        return read_delimited(data, reading)
    with _opened(path, found.name):
        return found.read(data[:], reading)


def _binary_format(data: Bytes, path: Path, reading: Reading) -> _Format | None:
    """None for text, which may start as a format does: PAR1 is also a gene."""
    text = is_text(data, reading.options.encoding)
    for form in _BINARY:
        # These may hold long stretches of text, but no table of text starts as they do.
        unmistakable = data[:8].startswith(
            (b"<stata", b"$FL", b"RDA", b"A\n", b"A\r", b"\x93NUMPY")
        )
        if re.match(form.start, data) and (unmistakable or b"\0" in data[:4096] or not text):
            return form
    for start, description in _NOT_READ.items():
        if re.match(start, data):
            raise Refusal(f"{path} is {description}. Save the table as CSV or xlsx.")
    if not text and path.suffix.lower() == ".mat":  # Version 4 has no mark of its own.
        return _MATLAB
    if not text:
        raise Refusal(
            f"{path} is a binary file in no format that lbo reads. Save the table as CSV, xlsx or "
            "Parquet."
        )
    return None


def _check_flags(form: _Format, used: tuple[str, ...], reading: Reading) -> None:
    for name in ("sheet", *_TEXT_FLAGS):
        if getattr(reading.options, name) is not None and name not in (*form.flags, *used):
            said = f"{as_flag(name)} does not apply to {form.name}. Leave it out."
            (reading.notes if form in _LENIENT else reading.problems).append(said)


@contextmanager
def _opened(path: Path, form: str = "a table") -> Iterator[None]:
    """Each library has errors of its own for a damaged file, and a Rust panic is no Exception."""
    try:
        yield
    except (Refusal, MemoryError, KeyboardInterrupt, SystemExit):
        raise
    except BaseException as error:
        if isinstance(error, OSError) and error.filename and error.strerror:
            raise Refusal(
                f"Cannot read {error.filename}: {error.strerror}. Check the path."
            ) from None
        cause = " ".join(str(error).split())[:200] or type(error).__name__
        raise Refusal(
            f"{path} cannot be read as {form} ({cause}). It may be damaged or cut short, or hold "
            "something that lbo does not read. Copy it again, or save the table as CSV."
        ) from None
