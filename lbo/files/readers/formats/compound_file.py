"""The streams of a compound file, the small file system in which an xls workbook is stored.

The layout is that of Microsoft's specification MS-CFB.
"""

import struct

import numpy as np
from numpy import ndarray

_ENTRY_BYTES, _MINI_SECTOR_BYTES = 128, 64
_STREAM = 2


def stream(data: bytes, name: str) -> bytes | None:
    """The first stream of this name, in any case; None if there is none."""
    size = 1 << struct.unpack_from("<H", data, 30)[0]
    directory_start, _, mini_cutoff, mini_table_start = struct.unpack_from("<4i", data, 48)
    sectors = data[size:]  # The header takes the room of one sector.
    table = _allocation_table(data, sectors, size)
    directory = _chain(sectors, size, table, directory_start)
    for at in range(0, len(directory), _ENTRY_BYTES):
        name_bytes, kind = struct.unpack_from("<HB", directory, at + 64)
        title = directory[at : at + name_bytes].decode("utf-16-le", "replace").rstrip("\0")
        if kind != _STREAM or title.lower() != name.lower():
            continue
        start, length = struct.unpack_from("<iI", directory, at + 116)
        if length >= mini_cutoff:
            return _chain(sectors, size, table, start)[:length]
        # Short streams lie in smaller sectors, within the stream of the directory's first entry.
        mini_sectors = _chain(sectors, size, table, struct.unpack_from("<i", directory, 116)[0])
        mini_table = np.frombuffer(_chain(sectors, size, table, mini_table_start), "<i4")
        return _chain(mini_sectors, _MINI_SECTOR_BYTES, mini_table, start)[:length]
    return None


def _allocation_table(data: bytes, sectors: bytes, size: int) -> ndarray:
    """For each sector, the next of its stream. The header lists the table's first 109 sectors."""
    places = np.frombuffer(data[76:512], "<i4").tolist()
    following, count = struct.unpack_from("<2i", data, 68)
    for _ in range(min(count, len(sectors) // size)):
        *more, following = np.frombuffer(_sector(sectors, size, following), "<i4").tolist()
        places += more
    return np.frombuffer(b"".join(_sector(sectors, size, k) for k in places if k >= 0), "<i4")


def _chain(sectors: bytes, size: int, table: ndarray, start: int) -> bytes:
    """A negative number ends a chain. One that is longer than the table runs in a circle."""
    parts: list[bytes] = []
    while start >= 0 and len(parts) < len(table):
        parts.append(_sector(sectors, size, start))
        start = int(table[start])
    return b"".join(parts)


def _sector(sectors: bytes, size: int, number: int) -> bytes:
    return sectors[number * size : (number + 1) * size]
