from pathlib import Path

import pandas as pd
import pytest
import torch

import lbo
from lbo.learned import LBO, load
from lbo.training.config import CONFIG_PATH, checked, instantiate
from lbo.training.train import train
from tests.commands import SLURM, SMOKE, apart, here, run_script
from tests.conftest import ROOT
from tests.reference import correlation

PLUGINS = "tests.training.plugins"
CONFIGS = [path.relative_to(CONFIG_PATH) for path in Path(CONFIG_PATH).glob("*/**/*.yaml")]
OPTIONS = sorted(f"{path.parts[0]}={path.stem}" for path in CONFIGS)


def vector(path):
    return torch.nn.utils.parameters_to_vector(load(path).network.parameters())


@pytest.mark.parametrize("option", OPTIONS)
def test_every_config_composes(option, compose):
    recipe = ROOT / "conf" / "experiment" / "training" / f"{option.partition('=')[2]}.yaml"
    groups = ("data", "model", "trainer", "loss", "optimizer", "scheduler")
    papers = ("_instance", "_training")
    trains = recipe.exists() or option.startswith(groups) or option.endswith(papers)
    config = compose("train" if trains else "evaluate", option)
    if option != "data=base":
        assert checked(config, "train" if trains else "evaluate")["problem"]["kind"]
    if trains and option not in ("data=base", "data=files", "experiment=finetune"):
        data = instantiate(config.data, **({"entries": 1} if "entries" in config.data else {}))
        S = data.val_dataloader().dataset[0]["S"]
        if "correlation" in option:
            S = S.nan_to_num(posinf=torch.inf, neginf=-torch.inf)  # NaN marks a missing entry.
        assert all(matrices.isfinite().all() for matrices in S)  # A Kronecker S is a list.


def test_no_two_experiments_share_a_short_name():
    names = [path.stem for path in CONFIGS if path.parts[0] == "experiment"]
    assert len(set(names)) == len(names)


def test_training_beats_the_untrained_network(compose, tmp_path):
    longer = ["data.train_batches=15", "model=scalar", "model.optimisation.learning_rate=2e-2"]
    weights = train(compose("train", *SMOKE, *longer), tmp_path)
    problem = lbo.PrecisionProblem(correlation(40, 30), 0.1)
    assert lbo.solve(problem, LBO(weights)).n_iter < 0.7 * lbo.solve(problem, "ladmm").n_iter
    assert "val/log10_gap" in pd.read_csv(next(tmp_path.rglob("metrics.csv")))


@pytest.mark.parametrize(
    "choice",
    [
        "problem=covariance +problem.floor=0.5 model=entrywise",
        "problem=barrier +problem.tau=0.3 model=entrywise_eta_xi",
        "model=penalty problem=covariance",
        "model=penalty",
        "model=precision_penalty loss=likelihood",
        "model=ordered_covariance problem=covariance",
        "model=ordered_precision",
        "model=table",
        "model=tian",
    ],
)
def test_training_lowers_the_validation_score(choice, compose, tmp_path):
    """Against the same run with a rate too small to change anything."""

    def score(folder, *overrides):
        small = ["trainer.max_epochs=1", "data.validation_batches=4", *choice.split(), *overrides]
        (epoch,) = load(train(compose("train", *SMOKE, *small), tmp_path / folder)).curve
        return epoch.get("val/log10_gap", epoch.get("val/log_error"))

    untrained = score("before", "data.train_batches=1", "model.optimisation.learning_rate=1e-12")
    # The hand-set pooling is already close to what a few batches can reach.
    margin = 0.002 if "ordered_covariance" in choice else 0.02
    assert score("after", "data.train_batches=12") < untrained - margin


@pytest.mark.parametrize("problem", ["precision", "covariance"])
def test_the_papers_network_fits_one_matrix(problem, compose, tmp_path):
    one = ["data.family=toeplitz", "data.p=30", "data.n=4", "model.network.stages=4"]
    config = compose(
        "train",
        "experiment=tian_instance",
        f"problem={problem}",
        *one,
        "trainer.max_epochs=4",
        SMOKE[1],
    )
    weights = train(config, tmp_path)
    posed = lbo.registry.problems[problem](
        lbo.datasets.sample("toeplitz", p=30, n=4, seed=0).S, 0.1
    )
    trained, untrained = (
        lbo.learned.schedule(solver(weights).network(posed), posed, tol=0)["gap"].min()
        for solver in (LBO, lbo.learned.UntrainedLBO)
    )
    assert trained < untrained / 2


def test_a_killed_run_resumes_to_the_same_weights(compose, tmp_path):
    whole = train(compose("train", *SMOKE), tmp_path / "whole")
    with pytest.raises(RuntimeError, match="killed"):
        train(compose("train", *SMOKE, f"+callbacks.stop._target_={PLUGINS}.Interrupt"), tmp_path)
    assert len(load(tmp_path / "checkpoints" / "last.ckpt").curve) == 1
    torch.testing.assert_close(vector(train(compose("train", *SMOKE), tmp_path)), vector(whole))
    with pytest.raises(ValueError, match="another.* seed"):
        train(compose("train", *SMOKE, "seed=1"), tmp_path)


def test_fine_tuning_on_a_users_files(compose, tmp_path, frame):
    frame.to_csv(tmp_path / "mine.csv", index=False)
    files = ["data=files", f"data.source.paths=[{tmp_path / 'mine.csv'}]", "init=shipped"]
    tuned = vector(train(compose("train", *SMOKE, *files), tmp_path))
    shipped = vector(lbo.learned.storage.shipped_path("precision", "solver"))
    assert 0 < (tuned - shipped).norm() < 0.2 * shipped.norm()


def test_two_processes_see_different_data_and_end_alike(tmp_path, monkeypatch):
    for name, value in SLURM.items():  # Also inside a Slurm job of one task.
        monkeypatch.setenv(name, value)
    witness = [f"+callbacks.w._target_={PLUGINS}.Witness", f"+callbacks.w.folder={tmp_path}"]
    done = run_script(
        ROOT / "train.py",
        tmp_path,
        *SMOKE,
        "trainer=ddp",
        "trainer.accelerator=cpu",
        *witness,
        "hydra.run.dir=run",
    )
    assert done.returncode == 0, done.stderr
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert not torch.equal(first["S"], second["S"])
    assert torch.equal(first["weights"], second["weights"])
    assert torch.equal(first["weights"], vector(tmp_path / "run" / "weights.safetensors"))


@pytest.mark.parametrize("launcher", ["joblib", "submitit_local"])
def test_sweeps(launcher, tmp_path):
    sweep = ["-m", f"hydra/launcher={launcher}", "hydra.sweep.dir=sweep", "seed=1,2"]
    done = here(tmp_path, "train", *sweep, *SMOKE)
    assert done.returncode == 0, done.stderr
    trained = [load(tmp_path / "sweep" / job / "weights.safetensors") for job in "01"]
    assert [run.training["seed"] for run in trained] == [1, 2]


def test_wandb_keeps_each_job_apart_with_its_config_curves_and_files(tmp_path, monkeypatch):
    for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "state"))
    offline = ["logger=wandb", "logger.mode=offline"]
    done = apart(tmp_path, "train", "-m", "hydra.sweep.dir=sweep", "seed=1,2", *SMOKE, *offline)
    assert done.returncode == 0, done.stderr
    logs = [path.read_bytes() for path in tmp_path.glob("sweep/*/wandb/offline-run-*/*.wandb")]
    assert len(logs) == 2
    assert all(
        word in log for log in logs for word in (b"learning_rate", b"val/log10_gap", b"last.ckpt")
    )
    study = ["hydra.run.dir=study", "experiment=smoke", "only=precision", "errors=false", *offline]
    done = run_script(ROOT / "evaluate.py", tmp_path, *study)
    assert done.returncode == 0, done.stderr
    assert list(tmp_path.glob("study/wandb/offline-run-*/files/media/table/summary*"))
    assert list(tmp_path.glob("study/wandb/offline-run-*/files/media/images/*.png"))


def test_tensorboard(compose, tmp_path):
    from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

    train(compose("train", *SMOKE, "logger=tensorboard"), tmp_path)
    events = EventAccumulator(str(tmp_path / "logs" / "version_0")).Reload()
    assert len(events.Scalars("val/log10_gap")) == 2


def test_a_bad_setting_gets_one_line(tmp_path):
    done = here(tmp_path, "train", *SMOKE, "model.network.schedule=blockwise")
    assert done.returncode == 1
    assert done.stderr.splitlines() == [
        "error: Unknown schedule 'blockwise'. Choose from: scalar, diagonal, entrywise."
    ]
