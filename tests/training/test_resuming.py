"""A checkpoint resumes if it is of the same run, whichever release wrote it.

`halfway/` holds checkpoints of release 4142161 after the first of two epochs. Its `runs.json` has
the command of each, and the scores with which that release ended the run.
"""

import json
import shutil

import pytest
import torch

from lbo.learned import load
from lbo.training.train import train
from tests.commands import SMOKE, here
from tests.conftest import ROOT

HALFWAY = ROOT / "tests" / "fixtures" / "version2" / "halfway"
RUNS = json.loads((HALFWAY / "runs.json").read_text("utf-8"))


def place(name, folder, change=lambda config: None):
    """Put a released checkpoint where a run looks, with its config changed. Returns its command."""
    checkpoint = torch.load(HALFWAY / f"{name}.ckpt", weights_only=True)
    change(checkpoint["lbo"]["training"])
    (folder / "checkpoints").mkdir()
    torch.save(checkpoint, folder / "checkpoints" / "last.ckpt")
    return [*RUNS[name]["command"].split(), SMOKE[1]]


@pytest.mark.parametrize("name", RUNS)
def test_the_command_of_a_released_checkpoint_ends_as_that_release_did(name, tmp_path):
    done = here(tmp_path, "train", *place(name, tmp_path), "hydra.run.dir=.")
    assert done.returncode == 0, done.stderr
    assert "Resuming from" in done.stdout
    first, last = load(tmp_path / "weights.safetensors").curve
    assert first.items() >= load(HALFWAY / f"{name}.ckpt").curve[0].items()
    expected = RUNS[name]["last_epoch"]
    # That release itself ends the run `secant` 1.3e-3 apart on two processors.
    tolerance = 3e-3 if name == "secant" else 1e-4
    assert {key: last[key] for key in expected} == pytest.approx(expected, abs=tolerance)


def test_a_changed_default_comes_from_the_checkpoint_each_time_and_is_named(tmp_path):
    def older(config):
        config["model"]["optimisation"]["clip"] = 0.7

    command = ["train", *place("tian", tmp_path, older), "hydra.run.dir=."]
    for epochs in (2, 3):
        done = here(tmp_path, *command, f"trainer.max_epochs={epochs}")
        assert "keeps its own settings" in done.stdout, done.stderr
        trained = load(tmp_path / "weights.safetensors")
        assert trained.training["model"]["optimisation"]["clip"] == 0.7
        assert trained.training["loss"] == {"_target_": "lbo.training.losses.Gap"}
        assert len(trained.curve) == epochs


@pytest.mark.parametrize(
    ("name", "change", "named"),
    [
        ("tian", "model.network.stages=4", "model.network.stages=3"),
        ("tian", "model.optimisation.learning_rate=0.3", "learning_rate=0.02"),
        ("tian", "loss=log_gap_k2", "loss._target_=lbo.training.losses.Gap"),
        ("tian", "data=banded", "another data"),
        ("tian", "model=scalar", "another model"),
        ("spectral", "loss=stage_count", "another loss"),
        ("default", "model=diagonal", "model.network.schedule=entrywise"),
        ("default", "+problem.floor=0.1", "problem.floor=None"),
    ],
)
def test_a_setting_that_the_user_changed_is_refused(name, change, named, tmp_path):
    done = here(tmp_path, "train", *place(name, tmp_path), change, "hydra.run.dir=.")
    assert (done.returncode, named in done.stderr) == (1, True), done.stderr


def test_a_change_that_was_not_typed_is_refused_too(compose, tmp_path):
    config = compose("train", *place("tian", tmp_path))
    config.model.optimisation.clip = 0.3
    with pytest.raises(ValueError, match="model.optimisation.clip=1.0"):
        train(config, tmp_path)


def test_a_moved_class_and_a_new_field_change_nothing(compose, tmp_path):
    def older(config):
        config["data"]["_target_"] = "lbo.experiments.data.ProblemData"
        del config["data"]["groups"], config["data"]["penalties"]["binding"]
        del config["model"]["optimisation"]["clip"]

    spelled_out = ["loss=log_gap", "+loss.power=1", "+scheduler.warmup=0.02"]
    config = compose("train", *place("default", tmp_path, older), *spelled_out)
    assert len(load(train(config, tmp_path)).curve) == 2


def test_a_class_that_only_the_checkpoint_names_is_not_built(compose, tmp_path):
    def other(config):
        config["loss"] = {"_target_": "tests.training.plugins.Poisoned", "every": 9}

    with pytest.raises(ValueError, match="another loss"):
        train(compose("train", *place("tian", tmp_path, other)), tmp_path)


def test_a_finished_run_of_a_release_gives_its_weights_again(compose, tmp_path):
    (tmp_path / "checkpoints").mkdir()
    shutil.copy(HALFWAY / "penalty.ckpt", tmp_path / "checkpoints" / "last.ckpt")
    command = [*RUNS["penalty"]["command"].split(), "trainer.max_epochs=1"]
    written = load(train(compose("train", *command), tmp_path)).network.state_dict()
    torch.testing.assert_close(written, load(HALFWAY / "penalty.ckpt").network.state_dict())
