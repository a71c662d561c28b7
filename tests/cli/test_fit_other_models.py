"""`lbo fit --model kronecker` and `--model correlation`."""

import json

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.estimators import KroneckerGraphicalLasso, nearest_correlation
from tests.commands import here

NAMES = ["<b>a</b>", "b", "c", "d"]
X = lbo.datasets.sample("toeplitz", 4, 24, seed=0, rho=0.8).X
TABLE = pd.DataFrame(X, pd.Index([f"site {i}" for i in range(24)], name="site"), NAMES)
G = pd.DataFrame(
    [[1, 0.9, -0.5, 0.1], [0.9, 1, 0.8, 0.2], [-0.5, 0.8, 1, 0.3], [0.1, 0.2, 0.3, 1]], NAMES, NAMES
)


def fit(folder, table, model, *flags):
    table.to_csv(folder / "in.csv")
    return here(folder, "fit", "in.csv", "--model", model, "--out", "out", *flags)


def read(folder, name):
    return pd.read_csv(folder / "out" / name, index_col=0)


def test_a_network_of_rows_beside_one_of_columns(tmp_path):
    done = fit(tmp_path, TABLE, "kronecker", "--alpha", "0.4")
    assert done.returncode == 0, done.stderr
    expected = KroneckerGraphicalLasso(0.4, standardize=True).fit(TABLE)
    for axis, prefix in enumerate(["row_", ""]):
        matrix = read(tmp_path, f"{prefix}matrix.csv")
        np.testing.assert_allclose(matrix, expected.precisions_[axis], atol=1e-3)
        assert list(matrix.index) == list(TABLE.axes[axis])
        assert len(read(tmp_path, f"{prefix}edges.csv")) == np.count_nonzero(np.triu(matrix, 1))
    page = (tmp_path / "out" / "report.html").read_text()
    assert "&lt;b&gt;a" in page
    assert "<b>a" not in page
    assert "Certified" in done.stdout
    assert fit(tmp_path, G, "correlation").returncode == 0
    assert not (tmp_path / "out" / "row_edges.csv").exists()


def test_a_repair_says_what_moved_most(tmp_path):
    H = pd.DataFrame(1.0, NAMES, NAMES)
    H.loc["b", "c"] = H.loc["c", "b"] = 5.0
    H.iloc[::-1, ::-1].to_csv(tmp_path / "H.csv")
    flags = ["--floor", "0.05", "--entry-weights", "H.csv", "--fixed", NAMES[0], "b"]
    done = fit(tmp_path, G, "correlation", *flags)
    assert done.returncode == 0, done.stderr
    H.iloc[0, 1] = H.iloc[1, 0] = np.inf
    np.testing.assert_allclose(read(tmp_path, "matrix.csv"), nearest_correlation(G, H, 0.05))
    assert "Moved most: <b>a</b> and c, from -0.5 to 0." in done.stdout
    assert read(tmp_path, "changes.csv")["change"].abs().is_monotonic_decreasing
    summary = json.loads((tmp_path / "out" / "summary.json").read_text())
    assert summary["least_eigenvalue_before"] < 0.05 <= summary["least_eigenvalue"]


def test_an_empty_cell_is_filled_and_a_valid_matrix_is_kept(tmp_path):
    done = fit(tmp_path, G.replace(-0.5, np.nan), "correlation")
    assert "1 missing entry was filled in" in done.stdout
    repaired = read(tmp_path, "matrix.csv").round(3) * 0.9 + 0.1 * np.eye(4)
    assert "is unchanged" in fit(tmp_path, repaired, "correlation").stdout


def test_a_repair_that_is_not_certified_fails(tmp_path):
    done = fit(tmp_path, G, "correlation", "--max-iter", "0")
    assert done.returncode != 0
    assert "Not certified" in done.stdout


@pytest.mark.parametrize(
    ("table", "model", "flags", "message"),
    [
        (TABLE, "kronecker", ["--bootstrap", "9"], "--bootstrap does not apply"),
        (TABLE, "kronecker", ["--alpha", "cv"], "only a number"),
        (TABLE.mask(TABLE > 1.5), "kronecker", ["--top", "4"], "pass --missing drop"),
        (TABLE, "precision", ["--fixed", "b", "c"], "--model correlation only"),
        (G, "correlation", ["--alpha", "0.1"], "--alpha does not apply"),
        (G, "correlation", ["--fixed", "b", "z"], "no variable 'z'"),
        (G, "correlation", ["--fixed", *NAMES], "among '<b>a</b>', 'b' and 'c'"),
        (2 * G, "correlation", [], "is 2, not 1"),
        (TABLE, "correlation", [], "--model correlation needs a square matrix"),
    ],
)
def test_refusals(tmp_path, table, model, flags, message):
    done = fit(tmp_path, table, model, *flags)
    assert done.returncode != 0
    assert message in done.stderr
    assert not (tmp_path / "out").exists()
