"""How a run starts, keeps its pace and ends: limits, signals, Slurm, sweeps and platforms."""

import argparse
import shutil

import numpy as np
import pytest
import torch
from lightning.pytorch.accelerators import MPSAccelerator

from lbo.learned import load
from lbo.training.config import checked
from lbo.training.train import train
from lbo.training.trainers import build_trainer
from tests.commands import SLURM, SMOKE, apart, here
from tests.conftest import ROOT
from tests.training.plugins import Rates

PLUGINS = "tests.training.plugins"
RATES = f"+callbacks.rates._target_={PLUGINS}.Rates"
TWO = ["trainer=ddp", "trainer.accelerator=cpu"]


@pytest.fixture
def slurm(monkeypatch):
    for name, value in SLURM.items():
        monkeypatch.setenv(name, value)


@pytest.mark.parametrize("epochs", ["-1", "null", "50"])
def test_the_rate_follows_max_steps(epochs, compose, tmp_path):
    limits = [f"trainer.max_epochs={epochs}", "+trainer.max_steps=15"]
    train(compose("train", *SMOKE, *limits, RATES), tmp_path)
    cosine = 4e-3 * (0.51 + 0.49 * np.cos(np.pi * np.arange(1, 16) / 15))
    np.testing.assert_allclose(
        Rates.seen[1:], cosine[1:], atol=4e-4
    )  # The first may be warming up.
    assert min(Rates.seen) > 0


def test_a_run_without_a_length_needs_a_scheduler_without_one(compose, tmp_path):
    stop = "+callbacks.stop={_target_:lightning.pytorch.callbacks.EarlyStopping,"
    stop += "monitor:val/log10_gap,stopping_threshold:9}"
    endless = [*SMOKE, "trainer.max_epochs=-1", stop, RATES]
    with pytest.raises(ValueError, match="scheduler=constant"):
        train(compose("train", *endless), tmp_path)
    train(compose("train", *endless, "scheduler=constant"), tmp_path)
    assert set(Rates.seen) == {4e-3}


def test_torchs_own_optimisers_and_schedulers(compose, tmp_path):
    halving = ["scheduler._target_=torch.optim.lr_scheduler.ExponentialLR", "+scheduler.gamma=0.5"]
    train(compose("train", *SMOKE, "optimizer=sgd", *halving, RATES), tmp_path)
    assert sorted(set(Rates.seen), reverse=True) == [4e-3 / 2**batch for batch in range(8)]
    stored = torch.load(tmp_path / "checkpoints" / "last.ckpt", weights_only=True)
    assert "momentum_buffer" in stored["optimizer_states"][0]["state"][0]


def test_skipped_updates_are_counted_and_too_many_end_the_run(tmp_path):
    poisoned = ["train", *SMOKE, f"loss._target_={PLUGINS}.Poisoned"]
    some = here(tmp_path, *poisoned, "+loss.every=4", "hydra.run.dir=some")
    assert "Made 12 updates, and skipped 4" in some.stdout
    endless = ["trainer.max_epochs=-1", "+trainer.max_steps=5"]
    every = here(tmp_path, *poisoned, "+loss.every=1", *endless, "hydra.run.dir=all")
    assert (every.returncode, "diverged" in every.stderr) == (1, True)
    assert not (tmp_path / "all" / "weights.safetensors").exists()


def test_a_solver_that_ends_worse_than_its_start_is_not_written(compose, tmp_path):
    with pytest.raises(ValueError, match="diverged"):
        train(compose("train", *SMOKE, "model.optimisation.learning_rate=100"), tmp_path)
    assert not (tmp_path / "weights.safetensors").exists()


def test_a_fast_dev_run_succeeds_and_writes_no_weights(tmp_path):
    done = here(tmp_path, "train", *SMOKE, "+trainer.fast_dev_run=true")
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.rglob("*.safetensors"))


def test_sigterm_is_no_success(tmp_path):
    ending = f"+callbacks.end={{_target_:{PLUGINS}.Signal,name:SIGTERM}}"
    done = here(tmp_path, "train", *SMOKE, ending, "hydra.run.dir=run")
    assert (done.returncode, "resumes" in done.stderr) == (143, True)
    assert here(tmp_path, "train", *SMOKE, "hydra.run.dir=run").returncode == 0


@pytest.mark.filterwarnings("ignore:You're resuming from a checkpoint")
def test_only_the_requeued_job_resumes_from_its_checkpoint(slurm, compose, tmp_path, monkeypatch):
    requests = []
    connector = "lightning.pytorch.trainer.connectors.signal_connector"
    monkeypatch.setattr(f"{connector}.call", lambda command: requests.append(command) or 0)
    monkeypatch.chdir(tmp_path)
    job = [*SMOKE, RATES, f"+callbacks.end={{_target_:{PLUGINS}.Signal,name:SIGUSR1,epoch:0}}"]
    with pytest.raises(RuntimeError, match="killed"):
        train(compose("train", *job), tmp_path / "first")
    assert requests == [["scontrol", "requeue", "4242"]]
    monkeypatch.setenv("REQUEUED", "1")
    train(compose("train", *job, "seed=1"), tmp_path / "first")
    assert Rates.began_at == 0
    train(compose("train", *job), tmp_path / "later")
    assert Rates.began_at == 4
    assert not list(tmp_path.glob("requeue-*"))


def test_ddp_from_the_command_in_a_one_task_slurm_job(tmp_path):
    witness = f"+callbacks.w={{_target_:{PLUGINS}.Witness,folder:{tmp_path}}}"
    words = [*SMOKE, *TWO, "trainer.strategy=ddp", witness, "--config-dir", str(tmp_path)]
    done = apart(tmp_path, "train", *words, **SLURM)
    assert done.returncode == 0, done.stderr
    first, second = (torch.load(tmp_path / f"{rank}.pt") for rank in (0, 1))
    assert not torch.equal(first["S"], second["S"])
    assert torch.equal(first["weights"], second["weights"])
    assert done.stdout.count("Weights:") == len(list(tmp_path.glob("outputs/train/*"))) == 1


def test_slurms_tasks_must_be_one_or_the_processes(slurm, compose, tmp_path, monkeypatch):
    def strategy(tasks):
        for name in ("SLURM_NTASKS", "SLURM_NTASKS_PER_NODE"):
            monkeypatch.setenv(name, str(tasks))
        config = checked(compose("train", *TWO), "train")
        return build_trainer(config, tmp_path, logger=False, callbacks=[]).strategy

    assert not strategy(1).cluster_environment.creates_processes_externally
    assert strategy(2).cluster_environment.creates_processes_externally
    assert strategy(2).launcher.__class__.__name__ == "_SubprocessScriptLauncher"
    with pytest.raises(ValueError, match="3 tasks, but the trainer has 2"):
        strategy(3)


def test_one_bad_job_does_not_end_a_sweep(tmp_path):
    jobs = ["model.network.schedule=blockwise,scalar", "hydra.sweep.dir=sweep"]
    done = here(tmp_path, "train", "-m", *SMOKE, *jobs)
    assert (done.returncode, "Job 0 failed: Unknown schedule" in done.stderr) == (1, True)
    assert load(tmp_path / "sweep" / "1" / "weights.safetensors").curve


def test_a_sweep_refuses_the_strategy_that_would_repeat_it(tmp_path):
    done = here(tmp_path, "train", "-m", *SMOKE, *TWO, "trainer.strategy=ddp")
    assert (done.returncode, "ddp_spawn" in done.stderr) == (1, True)


def test_apples_gpu_is_never_chosen(compose, tmp_path, monkeypatch):
    monkeypatch.setattr(MPSAccelerator, "is_available", staticmethod(lambda: True))
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    with pytest.raises(ValueError, match="MPS lacks. Choose trainer=cpu"):
        train(compose("train", *SMOKE, "trainer=gpu"), tmp_path)
    config = checked(compose("train", "trainer=ddp"), "train")
    with pytest.warns(UserWarning, match="GPU available but not used"):
        trainer = build_trainer(config, tmp_path, logger=False, callbacks=[])
    assert trainer.strategy.root_device.type == "cpu"


@pytest.mark.parametrize("command", ["train", "evaluate"])
def test_argparse_may_check_each_help_at_once_as_in_python_3_14(command, tmp_path, monkeypatch):
    add_argument = argparse.ArgumentParser.add_argument

    def add_and_check(parser, *flags, **options):
        action = add_argument(parser, *flags, **options)
        if action.help:
            parser._get_formatter()._expand_help(action)
        return action

    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    done = here(tmp_path, command, "--help")
    assert (done.returncode, f"lbo {command}" in done.stdout) == (0, True)


def test_a_released_checkpoint_resumes(compose, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(ROOT / "tests/fixtures/version1/resumable.ckpt", tmp_path / "checkpoints/last.ckpt")
    small = [*SMOKE, "model=scalar", "model.network.hidden=4", "trainer.max_epochs=3", RATES]
    with pytest.raises(ValueError, match="another model"):
        train(compose("train", *small, "model.network.depth=2"), tmp_path)
    assert len(load(train(compose("train", *small), tmp_path)).curve) == 3
    assert Rates.began_at == 16
    assert Rates.seen[0] == pytest.approx(4e-3 * (0.51 + 0.49 * np.cos(np.pi * 9 / 12)))


def test_a_checkpoint_of_version_2_resumes(compose, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(ROOT / "tests/fixtures/version2/solver.ckpt", tmp_path / "checkpoints/last.ckpt")
    longer = [*SMOKE, "model=table", "trainer.max_epochs=3", RATES]
    assert len(load(train(compose("train", *longer), tmp_path)).curve) == 3
    assert Rates.began_at == 16
