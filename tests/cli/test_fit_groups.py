import json
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.cli import main
from tests.estimators.test_comparison import WHOLE, WITHOUT
from tests.group_reference import joint_gap, latent_gap

NAMES = ["=1+1", "<b>bold</b>", *"cdef"]
PARTS = [
    pd.DataFrame(rows + 3 * k, columns=NAMES)
    for k, rows in enumerate(lbo.datasets.sample_groups("related", 6, 60, seed=1, shared=0.5).X)
]
TABLE = pd.concat(PARTS, ignore_index=True)
TYPES = np.repeat(["tumour", "<i>normal</i>", "@other"], 60)
GIVEN = ["--alpha", "0.1", "--coupling", "0.05"]


@pytest.fixture
def fit(tmp_path):
    def run(*flags, tables=(TABLE,)):
        paths = [str(tmp_path / f"part{k}.csv") for k in range(len(tables))]
        for table, path in zip(tables, paths, strict=True):
            table.to_csv(path, index=False)
        return main(["fit", *paths, "--out", str(tmp_path / "out"), *flags])

    return run


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def summary(out):
    return json.loads((out / "summary.json").read_text("utf-8"))


@pytest.mark.parametrize(
    ("flags", "tables", "kind", "first", "heading"),
    [
        (["--group", "type"], [TABLE.assign(type=TYPES)], "group", "tumour", "Edges that differ"),
        (
            ["--group", "dose"],
            [TABLE.assign(dose=np.repeat([2, 5, 10], 60))[::-1]],
            "group",
            "2",
            "",
        ),
        (["--kind", "fused"], [PARTS[0], PARTS[1][NAMES[::-1]], PARTS[2]], "fused", "part0", ""),
        (
            ["--windows", "3"],
            [TABLE.assign(date=pd.date_range("2020-01-01", periods=180))[::-1]],
            "fused",
            "2020-01-01 to 2020-02-29",
            "Edges over time",
        ),
    ],
)
def test_each_way_to_give_groups_has_a_gap_that_can_be_recomputed(
    fit, out, flags, tables, kind, first, heading
):
    assert fit(*flags, *GIVEN, tables=tables) == 0
    stack = pd.read_csv(out / "matrices.csv", index_col=[0, 1]).to_numpy().reshape(3, 6, 6)
    with np.load(out / "certificate.npz") as stored:
        units = stored["scale"][:, :, None] * stored["scale"][:, None, :]
        pair = SimpleNamespace(matrix=stack * units, dual=stored["dual"])
    assert joint_gap(np.array([part.corr() for part in PARTS]), 0.1, 0.05, kind, pair) < 2e-8
    assert (summary(out)["groups"][0], summary(out)["group_sizes"]) == (first, [60] * 3)
    assert len(pd.read_csv(out / "edges.csv")) == np.count_nonzero(np.triu(stack, 1))
    assert len(pd.read_csv(out / "comparison.csv")) == summary(out)["n_edges"]
    page = (out / "report.html").read_text("utf-8")
    assert heading in page
    assert "<b>bold" not in page
    assert "<i>normal" not in page
    assert "'=1+1" in (out / "matrices.csv").read_text().splitlines()[0]


def test_the_link_that_differs_is_printed_written_and_shown(fit, out, capsys):
    tables = [part.set_axis(NAMES, axis=1) for part in (WHOLE, WITHOUT)]
    assert fit(*GIVEN, "--fdr", "0.01", tables=tables) == 0
    expected, printed = lbo.compare_networks(WHOLE, WITHOUT).edges.iloc[0], capsys.readouterr().out
    (written,) = pd.read_csv(out / "differences.csv").to_dict("records")
    for column in ("difference", "low", "high", "q_value"):
        assert written[column] == pytest.approx(expected[column])
    assert "1 link differs between the groups. On average at most 1% of such" in printed
    assert f"c - d: {expected['estimate 0']:.2f} in part0" in printed
    assert "none is tested" in printed
    assert "--balanced shrinks all alike" in printed
    assert (summary(out)["n_differences"], summary(out)["differences_assured"]) == (1, True)
    assert fit(*GIVEN, "--balanced", tables=[tables[0], tables[1][:15]]) == 0
    assert "differences were not tested, since in the group part1" in capsys.readouterr().out
    assert summary(out)["balanced"]
    assert not (out / "differences.csv").exists()


def test_hidden_factors_are_chosen_reported_and_replaced_by_the_next_fit(fit, out):
    table = pd.DataFrame(lbo.datasets.sample("latent", 40, 1500, 3, factors=1, degree=2.0).X)
    assert fit("--model", "latent", tables=[table.add_prefix("v")]) == 0
    found = summary(out)
    with np.load(out / "certificate.npz") as stored:
        units, dual = np.outer(stored["scale"], stored["scale"]), stored["dual"]
    X, L = (
        pd.read_csv(out / f"{n}.csv", index_col=0).values * units for n in ("sparse", "low_rank")
    )
    answer = SimpleNamespace(sparse=X, low_rank=L, matrix=X - L, dual=dual)
    assert latent_gap(table.corr().values, found["alpha"], found["rank_penalty"], answer) < 2e-8
    assert pd.read_csv(out / "loadings.csv").shape == (40, 1 + found["rank"])
    assert "factor 1" in (out / "report.html").read_text("utf-8")
    assert fit("--windows", "2", "--top", "4", "--transform", "difference") == 0
    assert (summary(out)["alpha_chosen_by"], summary(out)["n_variables"]) == ("ebic", 4)
    assert {path.name for path in out.iterdir()} == {*summary(out)["files"], "summary.json"}


def test_the_advice_for_a_variable_that_is_constant_in_one_group_works(fit, out, capsys):
    tables = [PARTS[0], PARTS[1].assign(d=1.0)]
    assert fit(*GIVEN, tables=tables) == 1
    assert "group part1: These columns are constant" in capsys.readouterr().err
    assert fit("--alpha", "9", "--coupling", "1", "--drop-constant", tables=tables) == 0
    assert (summary(out)["n_variables"], summary(out)["n_edges"]) == (5, 0)


@pytest.mark.parametrize(
    ("flags", "tables", "message"),
    [
        (["--group", "type"], [TABLE.assign(type=[*TYPES[1:], "rare"])], "group rare has one row"),
        (["--group", "type"], [TABLE.assign(type=[*TYPES[1:], ""])], "empty in 1 row,"),
        (["--group", "class"], [TABLE], "not a column"),
        ([], [PARTS[0], PARTS[1].drop(columns="e")], "part0 and part1 have different columns"),
        (["--windows", "2"], PARTS, "Use just one"),
        (["--windows", "0"], [TABLE], "from 1 to 90"),
        (["--windows", "2", "--model", "latent"], [TABLE], "does not apply to groups"),
        (["--windows", "2", "--alpha", "stars"], [TABLE], "Use ebic or cv"),
        (["--windows", "2", "--floor", "1"], [TABLE], "--floor does not apply"),
        (["--fdr", "0.1", "--covariance", "huber"], PARTS, "--fdr does not apply"),
        (["--balanced"], [TABLE], "--balanced does not apply"),
        (["--coupling", "0.1"], [TABLE], "--coupling does not apply"),
        (["--rank-penalty", "1"], [TABLE], "--rank-penalty does not apply"),
        (["--model", "latent", "--bootstrap", "20"], [TABLE], "ootstrap"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(fit, out, capsys, flags, tables, message):
    assert fit(*flags, tables=tables) == 1
    assert message in capsys.readouterr().err
    assert not out.exists()


def test_every_window_with_an_outlier_is_named_with_its_column(fit, out):
    table = pd.DataFrame(np.random.default_rng(0).standard_normal((400, 4)), columns=list("abcd"))
    table.loc[[10, 210, 310]] = 40 * np.eye(4)[[0, 2, 3]]
    assert fit("--windows", "4", *GIVEN, tables=[table]) == 0
    (caution,) = summary(out)["warnings"]
    assert caution.startswith("In the group rows 1 to 100: One value")
    assert "rows 201 to 300 (c)" in caution
    assert "rows 301 to 400 (d)" in caution
    assert "rows 101 to 200" not in caution
