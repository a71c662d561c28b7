"""Writes that leave either the old files or the new ones, never a part or a mixture."""

import os
import secrets
import shutil
import sys
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

# Elsewhere a file can be replaced while it is open.
_OPEN_FILES_ARE_LOCKED = sys.platform == "win32"


def write_together(folder: Path, contents: Mapping[str, bytes], remove: Iterable[str] = ()) -> None:
    """Write every file in full beside its place, and only then move them all into place.

    The files named in `remove` go in the same step. If any move fails, as it does on Windows
    for a file that is open in Excel, the earlier files are put back.
    """
    folder.mkdir(parents=True, exist_ok=True)
    for name in contents:
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name} is a folder. Move it, or write somewhere else.")
    stale = [name for name in remove if name not in contents and (folder / name).is_file()]
    # Not tempfile: its folders are private, and on Windows a file keeps that when it moves out.
    staging = folder / f".writing-{secrets.token_hex(6)}"
    new, earlier = staging / "new", staging / "earlier"
    try:
        new.mkdir(parents=True)
        earlier.mkdir()
        for name, data in contents.items():
            (new / name).write_bytes(data)
        _exchange(folder, new, earlier, [*contents, *stale])
    finally:
        shutil.rmtree(new, ignore_errors=True)
        with suppress(OSError):  # Earlier files that could not be put back stay here.
            earlier.rmdir()
        with suppress(OSError):
            staging.rmdir()


def write_atomically(path: Path, data: bytes) -> None:
    """Replace one file."""
    write_together(path.parent, {path.name: data})


def _exchange(folder: Path, new: Path, earlier: Path, names: list[str]) -> None:
    had = {name for name in names if os.path.lexists(folder / name)}
    name = ""
    try:
        # One file is replaced in a single step, so that it is never absent.
        for name in names if len(names) > 1 else ():
            if name in had:
                _keep(folder / name, earlier / name)
        for name in names:
            if (new / name).exists():
                (new / name).replace(folder / name)
            else:
                (folder / name).unlink(missing_ok=True)
    except BaseException as error:
        _put_back(folder, earlier, names, had)
        if isinstance(error, PermissionError):
            raise PermissionError(
                f"Cannot replace {folder / name}, which may be open in another program such as "
                "Excel. Close it, or write somewhere else. Earlier results are untouched."
            ) from error
        raise
    shutil.rmtree(earlier, ignore_errors=True)


def _keep(path: Path, copy: Path) -> None:
    """A link leaves the file in place even if the process is killed; a move finds a lock early."""
    if not _OPEN_FILES_ARE_LOCKED:
        with suppress(OSError):  # Some file systems have no links.
            copy.hardlink_to(path)
            return
    path.replace(copy)


def _put_back(folder: Path, earlier: Path, names: list[str], had: set[str]) -> None:
    for name in names:
        if os.path.lexists(earlier / name):
            (earlier / name).replace(folder / name)
            (earlier / name).unlink(missing_ok=True)  # A move onto its own link leaves both.
        elif name not in had:
            (folder / name).unlink(missing_ok=True)
