"""What TensorBoard and wandb are shown."""

import numpy as np
import pandas as pd
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lbo
from lbo.learned import load
from lbo.training.train import train
from tests.commands import SMOKE, apart

PICTURES = {"stages/gap", "stages/schedules"}


@pytest.mark.parametrize("model", ["scalar", "metric"])
def test_tensorboard_gets_pictures_that_do_not_disturb_the_run(model, compose, tmp_path):
    run = [*SMOKE, f"model={model}"]
    shown = train(compose("train", *run, "logger=tensorboard"), tmp_path)
    events = EventAccumulator(str(tmp_path / "logs" / "version_0")).Reload()
    assert {tag: len(events.Images(tag)) for tag in PICTURES} == dict.fromkeys(PICTURES, 3)
    plain = train(compose("train", *run), tmp_path / "plain")
    torch.testing.assert_close(load(shown).network.state_dict(), load(plain).network.state_dict())
    norms = pd.read_csv(next(tmp_path.rglob("metrics.csv")))["train/gradient_norm"].dropna()
    assert [event.value for event in events.Scalars("train/gradient_norm")] == pytest.approx(
        norms.tolist()
    )
    assert (len(norms), norms.max() > 0) == (8, True)


def test_the_picture_shows_the_gaps_of_the_trained_network_and_of_ladmm(
    compose, tmp_path, monkeypatch
):
    shown = {}
    monkeypatch.setattr(
        "lbo.training.dashboard.log_figures", lambda logger, figures, step: shown.update(figures)
    )
    one = ["data=instance", "data.p=12", "model=scalar", "model.optimisation.horizon=5"]
    train(compose("train", *one, "trainer.max_epochs=1", SMOKE[1], "logger=tensorboard"), tmp_path)
    S = lbo.datasets.sample("banded", 12, 500, 0).S
    problem = lbo.PrecisionProblem(S, 0.1).normalized()[0]
    last = lbo.learned.LBO(tmp_path / "checkpoints" / "last.ckpt")
    for line, solver in zip(shown["stages/gap"].axes[0].lines, ("ladmm", last), strict=True):
        with pytest.warns(lbo.ConvergenceWarning):
            gap = lbo.solve(problem, solver, tol=1e-14, max_iter=5).gap
        np.testing.assert_allclose(line.get_ydata().min(), gap, rtol=0.05)


def test_a_resumed_run_carries_on_the_same_wandb_run(tmp_path, monkeypatch):
    for name in ("WANDB_CACHE_DIR", "WANDB_DATA_DIR", "WANDB_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "state"))
    run = ["train", *SMOKE, "logger=wandb", "logger.mode=offline", "hydra.run.dir=run"]
    first, second = (apart(tmp_path, *run, f"trainer.max_epochs={n}") for n in (1, 2))
    assert ("Resuming" in first.stdout, "Resuming" in second.stdout) == (False, True), second.stderr
    logs = sorted(tmp_path.glob("run/wandb/offline-run-*/*.wandb"))
    assert logs[0].name == logs[1].name
    assert b"train/gradient_norm" in logs[1].read_bytes()
    pictures = logs[1].parent.glob("files/media/images/stages/*.png")
    assert {f"stages/{path.name.split('_')[0]}" for path in pictures} == PICTURES
