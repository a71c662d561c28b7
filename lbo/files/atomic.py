"""Writes that leave either the old files or the new ones, never a part."""

import tempfile
from collections.abc import Mapping
from pathlib import Path


def write_together(folder: Path, contents: Mapping[str, bytes]) -> None:
    """Write every file in full beside its place, and only then move them all into place."""
    folder.mkdir(parents=True, exist_ok=True)
    for name in contents:
        if (folder / name).is_dir():
            raise ValueError(f"{folder / name} is a folder. Move it, or write somewhere else.")
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as staging:
        for name, data in contents.items():
            Path(staging, name).write_bytes(data)
        for name in contents:
            Path(staging, name).replace(folder / name)


def write_atomically(path: Path, data: bytes) -> None:
    """Replace one file."""
    write_together(path.parent, {path.name: data})
