"""The tests of edges on the sparse path, against the dense path and an independent certificate."""

import json
import pickle
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import io, sparse

import lbo
from lbo.analysis import edge_tests
from lbo.cli import main
from lbo.estimators.inference import procedure, screening
from lbo.experiments.studies.edges import simulate
from tests import reference
from tests.tiled.tables import covariance, table

X = table("chain", 150, 200) * np.geomspace(0.01, 100, 150) + 3


@pytest.fixture(autouse=True)
def screened_at_any_size(monkeypatch):
    monkeypatch.setattr(screening, "_WHOLE_UP_TO", 0)


def pairs_of(edges):
    return set(zip(edges["source"], edges["target"], strict=True))


@pytest.mark.parametrize("weights", [None, np.linspace(0, 2, 200)])
def test_the_screened_tests_are_the_dense_ones(weights):
    rows = X[:120] if weights is None else X
    fit, dense = (
        lbo.GraphicalLasso("fdr", sparse=choice).fit(rows, sample_weight=weights)
        for choice in (True, False)
    )
    assert len(fit.inference_.table()) < 5 * 150
    assert len(pairs_of(fit.edges_) ^ pairs_of(dense.edges_)) <= 0.05 * len(dense.edges_)
    both = fit.edges_.merge(dense.edges_, on=["source", "target"])
    for column in ("debiased", "low", "high"):
        assert np.median(np.abs(both[f"{column}_x"] - both[f"{column}_y"])) < 0.01
    assert pickle.loads(pickle.dumps(fit)).edges_.equals(fit.edges_)


@pytest.mark.parametrize("solver", ["auto", "sparse"])
def test_the_refit_is_certified_on_the_edges_that_pass(solver):
    fit = lbo.GraphicalLasso("fdr", sparse=True, solver=solver).fit(X)
    S, precision, penalty = covariance(X), fit.precision_.toarray(), fit.penalty_.toarray()
    passed = fit.inference_.where(fit.inference_.q_value <= 0.1).toarray()
    assert np.array_equal(precision != 0, passed | np.eye(150, dtype=bool))
    assert fit.converged_
    assert (fit.solution_.solver == "sparse_bcd") == (solver == "sparse")
    misfit = (np.linalg.inv(precision) - S) / np.sqrt(np.outer(np.diag(S), np.diag(S)))
    assert np.abs(misfit[passed]).max() < 1e-3
    W = np.where(precision != 0, penalty, np.inf)
    U = np.clip(fit.solution_.dual.core.toarray() - S, -W, W)
    assert reference.precision_gap(S, W, SimpleNamespace(matrix=precision, dual=U)) < 1e-7


@pytest.mark.parametrize("data", ["gaussian", "heavy_tailed", "persistent"])
@pytest.mark.filterwarnings("ignore:The rows are dependent", "ignore:One value makes up")
def test_hubs_make_no_false_edges(data):
    kept = false = 0
    for seed in range(4):
        rows, truth = simulate({"family": "five_hubs"}, 300, 60, data, seed)
        found = lbo.GraphicalLasso("fdr", sparse=True).fit(rows.X).precision_.toarray() != 0
        kept, false = kept + found.sum() - 60, false + np.sum(found & (truth == 0))
    assert kept > 4 * 55  # Half of the true edges, in both triangles.
    assert false < 0.15 * kept


def test_a_crowded_hubs_intervals_reach_down_to_zero(monkeypatch):
    monkeypatch.setattr(procedure, "_MOST_MUTUAL", 20)
    rows, truth = simulate({"family": "two_hubs"}, 300, 100, "gaussian", 0)
    edges = lbo.GraphicalLasso("fdr", sparse=True).fit(rows.X).edges_
    leaves = edges[(edges["source"] == "0") & (edges["target"].astype(int) < 50)]
    assert len(leaves) > 5
    assert (leaves["low"] < 1e-3).all()
    assert (leaves["high"] > truth[0, 1]).all()


def test_a_sparse_table_is_tested_and_resampled():
    fit = lbo.GraphicalLasso("fdr", sparse=True).fit(rows := sparse.csr_array(X[:, :50]))
    firm = fit.inference_.where(fit.inference_.p_value < 1e-12).toarray()
    frequency = lbo.bootstrap(fit, rows, 3).frequency.toarray()
    assert frequency[firm].mean() > 0.9
    assert frequency[~firm].mean() < 0.05


def test_too_few_rows_for_the_tests_fall_back_to_the_chance_level():
    analysis = lbo.analyse(X[:30], lbo.AnalysisOptions(sparse=True))
    assert analysis.rule == "chance level"
    assert any("were not tested" in note for note in analysis.notes)


def test_lbo_fit_takes_the_sparse_path_to_test_many_variables(tmp_path, monkeypatch):
    monkeypatch.setattr(edge_tests, "_MOST_TESTED", 100)
    pd.DataFrame(X).add_prefix("v").to_csv(tmp_path / "X.csv", index=False)
    out = tmp_path / "out"
    assert main(["fit", str(tmp_path / "X.csv"), "--out", str(out)]) == 0
    summary = json.loads((out / "summary.json").read_text())
    assert summary["sparse"]
    assert summary["fdr_assured"]
    assert (pd.read_csv(out / "edges.csv")["q_value"] <= 0.1).all()
    selection = pd.read_csv(out / "selection.csv").set_index("fdr")["edges"]
    assert selection[0.1] == summary["n_edges"] == (io.mmread(out / "matrix.mtx").nnz - 150) / 2
