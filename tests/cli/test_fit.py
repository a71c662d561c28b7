import json
import os
import re
import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import networkx as nx
import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.cli import main
from tests import reference
from tests.fake_device import fake_cuda

HOSTILE = ["=1+1", "<img src=x onerror=window.ran=1>", "$\\frac$", 'a,"b"', "@x", "基因"]


@pytest.fixture
def fit(tmp_path, frame):
    def run(*flags, table=frame, index=False):
        table.to_csv(tmp_path / "table.csv", index=index)
        return main(["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path / "out"), *flags])

    return run


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


def summary(out):
    return json.loads((out / "summary.json").read_text("utf-8"))


def matrix(out):
    return pd.read_csv(out / "matrix.csv", index_col=0)


def test_the_outputs_agree_and_the_gap_can_be_recomputed(fit, out, frame, capsys):
    assert fit("--alpha", "0.2") == 0
    assert "standardised" in capsys.readouterr().out
    precision, edges = matrix(out), pd.read_csv(out / "edges.csv")
    assert list(precision.index) == list(precision.columns) == list("abcdef")
    with np.load(out / "certificate.npz") as stored:
        pair = SimpleNamespace(
            matrix=precision.values * np.outer(*[stored["scale"]] * 2), dual=stored["dual"]
        )
    assert reference.precision_gap(frame.corr().to_numpy(), 0.2, pair) < 1e-8
    assert len(edges) == summary(out)["n_edges"] == np.count_nonzero(np.triu(precision, 1))
    assert edges["value"][0] == pytest.approx(precision.loc[edges["source"][0], edges["target"][0]])
    assert nx.read_graphml(out / "network.graphml").number_of_edges() == len(edges)
    assert summary(out).items() >= {"alpha": 0.2, "converged": True, "solver": "bcd"}.items()


@pytest.mark.parametrize(
    "flags",
    [
        "",
        "--alpha cv --folds 3 --covariance kendall",
        "--alpha learned",
        "--alpha 0.1 --solver lbo --reweighting mcp --no-standardize",
        "--model covariance --ceiling 2",
        "--model barrier --alpha 0.1",
        "--model toeplitz --bandwidth 2",
        "--model lowrank --rank-threshold 2",
    ],
)
def test_every_model_and_way_to_choose_finds_the_chain(flags, fit, out):
    assert fit(*flags.split()) == 0
    assert np.linalg.eigvalsh(matrix(out))[0] > 0
    assert matrix(out).loc["d", "e"] != 0


def test_stars_finds_a_long_chain(fit, out):
    X = lbo.datasets.sample("toeplitz", p=25, n=300, seed=0, rho=0.6).X
    assert fit("--alpha", "stars", table=pd.DataFrame(X).add_prefix("v")) == 0
    assert np.diag(matrix(out), 1).all()


def test_a_covariance_file_and_a_transposed_file_give_the_same(fit, out, frame):
    fit()
    expected = matrix(out)
    fit("--input", "covariance", "--n", "120", table=frame.cov(ddof=0), index=True)
    pd.testing.assert_frame_equal(matrix(out), expected)
    fit("--transpose", table=frame.T, index=True)
    pd.testing.assert_frame_equal(matrix(out), expected)


def test_plain_edges_are_found_where_the_ebic_keeps_none(fit, out):
    X = np.random.default_rng(0).standard_normal((15, 80))
    X[:, 1] = X[:, 0] + 0.45 * X[:, 1]
    fit(table=pd.DataFrame(X).add_prefix("v"))
    assert summary(out)["alpha_chosen_by"] == "chance level"
    assert pd.read_csv(out / "edges.csv").iloc[:, :2].values.tolist() == [["v0", "v1"]]


def test_missing_values_are_reported(fit, out, frame):
    frame.iloc[2, 1] = np.nan
    assert fit(table=frame) == 1
    assert fit("--missing", "drop", table=frame) == 0
    assert "dropped 1 row." in " ".join(summary(out)["notes"])


def test_an_uncertified_answer_is_written_and_marked(fit, out, capsys):
    assert fit("--alpha", "0.05", "--max-iter", "0") == 3
    assert not summary(out)["converged"]
    assert "Not certified" in (out / "report.html").read_text("utf-8")
    assert "max_iter" in capsys.readouterr().err


def test_names_stay_text(fit, out, frame, in_browser):
    assert fit("--alpha", "0.05", table=frame.set_axis(HOSTILE, axis=1)) == 0
    assert list(matrix(out).columns) == ["'=1+1", *HOSTILE[1:4], "'@x", "基因"]
    assert "=1+1" not in set(pd.read_csv(out / "edges.csv")["source"])
    assert (
        list(nx.get_node_attributes(nx.read_graphml(out / "network.graphml"), "name").values())
        == HOSTILE
    )
    probe = "[window.ran, document.body.innerText.includes('<img src=x'), "
    probe += "[...document.images].map(i => i.naturalWidth > 300)].join()"
    assert in_browser(out / "report.html", probe) == ",true,true,true"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--alpha -1", "not negative"),
        ("--alpha many", "cv, ebic"),
        ("--solver magic", "Unknown solver 'magic'"),
        ("--bandwidth 2", "--bandwidth does not apply"),
        ("--input covariance --alpha 0.1", "square"),
        ("--alpha cv --gamma 1", "--gamma does not apply"),
        ("--alpha 0.1 --fdr 0.2", "--fdr does not apply"),
        ("--model covariance --alpha fdr", "no tests"),
        ("--model lowrank --bootstrap 9", "no bootstrap"),
        ("--device mps", "no float64"),
        ("--top 1", "at least 2"),
        ("--transform returns", "above zero"),
        ("--row-weights a", "none negative"),
        ("--pivot a b z", "not a column"),
        ("--n 5", "--input covariance"),
        ("--exclude z", "no column 'z'"),
        ("--solver lbo --weights nowhere.ckpt", "no file"),
    ],
)
def test_bad_input_gets_one_line_and_keeps_earlier_results(flags, message, fit, out, capsys):
    out.mkdir()
    (out / "matrix.csv").write_text("earlier")
    assert fit(*flags.split()) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert [path.read_text() for path in out.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("S", "message"),
    [
        ([[1, 0.5], [0.2, 1]], "not symmetric"),
        ([[1, 0.5], [0.5, -1]], "negative variance"),
        ([[1, np.nan], [np.nan, 1.5]], "nan"),
    ],
)
def test_a_bad_covariance_file(S, message, fit, capsys):
    assert (
        fit("--input", "covariance", "--alpha", "0.1", table=pd.DataFrame(S, columns=["a", "b"]))
        == 1
    )
    assert message in capsys.readouterr().err


def test_a_full_disk_leaves_earlier_results_whole(fit, out, monkeypatch):
    fit("--alpha", "0.3")
    before, write = {path.name: path.read_bytes() for path in out.iterdir()}, Path.write_bytes

    def fail_late(path, data):
        if path.name == "report.html":
            raise OSError("No space left on device")
        return write(path, data)

    monkeypatch.setattr(Path, "write_bytes", fail_late)
    assert fit("--alpha", "0.1") == 1
    assert {path.name: path.read_bytes() for path in out.iterdir()} == before


def test_the_input_is_never_overwritten(tmp_path, frame):
    frame.to_csv(tmp_path / "matrix.csv", index=False)
    assert main(["fit", str(tmp_path / "matrix.csv"), "--out", str(tmp_path)]) == 1
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "matrix.csv"), frame)


@pytest.mark.parametrize("words", [["--help"], ["fit", "--help"]])
def test_help_has_an_example_and_loads_nothing_heavy(words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "lbo", *words], capture_output=True, text=True
    )
    assert "lbo fit table.csv" in done.stdout
    assert "numpy" not in done.stderr


def test_every_public_name_loads():
    assert all(getattr(lbo, name) for name in lbo.__all__)


def test_the_default_tests_edges_and_leads_with_its_promise(fit, out, frame, capsys):
    assert fit() == 0
    facts, edges = summary(out), pd.read_csv(out / "edges.csv")
    assert facts.items() >= {"alpha_chosen_by": "fdr", "fdr": 0.1, "fdr_assured": True}.items()
    assert ((edges["low"] < edges["debiased"]) & (edges["q_value"] <= 0.1)).all()
    for text in (capsys.readouterr().out, (out / "report.html").read_text("utf-8")):
        assert text.index("at most 10% of such edges are false") < text.index("Certified")
    with np.load(out / "certificate.npz") as stored:
        solved = matrix(out).values * np.outer(*[stored["scale"]] * 2)
        pair = SimpleNamespace(matrix=solved, dual=stored["dual"])
        assert reference.precision_gap(frame.corr().to_numpy(), stored["penalty"], pair) < 1e-8
    partial = pd.read_csv(out / "partial_correlation.csv", index_col=0)
    nodes = pd.read_csv(out / "nodes.csv", index_col=0)
    np.testing.assert_allclose(nodes["strength"], partial.abs().sum() - 1)
    np.testing.assert_array_equal(nodes["degree"], (partial != 0).sum() - 1)
    assert {path.name for path in out.iterdir()} == {*facts["files"], "summary.json"}


def test_the_ebic_keeps_its_meaning_and_its_edges_are_tested(fit, out, frame):
    assert fit("--gamma", "0.25") == 0
    expected = lbo.GraphicalLassoCV(criterion="ebic", gamma=0.25, standardize=True).fit(frame)
    assert summary(out)["alpha"] == pytest.approx(expected.alpha_)
    passing = (pd.read_csv(out / "edges.csv")["q_value"] <= 0.1).sum()
    assert f"Of these, {passing} pass" in summary(out)["promise"]
    curve = pd.read_csv(out / "selection.csv")
    np.testing.assert_array_equal(curve["edges"], expected.cv_results_["edges"])


@pytest.mark.parametrize("flags", ["--covariance huber", "--reweighting mcp"])
def test_where_edges_cannot_be_tested_the_default_says_what_it_used(flags, fit, out):
    assert fit(*flags.split()) == 0
    assert summary(out)["alpha_chosen_by"] == "ebic"
    assert "edges were not tested, since" in " ".join(summary(out)["notes"])


def test_the_bootstrap_adds_its_columns_and_a_later_fit_removes_its_file(fit, out):
    with fake_cuda():
        assert fit("--bootstrap", "10", "--jobs", "1", "--device", "cuda") == 0
    assert pd.read_csv(out / "edges.csv")["frequency"].max() == 1
    assert (pd.read_csv(out / "nodes.csv").eval("strength_low < strength_high")).all()
    (out / "sparse.csv").write_text("the user's own")
    assert fit("--model", "covariance", "--alpha", "0.1") == 0
    assert not any((out / name).exists() for name in ("frequency.csv", "partial_correlation.csv"))
    assert (out / "sparse.csv").exists()


def test_jobs_limit_the_threads_of_a_single_solve(fit, monkeypatch):
    limits = []
    limiter = "lbo.analysis.options.threadpool_limits"
    monkeypatch.setattr(limiter, lambda n: nullcontext(limits.append(n)))
    assert fit("--alpha", "0.1", "--jobs", "1") == 0
    assert limits == [1, 1]  # Around the command, and around its analysis.


def test_prices_with_the_newest_first_become_weighted_returns(fit, out, frame):
    prices = np.exp(0.01 * frame.cumsum()).set_axis(pd.date_range("2020", periods=120, name="Date"))
    flags = "--transform log-returns --top 3 --half-life 30 --model covariance --alpha 0"
    assert fit(*flags.split(), table=prices[::-1], index=True) == 0
    expected = (0.01 * frame[list("bde")][1:]).ewm(halflife=30).cov(bias=True).iloc[-3:]
    np.testing.assert_allclose(matrix(out), expected, rtol=1e-6)


def test_a_column_can_hold_the_rows_weights(fit, out, frame):
    weights = np.random.default_rng(0).random(120)
    flags = ["--row-weights", "w", "--model", "covariance", "--alpha", "0"]
    assert fit(*flags, table=frame.assign(w=weights)) == 0
    np.testing.assert_allclose(matrix(out), np.cov(frame.T, aweights=weights, bias=True), 1e-6)


def test_a_long_table_is_refused_with_the_flag_that_widens_it(fit, out, frame, capsys):
    fit()
    expected = matrix(out)
    dated = frame.assign(Date=pd.date_range("2020", periods=120))
    long = dated.melt("Date", var_name="Ticker", value_name="Return")
    assert fit(table=long) == 1
    assert "--pivot Date Ticker Return" in capsys.readouterr().err
    assert fit("--pivot", "Date", "Ticker", "Return", table=long) == 0
    pd.testing.assert_frame_equal(matrix(out), expected)
    assert fit("--pivot", "Date", "Ticker", "Return", table=pd.concat([long, long[:1]])) == 1
    assert "more than one row" in capsys.readouterr().err


@pytest.mark.parametrize("rule", [[], ["--alpha", "ebic"], ["--alpha", "cv"]])
def test_folds_are_accepted_under_any_rule_as_they_were_when_released(fit, rule, capsys):
    assert fit("--folds", "3", *rule) == 0
    assert ("--folds has no effect" in capsys.readouterr().err) == ("cv" not in rule)


@pytest.mark.skipif(sys.platform == "win32", reason="Links and modes are POSIX's.")
@pytest.mark.parametrize("obstacle", ["broken link", "long name", "read-only"])
def test_an_unwritable_folder_is_refused_before_the_fit(
    obstacle, frame, tmp_path, monkeypatch, capsys
):
    frame.to_csv(tmp_path / "table.csv", index=False)
    place = tmp_path / "place"
    out = place / "new" / ("x" * 300 if obstacle == "long name" else "out")
    if obstacle == "broken link":
        place.symlink_to(tmp_path / "unmounted")
    elif obstacle == "read-only":
        place.mkdir(0o555)
        if os.access(place, os.W_OK):
            pytest.skip("This user may write anywhere.")
    before = set(tmp_path.rglob("*"))
    monkeypatch.setattr(lbo.GraphicalLasso, "fit", lambda *_, **__: pytest.fail("It was fitted."))
    assert main(["fit", str(tmp_path / "table.csv"), "--out", str(out)]) == 1
    assert "Pass another --out" in capsys.readouterr().err
    assert set(tmp_path.rglob("*")) == before


@pytest.mark.parametrize("flags", [[], ["--windows", "2"], ["--sparse", "--alpha", "0.1"]])
def test_values_too_small_to_square_get_the_advice_to_rescale(flags, fit, frame, capsys):
    assert fit(*flags, table=frame.assign(c=1e-160 * frame["c"])) == 1
    assert re.search("columns c are so small.*Rescale", capsys.readouterr().err)
