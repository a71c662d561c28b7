"""A run validates its start, and delivers the weights that validated best."""

import pandas as pd
import pytest
import torch

from lbo.learned import load
from lbo.training.losses import LogGap, Window
from lbo.training.train import train
from tests.commands import SMOKE, here

PLUGINS = "tests.training.plugins"
TINY = [
    *SMOKE,
    "~model.network",
    f"+model.network={{_target_:{PLUGINS}.Tiny,rho:{{_target_:{PLUGINS}.Rho}}}}",
    "model.optimisation.learning_rate=0.05",
]


def spoiled(*epochs):
    return f"+callbacks.spoil={{_target_:{PLUGINS}.Spoil,epochs:[{','.join(map(str, epochs))}]}}"


def log_rho(path):
    return load(path).network.part.logs.item()


def test_the_start_is_the_score_of_the_untrained_network(compose, tmp_path, capsys):
    still = train(compose("train", *TINY, "model.optimisation.learning_rate=1e-12"), tmp_path / "a")
    untrained = load(still).curve[0]["val/log10_gap"]
    capsys.readouterr()
    curve = load(train(compose("train", *TINY), tmp_path / "b")).curve
    assert curve[0]["start/log10_gap"] == pytest.approx(untrained)
    assert curve[0]["val/log10_gap"] < untrained
    said = capsys.readouterr()
    assert f"is {untrained:.3f} before the first update" in said.out
    assert "warning" not in said.err
    logged = pd.read_csv(next((tmp_path / "b").rglob("metrics.csv"))).iloc[0]
    assert (logged["step"], logged["start/log10_gap"]) == (0, pytest.approx(untrained))


def test_the_best_epoch_is_kept_also_across_a_resume(compose, tmp_path):
    first = log_rho(train(compose("train", *TINY, "trainer.max_epochs=1"), tmp_path))
    weights = train(compose("train", *TINY, "trainer.max_epochs=3", spoiled(2, 3)), tmp_path)
    assert log_rho(weights) == log_rho(tmp_path / "checkpoints" / "best.safetensors") == first != 0
    assert log_rho(tmp_path / "checkpoints" / "last.ckpt") == 3
    assert [epoch["kept"] for epoch in load(weights).curve] == [1, 0, 0]


def test_training_that_only_harms_keeps_the_start_and_warns(tmp_path):
    done = here(tmp_path, "train", *TINY, spoiled(1, 2), "hydra.run.dir=.")
    assert (done.returncode, "did not improve" in done.stderr) == (0, True)
    assert log_rho(tmp_path / "weights.safetensors") == 0


def test_a_start_that_leaves_nothing_to_gain_is_named(compose, tmp_path, capsys):
    train(compose("train", *TINY, "model.optimisation.target=100"), tmp_path)
    assert "already reaches model.optimisation.target" in capsys.readouterr().err


def test_a_loss_that_counts_stages_keeps_the_epoch_with_the_fewest(compose, tmp_path, capsys):
    train(compose("train", *SMOKE, "problem=covariance", "model=eigenvalue_limits"), tmp_path)
    assert "val/log2_stages was" in capsys.readouterr().out


def test_training_after_the_last_validation_is_not_thrown_away(compose, tmp_path, capsys):
    weights = train(compose("train", *TINY, "+trainer.check_val_every_n_epoch=3"), tmp_path)
    assert log_rho(weights) == log_rho(tmp_path / "checkpoints" / "last.ckpt") != 0
    assert "not validated" in capsys.readouterr().out


@pytest.mark.parametrize(("power", "expected"), [(0, -2), (1, -14 / 6), (2, -36 / 14)])
def test_the_log_gap_weighs_stage_k_by_a_power_of_k(power, expected):
    gaps = torch.tensor([[-1.0], [-2.0], [-3.0]]).exp()
    assert LogGap(power)(Window(None, [], gaps, 1e-13)).item() == pytest.approx(expected)
