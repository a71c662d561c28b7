"""`lbo evaluate` as a command: its exit status, its sweeps, and problems from outside."""

import signal

import numpy as np
import pandas as pd
import pytest

import lbo
from lbo.experiments.findings import summaries
from lbo.files import read_results
from tests.commands import SMOKE, apart, here
from tests.conftest import ROOT
from tests.training.plugins import BoxedPrecision, Elastic, Groups

PRECISION = ROOT / "tests" / "fixtures" / "version1" / "precision_solver.safetensors"
QUICK = ["evaluate", "experiment=smoke", "errors=false", "hydra.run.dir=."]

pytestmark = pytest.mark.usefixtures("no_figures")


def test_a_joblib_sweep_isolates_its_solvers(tmp_path):
    sweep = ["-m", "hydra/launcher=joblib", "hydra.launcher.n_jobs=2", "hydra.sweep.dir=sweep"]
    settings = ["isolate=true", "solvers=[admm]", "only=precision", "errors=false"]
    done = apart(tmp_path, "evaluate", *sweep, "experiment=smoke", *settings)
    assert done.returncode == 0, done.stderr
    assert read_results(tmp_path / "sweep" / "0" / "results.csv")["converged"].all()


def test_a_failed_solver_fails_the_run_and_is_tried_again(tmp_path, monkeypatch):
    words = [*QUICK, "solvers=[admm,ladmm]", "only=precision"]
    with monkeypatch.context() as patch:
        patch.setattr(lbo.solvers.LADMM, "step", lambda *_: 1 / 0)
        done = here(tmp_path, *words)
    assert (done.returncode, "ladmm failed on banded" in done.stderr) == (1, True)
    assert "ZeroDivisionError" in (tmp_path / "report.html").read_text("utf-8")
    assert here(tmp_path, *words).returncode == 0


def test_sigterm_unwinds_and_is_no_success(tmp_path, monkeypatch):
    monkeypatch.setattr(lbo.solvers.LADMM, "step", lambda *_: signal.raise_signal(signal.SIGTERM))
    assert here(tmp_path, *QUICK, "solvers=[ladmm]").returncode == 143


def test_agreement_needs_two_answers():
    def agree(converged, bound):
        rows = pd.DataFrame({"solver": ["a", "b"], "converged": converged, "bound": [0.9, bound]})
        rows = rows.assign(problem="p", case="c", seed=0, objective=[1.0, 2.0])
        return summaries.agreement(rows)["agree"].tolist()

    assert agree([False, False], 0.9) == agree([True, False], 0.9) == [None]
    assert (agree([True, True], 0.9), agree([True, True], 1.9)) == ([True], [False])


def test_weights_run_only_on_their_own_problem(tmp_path):
    done = here(tmp_path, *QUICK, "solvers=[lbo]", f"checkpoint={PRECISION}")
    assert (done.returncode, "skipped the covariance cases" in done.stdout) == (0, True)
    assert list(read_results(tmp_path / "results.csv")["problem"]) == ["precision"]


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (f"checkpoint={PRECISION} only=covariance", "trained for the precision problem"),
        (f"checkpoint={PRECISION} solvers=[admm]", "lbo, which is not in solvers"),
        ("+tolerance=1e-3", "Unknown config key 'tolerance'"),
        ("trainer.max_epochs=3", "Unknown config key 'trainer'"),
        ("penalty=0.3", "Every case has its own penalty"),
        ("+problem.flor=1", "no setting 'flor'"),
        ("repeats=0", "repeats is 0"),
        ("tolerances=1e-3", "a list of gaps"),
        ("seeds=[1,1]", "count one draw twice"),
        ("seeds=[1,2] draws=9", "counts on from one seed"),
        ("draws=58 confidence=0.95", "needs 59 draws"),
        ("coverage=95", "between 0 and 1"),
        ("solvers=[admm] subject=amdm", "'amdm' has no row"),
        (f"checkpoint={ROOT / 'conf'}", "holds no weights"),
        ("results=results.csv", "Remove errors"),
        ("race=[tuned]", "not in best_of"),
        ("solvers=[tuned_admm] solver.tuned_admm._grid_.rho=1", "a list of values"),
        ("experiment=batches tol=1e-3", "does not use errors, tol"),
    ],
    ids=lambda text: text.replace(str(PRECISION), "stored").replace(str(ROOT), ""),
)
def test_a_setting_that_cannot_be_used_is_refused(overrides, message, tmp_path):
    done = here(tmp_path, *QUICK, *overrides.split())
    assert (done.returncode, message in done.stderr) == (1, True), done.stderr


def test_a_tuned_rival_reports_the_best_point_of_its_grid(tmp_path):
    grid = "solver.tuned_admm._grid_={rho:[3,1,0.3],relaxation:[1.0,1.8]}"
    here(
        tmp_path,
        *QUICK,
        "only=precision",
        grid,
        "solvers=[tuned_admm,tuned_anderson_admm,anderson_admm]",
    )
    tuned, tuned_anderson, anderson = read_results(tmp_path / "results.csv").itertuples()
    problem = lbo.PrecisionProblem(lbo.datasets.sample("banded", p=60, n=500, seed=0).S, 0.1)
    counts = {
        f"admm relaxation={r} rho={rho}": lbo.solve(
            problem, lbo.solvers.ADMM(rho, relaxation=r)
        ).n_iter
        for rho in (3, 1, 0.3)
        for r in (1.0, 1.8)
    }
    assert tuned.n_iter == counts[tuned.method] == min(counts.values())
    assert tuned_anderson.n_iter <= anderson.n_iter
    assert read_results(tmp_path / "results.csv")["n_iter_to_1e-6"][0] == tuned.n_iter


def test_a_users_problem_is_scored_against_what_it_estimates(tmp_path):
    problem = ["problem._target_=tests.training.plugins.Elastic", "+problem.ridge=0.05"]
    cases = ["cases=[{family:toeplitz,p:12}]", "solvers=[admm]", "errors=true"]
    assert here(tmp_path, *QUICK, *problem, *cases).returncode == 0
    draw = lbo.datasets.sample("toeplitz", p=12, n=500, seed=0)
    error = lbo.solve(Elastic(draw.S, 0.1, 0.05), "admm").matrix - np.linalg.inv(draw.truth)
    row = read_results(tmp_path / "results.csv").iloc[0]
    assert row["frobenius"] == pytest.approx(np.linalg.norm(error))


def test_a_users_problem_needs_no_name_and_no_penalty(tmp_path):
    problem = ["problem._target_=tests.training.plugins.BoxedPrecision", "penalty=null"]
    done = here(tmp_path, *QUICK, *problem, "cases=[{family:toeplitz,p:12}]", "solvers=[admm]")
    assert done.returncode == 0, done.stderr
    expected = lbo.solve(BoxedPrecision(lbo.datasets.sample("toeplitz", p=12, n=500, seed=0).S))
    row = read_results(tmp_path / "results.csv").iloc[0]
    assert row["objective"] == pytest.approx(expected.objective, rel=1e-5)
    assert row["case"] == "toeplitz as=BoxedPrecision p=12"


def test_a_problem_of_several_blocks_trains_and_is_evaluated(tmp_path):
    problem = "problem._target_=tests.training.plugins.Groups"
    longer = ["model=scalar", "data.train_batches=8", "model.optimisation.learning_rate=2e-2"]
    done = here(tmp_path, "train", *SMOKE, problem, *longer, "hydra.run.dir=.")
    assert done.returncode == 0, done.stderr
    cases = ["cases=[{family:banded,p:20,n:60}]", "solvers=[lbo,ladmm]", "errors=true"]
    done = here(tmp_path, *QUICK, problem, *cases, "checkpoint=weights.safetensors")
    assert done.returncode == 0, done.stderr
    learned, classical = read_results(tmp_path / "results.csv").itertuples()
    assert learned.n_iter < classical.n_iter
    draw = lbo.datasets.sample("banded", p=20, n=180, seed=0)
    stack = np.array([np.cov(rows.T, bias=True) for rows in np.split(draw.X, 3)])
    errors = np.linalg.norm(lbo.solve(Groups(stack, 0.1)).matrix - draw.truth, axis=(1, 2))
    assert learned.frobenius == pytest.approx(errors.mean(), rel=1e-2)
