"""Files that a release wrote keep opening. Never regenerate these fixtures: add new ones."""

import json

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.files import read_results, read_summary
from lbo.learned.storage import FORMAT_VERSION
from tests.conftest import ROOT
from tests.reference import correlation

STORED = ROOT / "tests" / "fixtures" / "version1"
READERS = {
    "solver.safetensors": lbo.learned.load,
    "penalty.safetensors": lbo.learned.load,
    "solver.ckpt": lbo.learned.load,
    "summary.json": read_summary,
    "results.csv": read_results,
}
# A new version of the weights' format fails these tests until it has a folder of its own.
each_version = pytest.mark.parametrize(
    "folder",
    [STORED.parent / f"version{version}" for version in range(1, FORMAT_VERSION + 1)],
    ids=lambda folder: folder.name,
)


@each_version
@pytest.mark.parametrize("name", ["solver.safetensors", "solver.ckpt"])
def test_a_stored_solver_still_takes_the_same_steps(name, folder):
    trained = lbo.learned.load(folder / name)
    steps = lbo.learned.schedule(trained.network, lbo.PrecisionProblem(correlation(12, 30), 0.1))
    np.testing.assert_allclose(steps["gap"][:4], np.loadtxt(folder / "solver_gaps.txt"), 1e-6)
    assert trained.training["seed"] == 0
    assert len(trained.curve) == 2


@pytest.mark.parametrize(
    "row", list(pd.read_csv(STORED / "solver_stages.csv").itertuples()), ids=lambda row: row.problem
)
def test_the_released_solvers_take_as_many_stages_as_they_did(row):
    S = lbo.datasets.sample(row.family, p=row.p, n=row.n, seed=0).S
    solver = lbo.learned.LBO(STORED / f"{row.problem}_solver.safetensors")
    solution = lbo.solve(lbo.registry.problems[row.problem](S, row.penalty), solver)
    assert (solution.n_iter, solution.solver) == (row.stages, row.solver)


@each_version
def test_a_stored_penalty_still_gives_the_same_weights(folder):
    W = lbo.learned.learned_penalty(
        "precision", correlation(12, 30), 30, folder / "penalty.safetensors"
    )
    np.testing.assert_allclose(W[0], np.loadtxt(folder / "penalty_weights.txt"), 1e-4)


def test_the_released_penalties_still_ship():
    S = lbo.datasets.sample("toeplitz", p=12, n=30, seed=0, rho=0.7).S
    kinds = ("covariance", "precision")
    rows = [lbo.learned.learned_penalty(kind, S, 30, "learned-0.1")[0] for kind in kinds]
    expected = np.loadtxt(STORED.parent / "penalties_version1" / "first_rows.txt")
    np.testing.assert_allclose(rows, expected, rtol=1e-3)


def test_stored_results_open_whole():
    summary, rows = read_summary(STORED / "summary.json"), read_results(STORED / "results.csv")
    assert (summary["alpha"], summary["converged"], summary["n_variables"]) == (0.1, True, 12)
    assert list(rows["solver"]) == ["auto", "admm"] * 2
    assert rows["converged"].all()
    documented = (ROOT / "docs" / "reference" / "output-files.md").read_text("utf-8")
    assert [key for key in [*summary, *rows] if f"`{key}`" not in documented] == []


def test_the_summary_of_tested_edges_opens_whole():
    path = STORED.parent / "version2" / "summary.json"
    summary = read_summary(path)
    assert summary == json.loads(path.read_text("utf-8"))
    assert (summary["lbo_version"], summary["alpha_chosen_by"]) == ("0.2.0", "fdr")
    documented = (ROOT / "docs" / "reference" / "output-files.md").read_text("utf-8")
    assert [key for key in summary if f"`{key}`" not in documented] == []


@pytest.mark.parametrize("name", READERS)
def test_a_truncated_file(name, tmp_path):
    (tmp_path / name).write_bytes((STORED / name).read_bytes()[:-30])
    with pytest.raises(ValueError, match="truncated"):
        READERS[name](tmp_path / name)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [("summary.json", b'n": 1,', b'n": 2,'), ("results.csv", b",1\n", b",2\n")],
)
def test_a_newer_file(name, old, new, tmp_path):
    (tmp_path / name).write_bytes((STORED / name).read_bytes().replace(old, new))
    with pytest.raises(ValueError, match="version 2.*Upgrade"):
        READERS[name](tmp_path / name)
