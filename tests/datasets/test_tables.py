import numpy as np
import pandas as pd
import pytest

from lbo.datasets.tables import Tables


@pytest.fixture
def table(tmp_path):
    X = np.random.default_rng(0).standard_normal((12, 3))
    pd.DataFrame(X, columns=list("abc")).to_csv(tmp_path / "rows.csv", index=False)
    return tmp_path / "rows.csv", X


def test_every_window_of_consecutive_rows_is_drawn_and_no_other(table):
    path, X = table
    source, rng = Tables(path, standardize=False, window=8), np.random.default_rng(1)
    drawn = {round(np.trace(source(rng, 3).S), 9) for _ in range(60)}
    assert drawn == {round(X[first : first + 8].var(0).sum(), 9) for first in range(5)}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"window": 13}, "has 12 rows"),
        ({"window": 2.5}, "whole number"),
        ({"window": 3, "precomputed": True}, "no windows"),
    ],
)
def test_a_window_that_cannot_be_drawn_is_refused(table, settings, message):
    with pytest.raises(ValueError, match=message):
        Tables(table[0], **settings)
