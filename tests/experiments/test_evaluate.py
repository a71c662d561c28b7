import multiprocessing
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.experiments import worker
from lbo.experiments.evaluate import evaluate
from lbo.experiments.findings import stored, summaries
from lbo.learned import storage


@pytest.fixture
def run_and_draw(compose, tmp_path):
    def evaluated(*overrides):
        evaluate(compose("evaluate", "experiment=smoke", *overrides), tmp_path)
        return lbo.files.read_results(tmp_path / "results.csv")

    return evaluated


@pytest.fixture
def run(run_and_draw, no_figures):
    return run_and_draw


@pytest.fixture
def hasty_workers(monkeypatch):
    """They are killed soon, and forked from one process, which imports torch once for them all."""
    context = multiprocessing.get_context("forkserver")
    context.set_forkserver_preload([worker.__name__])
    monkeypatch.setattr(worker, "multiprocessing", SimpleNamespace(get_context=lambda _: context))
    monkeypatch.setattr(worker, "_GRACE_SECONDS", 0.5)


def faulty(*faults):
    target = "tests.experiments.plugins.Faulty"
    definitions = [f"+solver.{f}={{_target_:{target},fault:{f}}}" for f in faults]
    return [*definitions, "only=precision", f"solvers=[{','.join(faults)}]"]


def test_rows_tables_and_the_page(run_and_draw, tmp_path, in_browser):
    rows = run_and_draw("seeds=[0,1]")
    assert list(rows.columns[:-8]) == stored.COLUMNS
    assert len(rows) == 16
    assert (rows["gap"] <= 1e-6).all()
    draw = lbo.datasets.sample("banded", p=60, n=500, seed=1)
    error = lbo.solve(lbo.PrecisionProblem(draw.S, 0.1), "ladmm").matrix - draw.truth
    norms = [np.linalg.norm(error, order) for order in ("fro", "nuc", 2)]
    np.testing.assert_allclose(rows[["frobenius", "nuclear", "spectral"]].iloc[-1], norms)
    assert pd.read_csv(tmp_path / "tables" / "agreement.csv")["agree"].all()
    assert "\\begin{tabular}" in (tmp_path / "tables" / "summary.tex").read_text("utf-8")
    probe = "[...document.images].filter(i => i.naturalWidth > 300).length + ' ' + "
    probe += "performance.getEntriesByType('resource').length"
    assert in_browser(tmp_path / "report.html", probe) == "7 0"
    assert "Precision, least time: " in (tmp_path / "report.html").read_text("utf-8")
    curves = pd.read_csv(tmp_path / "figures" / "gap_against_stage.csv")
    steps = curves.groupby(["problem", "solver"])["step"].agg(list)
    assert len(steps) == 8
    assert all(own == list(range(1, len(own) + 1)) and len(own) > 1 for own in steps)


def test_a_killed_run_resumes(run, tmp_path):
    first = run("solvers=[admm]", "tolerances=[]")
    journal = tmp_path / "journal.jsonl"
    journal.write_bytes(journal.read_bytes()[:-40])
    second = run("solvers=[admm]", "tolerances=[]")
    assert list(first["seconds"] == second["seconds"]) == [True, False]


def test_failures_become_rows(run_and_draw, hasty_workers):
    rows = run_and_draw(*faulty("raise", "die", "hang", "none"), "isolate=true", "time_limit=1")
    assert list(rows["status"]) == ["error", "crashed", "time_limit", "converged"]
    assert "ZeroDivisionError" in rows["message"][0]
    assert rows["peak_memory_mb"][3] > 50


def test_a_solver_that_runs_out_of_time_can_skip_the_larger_sizes(run):
    case = "cases=[{problem:precision,family:[banded,grid],p:[16,25]}]"
    settings = (case, "solvers=[admm]", "time_limit=0")
    assert list(run(*settings, "give_up=true")["p"]) == [16, 16]
    assert list(run(*settings)["p"]) == [16, 25, 16, 25]


def test_a_peer_keeps_its_best_answer(run, hasty_workers):
    peer = "+solver.moody._target_=tests.experiments.plugins.Moody"
    limits = ("isolate=true", "time_limit=2", "tol=1e-12")
    row = run(peer, "solvers=[moody]", "only=precision", *limits).iloc[0]
    assert (row["status"], row["method"]) == ("uncertified", "own tolerance 2")
    assert "killed" in row["message"]


def test_a_users_file_and_checkpoint(run_and_draw, tmp_path, frame):
    frame.to_csv(tmp_path / "mine.csv", index=False)
    untrained = storage.Trained(lbo.learned.UnrolledNetwork(), "precision", {})
    (tmp_path / "w.safetensors").write_bytes(untrained.to_bytes())
    rows = run_and_draw(
        f"file={tmp_path}/mine.csv", f"checkpoint={tmp_path}/w.safetensors", "solvers=[lbo,ladmm]"
    )
    assert list(rows["p"]) == [6, 6]
    assert rows["n_iter"][0] == rows["n_iter"][1]


def test_cases_without_iterations_are_marked_and_statistical_stopping_is_earlier(run):
    case = "cases=[{problem:covariance,family:toeplitz,p:30},{problem:precision,family:grid,p:36}]"
    exact, early = (run(case, "solvers=[admm]", f"tol={tol}") for tol in (1e-6, "statistical"))
    assert list(exact["no_iteration"]) == [True, False]
    assert early["n_iter"][1] < exact["n_iter"][1]


def test_a_race_finds_the_best_of_its_group(run):
    labels = "[relaxed_3,relaxed_1,relaxed_0_1]"
    settings = [f"solvers={labels}", f"+best_of.tuned={labels}", "only=precision"]
    full, raced = run(*settings), run(*settings, "race=[tuned]")
    assert raced["n_iter"][raced["converged"]].min() == full["n_iter"].min()
    assert raced["n_iter"].sum() < full["n_iter"].sum()


def test_a_peer_is_scored_by_our_certificate(run):
    rows = run("solver=peers", "solvers=[auto,sklearn]", "only=precision")
    assert rows["converged"].all()
    assert rows["objective"][1] == pytest.approx(rows["objective"][0], abs=60e-6)


def test_ratios_are_geometric_means():
    rows = pd.DataFrame({"case": list("xxyy"), "solver": list("abab"), "n_iter": [1, 2, 1, 8]})
    rows = rows.assign(problem="p", seed=0, seconds=1.0, certificate_seconds=0.5)
    table = summaries.ratios(rows.assign(converged=True, no_iteration=False), "a", {})
    assert table[["n_iter", "least_n_iter", "seconds_uncertified"]].values.tolist() == [[4, 2, 0.5]]


@pytest.mark.parametrize(
    ("override", "message"), [("solvers=[magic]", "Unknown solver"), ("only=none", "No case")]
)
def test_bad_settings(override, message, run):
    with pytest.raises(ValueError, match=message):
        run(override)


def test_a_solver_runs_to_the_gap_that_a_rival_reached(run):
    rows = run("solver=peers", "solvers=[sklearn,auto@sklearn]", "only=precision")
    assert rows["tol"][1] == rows["gap"][0] < rows["tol"][0]
    assert rows["gap"][1] <= rows["gap"][0]
    with pytest.raises(ValueError, match="List that solver before it"):
        run("solvers=[auto@admm,admm]")
