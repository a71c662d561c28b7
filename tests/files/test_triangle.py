import io

import numpy as np
import pandas as pd
import pytest

NAMES = ["sleep", "mood", "worry", "focus"]
R = [
    [1, 0.52, -0.41, 0.18],
    [0.52, 1, -0.47, 0.22],
    [-0.41, -0.47, 1, -0.35],
    [0.18, 0.22, -0.35, 1],
]
FRAME = pd.DataFrame(R, NAMES, NAMES)
LOWER, UPPER = np.tri(4, dtype=bool), np.tri(4, dtype=bool).T


def workbook(frame):
    file = io.BytesIO()
    frame.to_excel(file)
    return file.getvalue()


NAMED = {
    "upper": FRAME.where(UPPER).to_csv(),
    "NA above": FRAME.where(LOWER).to_csv(na_rep="NA"),
    "dashes above": FRAME.where(LOWER).to_csv(na_rep="-"),
    "blank diagonal": FRAME.where(~UPPER).to_csv(),
    "upper, blank diagonal": FRAME.where(~LOWER).to_csv(),
    "no first row": FRAME.where(~UPPER).iloc[1:, :-1].to_csv(),
    "no last row": FRAME.where(~LOWER).iloc[:-1, 1:].to_csv(),
    "no labels or diagonal": "sleep mood worry focus\n.52\n-.41 -.47\n.18 .22 -.35\n",
    "no labels": FRAME.where(LOWER).to_csv(index=False),
    "no header": FRAME.where(LOWER).to_csv(header=False),
    "decimal commas": FRAME.where(LOWER).to_csv(sep=";", decimal=","),
    "printed": FRAME.where(LOWER).to_string(na_rep=""),
    "workbook": workbook(FRAME.where(LOWER)),
    "square with dashes": FRAME.where(LOWER != UPPER).to_csv(na_rep="—"),
    "square with stars": FRAME.to_csv().replace("0.52", "0.52**"),
    "a paper's table": (
        "Table 2. Correlations (N = 200)\nVariable,M,SD,1,2,3\n1. sleep,7.1,1.2,—,,\n"
        "2. mood,3.3,0.8,.52***,—,\n3. worry,2.5,0.9,−.41**,−.47***,—\n"
        "4. focus,3.9,0.7,.18†,.22*,−.35**\nNote. * p < .05. ** p < .01.\n"
    ),
    "reliabilities and means": (
        "\t\t1\t2\t3\t4\n1\tsleep\t(.81)\n2\tmood\t.52**\t(.77)\n3\tworry\t-.41\t-.47\t(.90)\n"
        "4\tfocus\t.18\t.22\t-.35\t(.85)\n\tMean\t7.1\t3.3\t2.5\t3.9\n\tSD\t1.2\t.8\t.9\t.7\n"
    ),
    "intervals": (
        ',1,2,3\nsleep,,,\nmood,.52a,,\n,"[.3, .6]",,\nworry,-.41,-.47,\n,"[-.5, 0]","[-.6, 0]",\n'
        "focus,.18ns,.22,-.35\n"
    ),
    "pasted": (
        "Variable 1 2 3 4\n1. sleep -\n2. mood .52** -\n3. worry -.41** -.47** -\n"
        "4. focus .18 .22* -.35** -\n"
    ),
}
BARE = {
    "commas": "1\n.52,1\n-.41,-.47,1\n.18,.22,-.35,1\n",
    "upper": "1 .52 -.41 .18\n1 -.47 .22\n1 -.35\n1\n",
    "a title": "Correlations, N = 200\n1\n.52 1\n-.41 -.47 1\n.18 .22 -.35 1\n",
    "five words": "Correlations of the four scales\n1\n.52 1\n-.41 -.47 1\n.18 .22 -.35 1",
    "dashes": "-\n.52 -\n-.41 -.47 -\n.18 .22 -.35 -\n",
    "no diagonal": ".52\n-.41 -.47\n.18 .22 -.35\n",
    "zeros above": FRAME.where(LOWER, 0).to_csv(index=False, header=False),
}


@pytest.mark.parametrize("form", NAMED)
def test_named_matrices(form, read):
    table = read(NAMED[form])
    assert table.names == NAMES
    assert table.values.tolist() == R


@pytest.mark.parametrize("form", BARE)
def test_bare_matrices(form, read):
    assert read(BARE[form]).values.tolist() == R


def test_a_large_covariance_matrix(read):
    S = np.cov(np.random.default_rng(0).normal(0, 3, (150, 200)))
    S = (S + S.T) / 2
    content = pd.DataFrame(S).add_prefix("v").where(np.tri(150, dtype=bool)).to_csv(index=False)
    assert np.array_equal(read(content).values, S)


def test_variances_cannot_be_guessed(read):
    with pytest.raises(ValueError, match="variances on the diagonal"):
        read((FRAME * 9).where(~UPPER).to_csv())


def test_series_that_start_one_after_another_are_no_triangle(read):
    values = np.where(np.tri(9, 4), np.random.default_rng(0).normal(size=(9, 4)), np.nan)
    table = read(pd.DataFrame(values, columns=NAMES).to_csv(index=False))
    assert np.array_equal(table.values, values, equal_nan=True)


def test_a_matrix_whose_columns_are_in_another_order_than_its_rows(read):
    table = read(",c,a,b\na,0.2,1,0.5\nb,0.4,0.5,2\nc,3,0.2,0.4\n")
    assert table.names == ["c", "a", "b"]
    assert table.values.tolist() == [[3, 0.2, 0.4], [0.2, 1, 0.5], [0.4, 0.5, 2]]
    flows = read(",c,a,b\na,0.7,1,0.5\nb,0.4,0.5,2\nc,3,0.2,0.4\n")
    assert flows.values[:, 0].tolist() == [0.7, 0.4, 3]
