"""Made-up files, each with the trait of a real download, against pandas told how to read them."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.io import loadmat

from lbo.files import ReadOptions, read_table

FOLDER = Path(__file__).parents[1] / "fixtures" / "published"
TAB, FIRST = {"sep": "\t"}, {"index_col": 0}
TURNED = ("featurecounts.txt", "htseq_counts.tsv", "geo_series_matrix.txt", "biom_numeric_ids.tsv")

# The shape, a part of a note, and pandas' arguments.
TEXT = {
    "stacked_tables.csv": ((14, 3), "rows 22, 29", {**FIRST, "skiprows": 3, "nrows": 14}),
    "sentinel_99_99.csv": (
        (30, 4),
        "-99.99",
        {**FIRST, "skiprows": 2, "skipinitialspace": True},
    ),
    "transform_row.csv": ((24, 3), "row 2", {**FIRST, "skiprows": [1]}),
    "tab_aligned_header.txt": ((10, 3), "", {"sep": r"\s+"}),
    "featurecounts.txt": (
        (5, 6),
        "'Length' (annotation)",
        {**TAB, **FIRST, "skiprows": 1, "usecols": [0, *range(6, 11)]},
    ),
    "htseq_counts.tsv": ((6, 5), "__no_feature", {**TAB, **FIRST, "nrows": 5}),
    "yyyymm_column.csv": ((30, 3), "'X1' (dates)", FIRST),
    "price_levels.csv": ((40, 4), "'Date'", FIRST),
    "genes_in_rows.gct": (
        (5, 12),
        "read as the variables",
        {**TAB, **FIRST, "skiprows": 2, "usecols": [0, *range(2, 7)]},
    ),
    "class_label.csv": ((20, 4), "", {}),
    "long_format.csv": ((30, 2), "'Ticker'", {"index_col": [0, 1]}),
    "geo_series_matrix.txt": ((5, 6), "rows 1 to 7", {**TAB, **FIRST, "skiprows": 8, "nrows": 6}),
    "two_level_header.csv": (
        (12, 4),
        "rows 1 to 3",
        {
            **FIRST,
            "skiprows": 3,
            "names": ["", "Close AAA", "Close BBB", "Volume AAA", "Volume BBB"],
        },
    ),
    "qualtrics.csv": ((10, 3), "rows 2 to 3", {"skiprows": [1, 2], "usecols": ["Q1", "Q2", "Q3"]}),
    "biom_numeric_ids.tsv": ((6, 5), "row 2", {**TAB, **FIRST, "skiprows": 1}),
    "names.arff": (
        (12, 3),
        "'class' (nominal)",
        {"skiprows": 6, "names": ["height", "width", "mass"], "usecols": range(3)},
    ),
    "hash_header.1D": (
        (15, 3),
        "row 2",
        {**TAB, "skiprows": 2, "names": ["RotA", "RotB", "Shift"]},
    ),
    "constant_columns.tsv": ((12, 5), "", TAB),
    "one_csv.zip": ((8, 3), "", {}),
}


@pytest.mark.parametrize("name", TEXT)
def test_text_files(name):
    shape, said, arguments = TEXT[name]
    table = read_table(FOLDER / name, ReadOptions(transpose=name in TURNED or None))
    expected = pd.read_csv(FOLDER / name, **arguments)
    expected = expected.T if name in (*TURNED, "genes_in_rows.gct") else expected
    assert table.values.shape == shape
    assert table.names == list(map(str, expected.columns))
    np.testing.assert_allclose(table.values, expected.to_numpy(float), rtol=1e-15)
    assert said in " ".join(table.notes)


@pytest.mark.parametrize(
    ("name", "sign"),
    [("lower_triangle.txt", 1), ("lower_triangle_named.csv", -1), ("lower_triangle_stars.csv", -1)],
)
def test_triangles(name, sign):
    S = [[1, 0.52, 0.41, 0.18], [0.52, 1, 0.47, 0.22], [0.41, 0.47, 1, 0.35], [0.18, 0.22, 0.35, 1]]
    table, signs = read_table(FOLDER / name), np.array([1, 1, sign, 1])
    assert np.array_equal(table.values, S * np.outer(signs, signs))
    assert sign == 1 or table.names == ["sleep", "mood", "worry", "focus"]


def test_matrix_market_stays_sparse():
    table = read_table(FOLDER / "matrix.mtx")
    assert (table.values.shape, table.values.nnz) == ((4, 6), 14)
    assert table.dense()[:, 0].tolist() == [8, 7, 7, 3]
    assert "--transpose" in table.notes[0]


def test_stata_matlab_and_ods():
    stata, matlab, ods = (read_table(FOLDER / n) for n in ("stata.dta", "matlab.mat", "sheet.ods"))
    assert stata.values.shape == matlab.values.shape == ods.values.shape == (8, 3)
    assert np.array_equal(stata.values, pd.read_stata(FOLDER / "stata.dta"))
    assert np.array_equal(matlab.values, list(loadmat(FOLDER / "matlab.mat").values())[-1])
    assert ods.values[0].tolist() == [3.07, 4.52, 6.97]
    assert stata.names == ods.names == ["a", "b", "c"]
