"""A formula's error is in a workbook what it is in the same table saved as CSV."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

X = np.random.default_rng(0).standard_normal((12, 30)).round(3)
FRAME = pd.DataFrame(X).add_prefix("v").astype(object)


def workbook(frame):
    """openpyxl stores such text as #DIV/0! as an error, as Excel does."""
    file = io.BytesIO()
    with pd.ExcelWriter(file, engine="openpyxl") as writer:
        pd.DataFrame({"note": ["#REF!"]}).to_excel(writer, sheet_name="about")
        frame.to_excel(writer, sheet_name="data & more", index=False, startrow=2, startcol=1)
    return file.getvalue()


@pytest.mark.parametrize(("columns", "first"), [([27], "v27"), (slice(None), "v0")])
def test_an_error_is_named_until_it_is_declared_missing(read, columns, first):
    frame, expected = FRAME.copy(), X.copy()
    frame.iloc[5, columns], expected[5, columns] = "#DIV/0!", np.nan
    with pytest.raises(ValueError, match=f"Row 9, column '{first}' holds '#DIV/0!'"):
        read(workbook(frame))
    np.testing.assert_array_equal(read(workbook(frame), na_values=["#DIV/0!"]).values, expected)


def test_a_row_that_is_not_available_stays_a_row(read):
    frame = FRAME.copy()
    frame.iloc[5] = "#N/A"
    expected = pd.read_csv(io.StringIO(frame.to_csv(index=False)))
    np.testing.assert_array_equal(read(workbook(frame)).values, expected)


@pytest.mark.parametrize("form", ["xls", "xlsb", "ods"])
def test_an_error_is_named_in_the_other_kinds_of_workbook(form, read):
    content = (Path(__file__).parents[1] / "fixtures" / "formats" / f"errors.{form}").read_bytes()
    with pytest.raises(ValueError, match="Row 7, column 'a' holds '#DIV/0!'.* in 'b'.*'#VALUE!'"):
        read(content)
    table = read(content, na_values=["#DIV/0!", "#VALUE!"])
    np.testing.assert_array_equal(table.values, [[1.5, 0, 4], [0, 2, 0], [np.nan] * 3, [0, 7, 1]])
