import json
from pathlib import Path

import pytest
import torch
from safetensors.torch import save

from lbo.learned import LBO, UnrolledConfig, UnrolledNetwork, load, storage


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
    assert path.stem == f"{shipped.problem}_{shipped.role}"
    assert shipped.training["problem"]["kind"] == shipped.problem
    assert shipped.role == "penalty" or max(shipped.training["data"]["sizes"]) <= 256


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
    (tmp_path / "w.safetensors").write_bytes(save({}, metadata={"lbo": header}))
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


def test_the_wrong_file_is_named():
    with pytest.raises(ValueError, match="no file"):
        LBO("nowhere.safetensors")
    with pytest.raises(ValueError, match="holds a penalty network"):
        LBO(storage.shipped_path("precision", "penalty"))
