import json
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

import lbo
from lbo import AnalysisOptions
from lbo.cli import main

CHAIN = {("a", "b"), ("b", "c"), ("c", "d"), ("d", "e"), ("e", "f")}
FEW_ROWS = lbo.datasets.sample("toeplitz", p=30, n=14, seed=3, rho=0.7).X


def pairs(edges):
    return set(zip(edges["source"], edges["target"], strict=True))


def test_by_default_each_pair_is_tested(frame):
    analysis = lbo.analyse(frame)
    assert (analysis.rule, analysis.fdr_assured, analysis.warnings) == ("fdr", True, [])
    assert pairs(analysis.edges) == CHAIN
    assert "at most 10%" in analysis.promise


@pytest.mark.parametrize(
    ("flags", "options"),
    [
        ("--gamma 0.2", AnalysisOptions(gamma=0.2)),
        ("--alpha 0.2 --bootstrap 3", AnalysisOptions(alpha=0.2, bootstrap=3)),
        ("--model covariance --folds 2", AnalysisOptions(model="covariance", folds=2)),
    ],
)
def test_the_command_decides_nothing_of_its_own(flags, options, frame, tmp_path):
    frame.to_csv(tmp_path / "table.csv", index=False)
    assert main(["fit", str(tmp_path / "table.csv"), "--out", str(tmp_path), *flags.split()]) == 0
    summary = json.loads((tmp_path / "summary.json").read_text("utf-8"))
    analysis = lbo.analyse(frame, options, on_warning=print)
    told = [summary[key] for key in ("alpha_chosen_by", "promise", "notes", "warnings")]
    assert told == [analysis.rule, analysis.promise, analysis.notes, analysis.warnings]
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "edges.csv"), analysis.edges)


def test_an_empty_default_ebic_gives_way_to_the_chance_level_without_its_warning():
    analysis = lbo.analyse(FEW_ROWS)
    assert (analysis.rule, analysis.warnings) == ("chance level", [])
    # Bonferroni's bound for the correlations of 435 pairs, which follow a beta law.
    level = stats.beta(6, 6, loc=-1, scale=2).isf(0.025 / 435)
    assert analysis.estimator.alpha_ == pytest.approx(level)
    assert len(analysis.edges) > 0


def test_an_ebic_that_was_asked_for_stands():
    with pytest.warns(lbo.EmptyNetworkWarning):
        analysis = lbo.analyse(FEW_ROWS, AnalysisOptions(alpha="ebic"))
    assert (analysis.rule, len(analysis.edges)) == ("ebic", 0)


def test_a_caution_comes_once_and_before_the_fit(frame, monkeypatch):
    with warnings.catch_warnings(record=True, action="always") as caught:
        analysis = lbo.analyse(frame.cumsum())
    assert [str(warning.message) for warning in caught] == analysis.warnings
    assert sum("--transform" in message for message in analysis.warnings) == 1
    assert "the rows wander like price levels" in analysis.doubts
    assert not analysis.fdr_assured
    monkeypatch.setattr(lbo.GraphicalLasso, "fit", None)
    with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match="wander"):
        lbo.analyse(frame.cumsum())


def test_an_uncertified_answer_keeps_its_warnings_class(frame):
    with pytest.warns(lbo.ConvergenceWarning):
        lbo.analyse(frame, AnalysisOptions(alpha=0.1, solver="admm", max_iter=1))


def test_a_sparse_matrix_takes_the_sparse_path(frame):
    analysis = lbo.analyse(sparse.coo_matrix(frame), AnalysisOptions(sparse=True))
    assert analysis.rule == "fdr"
    assert sparse.issparse(analysis.estimator.precision_)
    assert pairs(analysis.edges) >= {(str(k), str(k + 1)) for k in range(5)}


@pytest.mark.parametrize("names", [None, np.repeat(["spring", "autumn"], 60)])
def test_windows_are_fused_in_the_order_of_the_rows(names, frame):
    options = AnalysisOptions(windows=2, alpha=0.1, coupling=0.1)
    found = lbo.analyse(frame, options, groups=names).estimator
    expected = lbo.JointGraphicalLasso(0.1, 0.1, windows=2, standardize=True).fit(frame)
    np.testing.assert_allclose(found.precision_, expected.precision_)


@pytest.mark.parametrize(
    ("settings", "rows", "cause"),
    [
        ({"model": "glasso"}, {}, "Choose from: precision"),
        ({"input": "matrix"}, {}, "Choose samples or covariance"),
        ({"alpha": np.eye(6)}, {}, "Pass a number"),
        ({"alpha": 0.1, "gamma": 0.2}, {}, "--gamma does not apply"),
        ({"windows": 2}, {"sample_weight": np.ones(120)}, "does not apply to groups"),
        ({"windows": 2}, {"groups": np.arange(120) % 2}, "does not name 2 windows"),
        ({"input": "covariance", "log_ratios": True}, {}, "needs samples"),
    ],
)
def test_a_setting_is_used_or_refused(settings, rows, cause, frame):
    with pytest.raises(ValueError, match=cause):
        lbo.analyse(frame, AnalysisOptions(**settings), **rows)
