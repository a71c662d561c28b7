import json
from pathlib import Path

import pytest
import torch
from safetensors.torch import save

from lbo.learned import (
    LBO,
    AndersonMixing,
    NeuralEta,
    Table,
    UnrolledConfig,
    UnrolledNetwork,
    load,
    storage,
)


@pytest.fixture
def trained():
    network = UnrolledNetwork(UnrolledConfig(schedule="diagonal", hidden=5))
    return storage.Trained(network, "precision", {"seed": 3}, [{"val/log10_gap": -2.0}])


def test_weights_come_back_whole(trained, tmp_path):
    (tmp_path / "w.safetensors").write_bytes(trained.to_bytes())
    loaded = load(tmp_path / "w.safetensors")
    assert loaded.header() == trained.header()
    torch.testing.assert_close(loaded.network.state_dict(), trained.network.state_dict())


@pytest.mark.parametrize(
    "path", sorted(storage.SHIPPED.glob("*.safetensors")), ids=lambda p: p.stem
)
def test_shipped_weights_record_what_made_them(path):
    shipped = load(path)
    assert path.stem.startswith(shipped.problem)
    assert shipped.role in path.stem.replace("tian", "solver")
    assert shipped.training["problem"]["kind"] == shipped.problem
    assert shipped.training["data"]["source"]["families"]


@pytest.mark.parametrize("name", ["w.safetensors", "w.ckpt"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_file_is_named(trained, tmp_path, name, kept):
    path = tmp_path / name
    path.write_bytes(trained.to_bytes())
    if name.endswith("ckpt"):
        torch.save({"lbo": trained.header(), "state_dict": trained.network.state_dict()}, path)
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    with pytest.raises(ValueError, match="truncated"):
        load(path)


def test_a_newer_format_asks_for_an_upgrade(tmp_path):
    header = json.dumps({"format_version": storage.FORMAT_VERSION + 1})
    (tmp_path / "w.safetensors").write_bytes(save({"w": torch.ones(1)}, metadata={"lbo": header}))
    with pytest.raises(ValueError, match="Upgrade lbo"):
        load(tmp_path / "w.safetensors")


def test_loading_a_checkpoint_runs_no_code(tmp_path):
    class Touch:
        def __reduce__(self):
            return Path.touch, (tmp_path / "ran",)

    torch.save({"lbo": Touch()}, tmp_path / "w.ckpt")
    with pytest.raises(ValueError, match="not a file that lbo train wrote"):
        load(tmp_path / "w.ckpt")
    assert not (tmp_path / "ran").exists()


def test_an_unknown_part_says_what_to_import_and_imports_nothing(tmp_path, monkeypatch):
    (tmp_path / "their_blocks.py").write_text("raise SystemExit('imported')")
    monkeypatch.syspath_prepend(tmp_path)
    network = UnrolledNetwork(UnrolledConfig(eta=NeuralEta(3)))
    header = storage.Trained(network, "precision", {}).header()
    header["network"]["settings"]["eta"] |= {"architecture": "theirs", "module": "their_blocks"}
    (tmp_path / "w.safetensors").write_bytes(
        save({"w": torch.ones(1)}, metadata={"lbo": json.dumps(header)})
    )
    with pytest.raises(
        ValueError, match="Unknown architecture 'theirs'.*import their_blocks first"
    ):
        load(tmp_path / "w.safetensors")


def test_parts_that_were_built_in_python_come_back(tmp_path):
    parts = {"schedule": Table(4, "diagonal", 6), "eta": NeuralEta(3), "mixing": AndersonMixing(2)}
    network = UnrolledNetwork(UnrolledConfig(**parts))
    (tmp_path / "w.safetensors").write_bytes(storage.Trained(network, "precision", {}).to_bytes())
    loaded = load(tmp_path / "w.safetensors").network
    assert (loaded.controller.variables, loaded.eta.hidden, loaded.mixing.depth) == (6, 3, 2)
    torch.testing.assert_close(loaded.state_dict(), network.state_dict())


def test_the_wrong_file_is_named():
    with pytest.raises(ValueError, match="no file"):
        LBO("nowhere.safetensors")
    with pytest.raises(ValueError, match="holds a penalty network"):
        LBO(storage.shipped_path("precision", "penalty"))
