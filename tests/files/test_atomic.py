import os
from pathlib import Path

import pytest

from lbo.files.writers import atomic
from lbo.files.writers.atomic import write_atomically, write_together

OLD = {"edges.csv": b"old edges", "matrix.csv": b"old matrix", "sparse.csv": b"old part"}
NEW = {"edges.csv": b"edges", "nodes.csv": b"nodes", "matrix.csv": b"matrix"}


def held(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture(params=[True, False], ids=["windows", "posix"])
def folder(request, tmp_path, monkeypatch):
    monkeypatch.setattr(atomic, "_OPEN_FILES_ARE_LOCKED", request.param)
    write_together(tmp_path, OLD)
    return tmp_path


def test_files_are_replaced_and_removed_together(folder):
    write_together(folder, NEW, remove=["sparse.csv", "absent.csv"])
    assert held(folder) == NEW


@pytest.mark.parametrize("name", ["edges.csv", "matrix.csv"])
def test_a_file_open_in_excel_leaves_the_earlier_results_whole(name, folder, monkeypatch):
    replace = Path.replace

    def locked(source, target):
        if folder / name in (source, target) and not (target.exists() and source.samefile(target)):
            raise PermissionError(13, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(PermissionError, match=f"{name}.*Close it"):
        write_together(folder, NEW, remove=["sparse.csv"])
    with pytest.raises(PermissionError, match="Close it"):
        write_atomically(folder / name, b"new")
    assert held(folder) == OLD


def test_an_interrupt_between_two_moves_leaves_the_earlier_results_whole(folder, monkeypatch):
    replace = Path.replace

    def interrupted(source, target):
        if source.read_bytes() == NEW["matrix.csv"]:
            raise KeyboardInterrupt
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", interrupted)
    with pytest.raises(KeyboardInterrupt):
        write_together(folder, NEW)
    assert held(folder) == OLD


def test_no_file_is_made_in_a_private_folder(tmp_path, monkeypatch):
    # Windows makes a folder of mode 0o700 owner-only, and its files inherit that for good.
    modes, mkdir = [], os.mkdir

    def recorded(path, mode=0o777):
        modes.append(mode)
        mkdir(path, mode)

    monkeypatch.setattr(os, "mkdir", recorded)
    write_together(tmp_path, NEW)
    assert set(modes) == {0o777}
