"""The names of models, experiments and other choices, and the defaults that come with them."""

import json
import subprocess
import sys

import pytest
from omegaconf import OmegaConf
from torch.nn.utils import parameters_to_vector

from lbo.learned import load, storage
from lbo.training.assembly import starting_point
from lbo.training.config import checked, locate, packaged
from lbo.training.networks import first_network
from lbo.training.resuming import resumed
from lbo.training.train import train
from tests.commands import SMOKE, here
from tests.conftest import ROOT

PLUGINS = "tests.training.plugins"
# What release 4142161 composed: each command's config, and the sections that each choice changed.
RELEASED = json.loads((ROOT / "tests/fixtures/version2/configs.json").read_text("utf-8"))
# By release: for each command, its keys; for each choice of a group, those that it added.
CONFIG_KEYS = [
    json.loads((ROOT / "tests/fixtures" / release / "config_keys.json").read_text("utf-8"))
    for release in ("version1", "version2")
]
# The paper's network has new defaults.
CHANGED = ("model=tian", "experiment=tian_training", "experiment=tian_instance")
CHANGED += ("experiment=tian_network",)
SHIPPED = sorted(storage.SHIPPED.glob("*.safetensors"))


def lost(released, current, key=""):
    """The keys that no longer have their released value. A class may have moved."""
    if isinstance(released, dict) and isinstance(current, dict):
        pairs = ((name, value, current.get(name, KeyError)) for name, value in released.items())
        return [path for name, *values in pairs for path in lost(*values, f"{key}.{name}")]
    if released != current and key.endswith("_target_") and isinstance(current, str):
        return [] if locate(released) is locate(current) else [key]
    return [] if released == current else [key]


@pytest.mark.parametrize("line", [line for line in RELEASED if not line.endswith(CHANGED)])
def test_a_released_choice_composes_what_it_did(line, compose):
    released = RELEASED[line.split()[0]] | RELEASED[line]
    current = OmegaConf.to_container(compose(*line.split()))
    if line == "evaluate experiment=peers":  # It has one more peer.
        current["solvers"].remove("r_glassofast")
        current["best_of"]["fastest_certified_peer"].remove("r_glassofast")
    # A run now validates its start.
    assert set(lost(released, current)) <= {".trainer.num_sanity_val_steps"}
    if "model" in released:
        assert lost(current["model"], released["model"]) == []


@pytest.mark.parametrize("line", sorted(set().union(*CONFIG_KEYS)))
def test_every_config_key_can_still_be_set(line, compose):
    config, absent = OmegaConf.to_container(compose(*line.split())), []
    for key in (key for keys in CONFIG_KEYS for key in keys.get(line, [])):
        node = config
        for part in key.split("."):
            node = node.get(part, KeyError) if isinstance(node, dict) else KeyError
        absent += [key] if node is KeyError else []
    assert absent == []


def test_a_released_experiment_keeps_its_name_with_the_folder(compose):
    assert compose("train", "experiment=training/precision_solver").model.network.eta is False


@pytest.mark.parametrize("path", SHIPPED, ids=lambda path: path.stem)
def test_shipped_weights_come_from_a_whole_run_of_the_recipe_of_their_name(path, compose):
    recipe, shipped = compose("train", f"experiment=shipped_{path.stem}"), load(path)
    assert recipe.problem.kind == shipped.problem
    assert locate(recipe.model.network._target_) is type(shipped.network)
    assert recipe.data.sizes == shipped.training["data"]["sizes"]
    assert len(shipped.curve) == recipe.trainer.max_epochs
    fresh = starting_point(checked(recipe, "train"), recipe)
    # A run resumes only from its own settings, and keeps them where a default has changed.
    assert resumed(fresh, recipe, path).training == fresh.training


def test_hydra_alone_composes_every_kind_of_name_and_other_applications_get_none(tmp_path):
    (tmp_path / "mine.yaml").write_text("experiment: 1\nmodel: 1\ndata: 1\n")
    program = f"""
import hydra
def composed(folder, name, *choices):
    with hydra.initialize_config_dir(folder, version_base="1.3"):
        return hydra.compose(name, choices)
assert composed({str(tmp_path)!r}, "mine", "experiment=2").experiment == 2
conf = {str(ROOT / "conf")!r}
assert composed(conf, "train", "model=metric", "data=grid").model.network.rank == 32
assert composed(conf, "train", "experiment=training/precision_metric").model.network.rank == 32
assert composed(conf, "evaluate", "experiment=table1").cases
assert composed({str(tmp_path)!r}, "mine", "model=2", "data=3").data == 3
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.returncode == 0, done.stderr


def test_an_alias_leaves_what_the_user_stored_under_its_name():
    program = """
import hydra
from hydra.core.config_store import ConfigStore
ConfigStore.instance().store("table1", {"seed": 9}, group="experiment", package="_global_")
from lbo.training.config import CONFIG_PATH
with hydra.initialize_config_dir(CONFIG_PATH, version_base="1.3"):
    print(hydra.compose("train", ["experiment=table1"]).seed)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, cwd=ROOT)
    assert done.stdout.strip() == "9", done.stderr


def test_an_alias_gives_way_to_the_users_file_of_its_name(tmp_path, compose):
    (tmp_path / "experiment").mkdir()
    (tmp_path / "experiment" / "large.yaml").write_text("# @package _global_\nseed: 9\n")
    done = here(tmp_path, "train", "experiment=large", "--config-dir", ".", "--cfg", "job")
    assert "seed: 9" in done.stdout.splitlines(), done.stderr
    assert "study" in compose("evaluate", "experiment=large")


@pytest.mark.parametrize(
    ("choice", "loss"),
    [
        ("model=spectral problem=covariance", "StageCount"),
        ("init=shipped problem=covariance", "StageCount"),
        ("model=metric", "DualGain"),
        ("model=scalar", "LogGap"),
        ("model=penalty problem=covariance", "EstimationError"),
    ],
)
def test_a_run_takes_and_records_its_networks_own_loss(choice, loss, compose, tmp_path):
    brief = ["trainer.max_epochs=1", "data.train_batches=1", "data.validation_batches=1"]
    trained = load(train(compose("train", *SMOKE, *brief, *choice.split()), tmp_path))
    assert str(trained.training["loss"]["_target_"]).endswith(loss)


def test_a_new_target_gets_none_of_the_default_models_settings(tmp_path):
    mine = [f"model.network._target_={PLUGINS}.Tiny", f"+model.network.rho._target_={PLUGINS}.Rho"]
    run = ["train", *SMOKE, *mine, "trainer.max_epochs=1"]
    for folder, typed, stages in (("a", [], 20), ("b", ["model.network.stages=200"], 200)):
        done = here(tmp_path, *run, *typed, f"hydra.run.dir={folder}")
        assert done.returncode == 0, done.stderr
        assert load(tmp_path / folder / "weights.safetensors").network.config.stages == stages
    assert "no setting 'hidden'" in here(tmp_path, *run, "model.network.hidden=32").stderr


def test_init_shipped_takes_the_papers_network_for_its_model(compose, tmp_path, monkeypatch):
    first = train(compose("train", *SMOKE, "model=tian", "model.network.stages=3"), tmp_path / "a")
    first = first.rename(tmp_path / "precision_tian.safetensors")
    monkeypatch.setattr(storage, "SHIPPED", tmp_path)
    small = ["data.sizes=[16]", "data.entries=512", "data.train_batches=1", "trainer.max_epochs=1"]
    run = [*small, "data.validation_batches=2", SMOKE[1], "model=tian", "init=shipped"]
    tuned = load(train(compose("train", *run, "data=mix"), tmp_path / "b"))
    assert tuned.network.config == load(first).network.config
    assert tuned.training["model"]["optimisation"]["horizon"] == 3
    best = min(epoch["val/log10_gap"] for epoch in load(first).curve)
    assert tuned.curve[0]["start/log10_gap"] == pytest.approx(best)


def test_init_shipped_takes_the_ordered_penalty_for_its_model():
    model = {"role": "penalty", "network": packaged("model", "ordered_precision")["network"]}
    assert first_network(model, "precision", "shipped").ordered


def test_the_one_recipe_for_fine_tuning_serves_another_solver(compose, tmp_path, frame):
    frame.to_csv(tmp_path / "mine.csv", index=False)
    mine = [f"data.source.paths=[{tmp_path / 'mine.csv'}]", "data.sizes=[6]", "data.entries=72"]
    other = ["problem=covariance", "model=eigenvalue_limits", "+problem.floor=0.6"]
    brief = ["data.train_batches=2", "trainer.max_epochs=1", SMOKE[1]]
    train(compose("train", "experiment=finetune", *mine, *other, *brief), tmp_path)
    tuned, shipped = (
        parameters_to_vector(load(path).network.parameters())
        for path in (
            tmp_path / "checkpoints/last.ckpt",
            storage.shipped_path("covariance", "solver"),
        )
    )
    assert 0 < (tuned - shipped).norm() < 0.1 * shipped.norm()
