"""The paths that the modules had before they were grouped."""

from importlib import import_module

import pytest

import lbo.files
from lbo.files.layout import finding
from lbo.files.readers.formats import arrays
from lbo.files.writers import results
from lbo.released.modules import current_path

MODULES = "alignment atomic blocks bulk columns containers decoding delimited header missing_codes"
MODULES += " numbers printed results roles sources sparse_results splitting spreadsheet"
MODULES += " summary_rows triangle variables formats.arrays formats.expression formats.frames"
MODULES += " formats.library formats.single_cell formats.workbooks"


@pytest.mark.parametrize("name", MODULES.split())
def test_an_old_path_is_the_very_module(name):
    module = import_module(f"lbo.files.{name}")
    assert module is import_module(current_path(f"lbo.files.{name}"))
    assert module.__name__.endswith(f".{name}")


def test_old_names_are_reached_in_every_way(monkeypatch):
    from lbo.files.formats import arrays as old_arrays

    from lbo.files.layout import find_table

    monkeypatch.delitem(vars(lbo.files), "results", raising=False)
    assert (lbo.files.results, old_arrays, find_table) == (results, arrays, finding.find_table)
