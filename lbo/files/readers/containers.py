"""Compressed files, archives and folders, from which the bytes of a table are taken."""

import bz2
import gzip
import io
import lzma
import mmap
import re
import tarfile
import zipfile
from collections.abc import Callable, Iterable
from contextlib import suppress
from functools import partial
from pathlib import Path, PurePosixPath

from lbo.files.content import Bytes

_MAPPED_BYTES = 4_000_000
Members = dict[str, Callable[[], bytes]]

_COMPRESSED: dict[bytes, Callable[[bytes], bytes]] = {
    rb"\x1f\x8b": gzip.decompress,
    rb"BZh[1-9](1AY&SY|\x17rE8P\x90)": bz2.decompress,
    rb"\xfd7zXZ": lzma.decompress,
}
_NO_TABLE = re.compile(
    r"\..*|(read.?me|licen[cs]e|copying|citation|changelog|md5sums?)\b.*"
    r"|.*\.(pdf|docx?|html?|md|png|jpe?g|json|xml|names|py|r)",
    re.IGNORECASE,
)


def file_bytes(path: Path) -> Bytes:
    with path.open("rb") as file:
        if path.stat().st_size > _MAPPED_BYTES:
            with suppress(OSError):  # Some file systems cannot.
                return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        return file.read()


def decompressed(data: Bytes) -> Bytes:
    """Also what was compressed twice, as a web server may do."""
    for _ in range(2):
        for magic, decompress in _COMPRESSED.items():
            data = decompress(data[:]) if re.match(magic, data) else data
    return data


def folder_members(folder: Path) -> Members:
    return {path.name: path.read_bytes for path in sorted(folder.iterdir()) if path.is_file()}


def archive_members(data: Bytes) -> Members | None:
    """The files of a zip or tar archive, which are read in memory and never unpacked."""
    if data[:4] in (b"PK\x03\x04", b"PK\x05\x06"):
        archive = zipfile.ZipFile(io.BytesIO(data))
        names = [info.filename for info in archive.infolist() if not info.is_dir()]
        return {name: partial(archive.read, name) for name in names}
    if data[257:263] in (b"ustar\0", b"ustar "):
        with tarfile.open(fileobj=io.BytesIO(data), mode="r:") as tape:
            files = [info for info in tape if info.isfile()]
        return {info.name: partial(_cut, data, info.offset_data, info.size) for info in files}
    return None


def _cut(data: Bytes, start: int, size: int) -> bytes:
    return data[start : start + size]


def possible_tables(members: Iterable[str]) -> list[str]:
    """Without the notes, licences and hidden files that come with a table."""
    return [name for name in members if not _NO_TABLE.fullmatch(PurePosixPath(name).name)]
