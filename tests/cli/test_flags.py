"""A flag is used, or refused by its own name, in every kind of fit."""

import json
import warnings
from contextlib import contextmanager
from xml.etree import ElementTree

import networkx as nx
import numpy as np
import pandas as pd
import pytest

from lbo.cli import main

PLAIN_COVARIANCE = "--model covariance --alpha 0"


@pytest.fixture
def fit(tmp_path, frame, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(flags, table=frame):
        table.to_csv("table.csv", index=False)
        return main(["fit", "table.csv", "--out", "out", *flags.split()])

    return run


def matrix():
    return pd.read_csv("out/matrix.csv", index_col=0)


@pytest.mark.parametrize("flag", ["--tune", "--ordered", "--sparse"])
@pytest.mark.parametrize(
    "mode", ["--windows 2", "--windows 2 --alpha 0.1", "--model latent", "--model toeplitz"]
)
def test_a_refusal_names_the_flag_that_was_typed(fit, flag, mode, capsys):
    assert fit(f"{flag} {mode}") == 1
    error = capsys.readouterr().err
    assert error.startswith(f"error: {flag} ")
    assert "joint" not in error


@pytest.mark.parametrize(
    "flags",
    [
        "--sparse --tune",
        "--sparse --ordered",
        "--input covariance --n 120 --tune",
        "--input covariance --n 120 --sparse",
    ],
)
def test_what_a_sparse_or_a_precomputed_fit_cannot_do_is_refused(fit, flags, frame, capsys):
    assert fit(flags, frame.cov() if "--input" in flags else frame) == 1
    assert flags.rpartition("--")[2] in capsys.readouterr().err


def test_an_idle_cluster_is_a_warning_like_any_other(fit, monkeypatch, capsys):
    @contextmanager
    def idle(address):
        yield
        warnings.warn(f"{address} got no work.", stacklevel=1)

    monkeypatch.setattr("lbo.workers.cluster", idle)
    assert fit(f"{PLAIN_COVARIANCE} --scheduler mock") == 0
    assert "warning: mock got no work.\n" in capsys.readouterr().err


def test_a_column_is_dropped_that_is_constant_only_once_pivoted(fit, frame):
    dated = frame.assign(cash=0.0, Date=pd.date_range("2020", periods=120))
    flags = f"{PLAIN_COVARIANCE} --pivot Date variable value --drop-constant"
    assert fit(flags, dated.melt("Date")) == 0
    np.testing.assert_allclose(matrix(), frame.cov(ddof=0), rtol=1e-6)


def test_falling_dates_are_reversed_though_some_repeat(fit, frame):
    dated = frame.assign(Date=pd.date_range("2020", periods=60).repeat(2))
    assert fit(f"{PLAIN_COVARIANCE} --half-life 30", dated[::-1]) == 0
    np.testing.assert_allclose(matrix(), frame.ewm(halflife=30).cov(bias=True)[-6:], rtol=1e-6)


def test_dates_that_do_not_show_the_order_of_time_draw_a_note(fit, frame, capsys):
    dated = frame.assign(Date=pd.date_range("2020", periods=120).strftime("%m/%d/%Y"))
    assert fit(f"{PLAIN_COVARIANCE} --half-life 30", dated.iloc[[119, *range(1, 119), 0]]) == 0
    assert "Date does not confirm (04/29/2020 to 01/01/2020)" in capsys.readouterr().out


def test_windows_with_node_groups_and_a_column_constant_in_complete_rows(fit, frame, tmp_path):
    table = frame.assign(z=np.r_[2.0, np.ones(59), np.cos(np.arange(60))])
    table.iloc[0, 0] = np.nan
    (tmp_path / "kinds.csv").write_text("a,first\nb,second\n")
    flags = "--windows 2 --alpha 0.1 --coupling 0.05 --missing drop --drop-constant"
    assert fit(f"{flags} --node-groups kinds.csv", table) == 0
    assert json.loads((tmp_path / "out" / "summary.json").read_bytes())["n_variables"] == 6
    ids = [key.get("id") for key in ElementTree.parse("out/network.graphml").findall("{*}key")]
    assert len(ids) == len(set(ids))
    graph = nx.read_graphml("out/network.graphml")
    assert graph.nodes["0"]["group"] == "first"
    assert all(group.startswith("rows") for *_, group in graph.edges(data="group"))
