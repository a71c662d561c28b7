"""Networks in a comparison: their weights, their training, and their safeguard's share."""

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.experiments.evaluate import evaluate
from lbo.experiments.findings import summaries
from lbo.experiments.networks import trainings
from lbo.learned import TianConfig, TianNetwork, storage

CASE = "cases=[{problem:precision,family:banded,p:20,n:40}]"
PROBLEM = lbo.PrecisionProblem(lbo.datasets.sample("banded", p=20, n=40, seed=0).S, 0.1)


@pytest.fixture
def run(compose, tmp_path):
    return lambda *words: evaluate(compose("evaluate", "experiment=smoke", *words), tmp_path)


@pytest.fixture
def untrained(tmp_path):
    """Writes a network whose stages are LADMM's, and gives its path."""

    def write(stages, kind="precision", seed=0):
        path = tmp_path / f"{kind}{stages}.safetensors"
        trained = storage.Trained(TianNetwork(TianConfig(stages)), kind, {"seed": seed})
        path.write_bytes(trained.to_bytes())
        return path

    return write


def gap_after(solver, steps, problem=PROBLEM):
    return lbo.dispatch.solve_quietly(problem, solver, 1e-15, steps).gap


def test_the_safeguards_work_is_counted_apart_and_marked(run, untrained, tmp_path):
    findings = run(CASE, f"checkpoint={untrained(3)}", "solvers=[lbo,ladmm]", "gap_after=5")
    ours, ladmm = findings.tables["results"].itertuples()
    assert (ours.n_stages, ours.n_safeguard) == (3, ours.n_iter - 3)
    assert ours.gap_after_stages == pytest.approx(gap_after("ladmm", 3, PROBLEM.normalized()[0]))
    assert ladmm.gap_after == pytest.approx(gap_after("ladmm", 5))
    assert np.isnan(ladmm.n_stages)
    assert findings.tables["summary"]["n_safeguard"][0] == ours.n_safeguard
    ratios = findings.tables["ratios"].iloc[0]
    assert "n_iter" not in ratios
    assert (ratios["handed_over"], ratios["own_stages"]) == (1, 3)
    assert ratios["n_iter_with_safeguard"] == pytest.approx(ladmm.n_iter / ours.n_iter)
    for caption in ("Gap against stage", "Gap against iterations"):
        lines = findings.figures[caption].axes[0].lines
        (mark,) = (line for line in lines if "hand-over" in line.get_label())
        assert mark.get_xydata()[0] == pytest.approx([3, ours.gap_after_stages])
    assert (tmp_path / "figures" / "gap_against_stage.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.usefixtures("no_figures")
def test_any_label_takes_weights_for_each_problem_and_seed(run, untrained):
    files = [untrained(2, seed=4), untrained(3, seed=5), untrained(4, "covariance")]
    checkpoint = f"checkpoint={{mine:[{','.join(map(str, files))}],tian:{files[0]}}}"
    findings = run(checkpoint, "solvers=[mine,tian]")
    rows = findings.tables["results"][["problem", "solver", "n_stages", "training_seed"]]
    assert rows.values.tolist() == [
        ["covariance", "mine", 4, 0],
        ["precision", "mine", 2, 4],
        ["precision", "mine", 3, 5],
        ["precision", "tian", 2, 4],
    ]
    alone = run(CASE, f"checkpoint={files[1]}", "solvers=[tian]").tables["results"]
    assert list(alone["method"]) == ["tian+anderson_admm"]


@pytest.mark.usefixtures("no_figures")
def test_a_solver_that_does_not_apply_is_named(run):
    notes = run("solvers=[admm,quic,tosa,sau]").notes
    assert "These do not solve a covariance problem, and skipped its cases: quic, sau." in notes
    assert "These do not solve a precision problem, and skipped its cases: tosa, sau." in notes


@pytest.mark.usefixtures("no_figures")
def test_a_tuned_rival_gets_its_least_gap(run):
    grid = "solver.tuned_ladmm._grid_.rho=[5,0.5,0.02]"
    rows = run(CASE, grid, "solvers=[tuned_ladmm]", "gap_after=4").tables["results"]
    gaps = [gap_after(lbo.solvers.LADMM(rho), 4) for rho in (5, 0.5, 0.02)]
    assert rows["gap_after"][0] == pytest.approx(min(gaps))
    assert min(gaps) < gaps[0]


@pytest.mark.usefixtures("no_figures")
def test_one_command_trains_and_compares_and_trains_only_once(run, monkeypatch):
    recipe = "experiment=smoke model=tian model.network.stages=6 data.train_batches=10"
    words = [CASE, f"+train.mine.precision='{recipe}'", "solvers=[mine,ladmm]", "subject=mine"]
    findings = run(*words, "train_seeds=[3]", "gap_after=6")
    assert findings.tables["results"]["training_seed"][0] == 3
    assert findings.tables["gap_ratios"]["gap_after"][0] > 3
    monkeypatch.delattr(trainings, "_start")
    assert len(run(*words, "train_seeds=[3]").tables["results"]) == 2


def test_a_training_that_fails_is_reported_with_its_cause(tmp_path):
    runs = trainings.trainings({"mine": {"precision": "model=none"}}, [0], ["precision"], tmp_path)
    with pytest.raises(ValueError, match="(?s)Training mine failed.*model/none"):
        trainings.run_all(runs)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["checkpoint={admm:a.ckpt}"], "admm names another solver"),
        (["checkpoint={mine:a.ckpt}"], "mine, which is not in solvers"),
        (["gap_after=0"], "gap_after is 0"),
        (["+train.lbo=smoke"], "for each kind of problem"),
        (["+train.lbo.latent=''"], "no problem that a case has"),
    ],
)
def test_bad_settings(overrides, message, run):
    with pytest.raises(ValueError, match=message):
        run(*overrides)


def test_the_ratio_of_gaps_is_geometric_and_stops_at_rounding():
    rows = pd.DataFrame({"case": list("xxyy"), "solver": list("abab")})
    rows = rows.assign(problem="p", seed=0, no_iteration=False, gap_after=[0, 1e-11, 1e-4, 1e-2])
    table = summaries.gap_ratios(rows, "a")
    np.testing.assert_allclose(table[["gap_after", "least_gap_after"]], [[1000, 100]])
