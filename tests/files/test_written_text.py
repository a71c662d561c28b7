"""A name stays one cell of text in every CSV file that is written."""

import csv
import io

import numpy as np
import pandas as pd
import pytest

from lbo.files.writers import results


def rows_of(content):
    return list(csv.reader(io.StringIO(content.decode(), newline="")))


@pytest.mark.parametrize("name", ["b\r=1+1", "b\n=1+1", "b\r\n=1+1", "b\r\n"])
def test_a_line_break_in_a_name_splits_no_row(name):
    one = np.ones((1, 1))
    assert rows_of(results.matrix_csv(one, [name])) == [["", name], [name, "1.0"]]
    stacked = rows_of(results.matrices_csv(one[None], [name], [name]))
    assert stacked == [["group", "name", name], [name, name, "1.0"]]
    assert rows_of(results.table_csv(pd.DataFrame({name: [name]}))) == [[name], [name]]


def test_a_heading_is_guarded_as_a_cell_is_and_rows_end_in_a_line_feed():
    assert results.table_csv(pd.DataFrame({"=1+1": ["=2"]})) == b"'=1+1\n'=2\n"
