"""From a sweep of `lbo train` to a paper's table and figures, and from stored rows again."""

import re
import shlex
import shutil

import numpy as np
import pandas as pd
import pytest
from omegaconf import OmegaConf

import lbo
from lbo.dispatch import solve_quietly
from lbo.experiments.networks import sweeps
from lbo.files import read_results
from lbo.learned import LBO, TianConfig, TianNetwork, load, storage
from lbo.training.config import plain
from tests.commands import here
from tests.conftest import ROOT

SMALL = "model.network.stages=3 data.sizes=[16] data.entries=256 data.train_batches=2"
SMALL = [*SMALL.split(), "data.validation_batches=1", "trainer.enable_progress_bar=false"]
CASES = "cases=[{family:banded,p:[12,20],n:40}]"
LABELS = [f"eta={eta} xi={xi}" for eta in ("false", "true") for xi in ("false", "true")]


@pytest.fixture(scope="module")
def ablation(tmp_path_factory):
    """The folder in which the guide's two commands ran, in a small form."""
    folder = tmp_path_factory.mktemp("ablation")
    guide = (ROOT / "docs" / "researchers" / "evaluation.md").read_text("utf-8")
    guide = guide.replace("\\\n", " ").replace("seed=0,1,2", "seed=0,1")
    commands = re.search(r"^lbo (train -m experiment=short_tian .*)\nlbo (.*)", guide, re.M)
    train, evaluate = map(shlex.split, commands.groups())
    for words in ([*train, *SMALL], [*evaluate, CASES, "gap_after=3", "hydra.run.dir=paper"]):
        done = here(folder, *words)
        assert done.returncode == 0, done.stderr
    return folder


def test_an_ablation_is_one_table_with_a_mean_and_a_spread(ablation):
    problem = lbo.PrecisionProblem(lbo.datasets.sample("banded", p=12, n=40, seed=11).S, 0.1)
    runs = [ablation / f"outputs/tian_blocks/{job}/weights.safetensors" for job in (4, 5)]
    logs = np.log10([solve_quietly(problem, LBO(run), 1e-15, 3).gap for run in runs])
    table = (ablation / "paper/tables/summary.tex").read_text("utf-8")
    cells = next(line for line in table.splitlines() if "p=12" in line).split(" & ")
    assert len(cells) == 1 + 4 + 2
    assert f"$-${-logs.mean():.1f} $\\pm$ {logs.std(ddof=1):.1f}" in cells[3]
    assert "textbf" in "".join(cells)
    rows = read_results(ablation / "paper/results.csv")
    assert list(rows["solver"].unique()) == [*LABELS, "anderson_admm", "ladmm"]
    assert rows["training_seconds"][4] == pytest.approx(load(runs[0]).curve[0]["seconds"])


def test_each_tolerance_costs_what_a_solve_to_it_would(ablation):
    problem = lbo.PrecisionProblem(lbo.datasets.sample("banded", p=20, n=40, seed=11).S, 0.1)
    ladmm = read_results(ablation / "paper/results.csv").iloc[-1]
    for tol in ("1e-2", "1e-4", "1e-6", "1e-8"):
        assert ladmm[f"n_iter_to_{tol}"] == lbo.solve(problem, "ladmm", float(tol)).n_iter
    assert ladmm.filter(like="seconds_to_").is_monotonic_increasing
    table = pd.read_csv(ablation / "paper/tables/tolerances.csv")
    last = table[table["measure"].str.endswith("1e-8")]
    assert (last["handed_over"] == last["solver"].isin(LABELS)).all()


def test_every_figure_is_a_pdf_with_its_numbers(ablation):
    figures = ablation / "paper" / "figures"
    names = {path.stem for path in figures.glob("*.pdf")}
    assert names == {path.stem for path in figures.glob("*.csv")}
    wanted = "gap_against_stage gap_against_time performance_profiles learned_parameters_precision"
    assert names >= {*wanted.split(), "size_trained_on_against_size_tested_on"}
    learned = pd.read_csv(figures / "learned_parameters_precision.csv")
    assert {"alpha", "beta", "gamma"} <= set(learned["parameter"])
    assert (learned["runs"] == 2).all()
    sizes = pd.read_csv(figures / "size_trained_on_against_size_tested_on.csv")
    assert sizes[["trained_on", "p"]].values.tolist() == [[16, 12]] * 4 + [[16, 20]] * 4


@pytest.mark.usefixtures("no_figures")
def test_stored_rows_give_the_same_tables_again(ablation):
    assert here(ablation, "evaluate", "results=paper", "hydra.run.dir=again").returncode == 0
    for table in ("summary.tex", "tolerances.tex", "payback.tex", "ratios.tex"):
        first, again = (ablation / run / "tables" / table for run in ("paper", "again"))
        assert first.read_text("utf-8") == again.read_text("utf-8")
    chosen = ["only=20", "solvers=[ladmm,anderson_admm]"]
    here(ablation, "evaluate", "results=paper", *chosen, "hydra.run.dir=few")
    assert read_results(ablation / "few/results.csv")["solver"].tolist() == [
        "ladmm",
        "anderson_admm",
    ]
    shutil.copy(ablation / "paper/curves.csv", ablation / "few")
    assert "belongs to other rows" in here(ablation, "evaluate", "results=few").stderr
    assert "overwrite" in here(ablation, "evaluate", "results=paper", "hydra.run.dir=paper").stderr


@pytest.mark.parametrize("release", ["version1", "version2"])
def test_the_results_of_a_release_give_their_report(release, tmp_path):
    path = ROOT / "tests" / "fixtures" / release / "results.csv"
    done = here(tmp_path, "evaluate", f"results={path}", "hydra.run.dir=.")
    assert done.returncode == 0, done.stderr
    old, new = read_results(path), read_results(tmp_path / "results.csv")
    pd.testing.assert_frame_equal(new[old.columns], old)
    fastest = old.query("problem == 'precision'").sort_values("seconds")["solver"].iloc[0]
    assert f"Precision, least time: {fastest}," in (tmp_path / "report.html").read_text("utf-8")
    assert (tmp_path / "figures" / "performance_profiles.pdf").exists()


@pytest.fixture
def labels(compose, tmp_path):
    """The labels of a folder whose runs had these settings."""

    def of(*runs):
        for job, words in enumerate(runs):
            config = plain(compose("train", *words.split()))
            trained = storage.Trained(TianNetwork(TianConfig(1)), config["problem"]["kind"], config)
            (tmp_path / str(job)).mkdir()
            (tmp_path / str(job) / "weights.safetensors").write_bytes(trained.to_bytes())
        return {k: len(v) for k, v in sweeps.labelled(sweeps.weights_below(tmp_path)).items()}

    return of


@pytest.mark.parametrize(
    ("runs", "expected"),
    [
        (["seed=0", "seed=1", "problem=covariance"], {"trained": 3}),
        (
            [f"model.optimisation.learning_rate={rate}" for rate in (0.005, 0.1)],
            {"learning_rate=0.005": 1, "learning_rate=0.1": 1},
        ),
        (["seed=0", "+problem.floor=0.1"], {"floor=unset": 1, "floor=0.1": 1}),
        (
            ["model=tian", "model=dual_ascent"],
            {"TianNetwork stages=20": 1, "DualAscentNetwork stages=1000": 1},
        ),
    ],
)
def test_runs_are_named_by_what_differs(runs, expected, labels):
    assert labels(*runs) == expected


def test_a_repeated_run_would_shrink_the_spread(labels):
    with pytest.raises(ValueError, match="the settings and the seed of"):
        labels("seed=0", "seed=0")


@pytest.mark.usefixtures("no_figures")
def test_a_run_without_weights_is_named_and_a_label_takes_one_network_only(ablation, tmp_path):
    for job in "01":
        shutil.copytree(ablation / "outputs/tian_blocks" / job, tmp_path / job)
    (tmp_path / "1" / "weights.safetensors").unlink()
    quick = ["evaluate", CASES, "isolate=false", "tolerances=[]", "max_p=12"]
    done = here(tmp_path, *quick, "checkpoint=.", "solvers=[lbo_untrained]")
    assert "The run in 1 wrote no weights" in done.stdout, done.stderr
    assert "lbo_untrained has the architecture of trained" in done.stdout
    done = here(ablation, *quick, "checkpoint={lbo:outputs}")
    assert "holds different networks" in done.stderr


@pytest.mark.usefixtures("no_figures")
@pytest.mark.filterwarnings("ignore:.*experimental")
def test_optuna_minimises_the_scores_of_the_network_and_of_the_control(tmp_path):
    def best(*words):
        sweep = ["-m", "hydra.sweeper.n_trials=2", f"hydra.sweep.dir={words[0]}"]
        done = here(tmp_path, words[0], *sweep, *words[1:])
        assert done.returncode == 0, done.stderr
        return OmegaConf.load(tmp_path / words[0] / "optimization_results.yaml")

    found = best("train", "experiment=tune_tian", *SMALL)
    curves = [load(path).curve[0] for path in tmp_path.glob("train/*/weights.safetensors")]
    scores = [epoch[f"{when}/log10_gap"] for epoch in curves for when in ("start", "val")]
    assert found.best_value == min(scores)
    found = best("evaluate", "experiment=tune_control", CASES, "seeds=[1]", "max_p=12")
    control = lbo.solvers.LADMM(**{k.split(".")[-1]: v for k, v in found.best_params.items()})
    problem = lbo.PrecisionProblem(lbo.datasets.sample("banded", p=12, n=40, seed=1).S, 0.1)
    gap = solve_quietly(problem, control, 1e-15, 10).gap
    assert found.best_value == pytest.approx(np.log10(gap))
