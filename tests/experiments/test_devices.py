"""`lbo evaluate device=...`, on a fake device, and on a GPU if there is one."""

import pytest
import torch

import lbo
from lbo.experiments import devices
from lbo.experiments.evaluate import evaluate
from lbo.learned import LBO, Table, TianNetwork, UnrolledConfig, UnrolledNetwork
from tests.fake_device import fake_cuda
from tests.reference import correlation

SOLVERS = "solvers=[auto,lbo,lbo_untrained,anderson_admm,ladmm]"


def test_the_fake_device_refuses_what_cuda_refuses():
    with fake_cuda():
        A = torch.ones(2, 2).to("cuda")
        assert (2 * A).T.device.type == "cuda"
        with pytest.raises(RuntimeError, match="same device"):
            A + torch.eye(2)
        with pytest.raises(TypeError, match="numpy"):
            A[0].numpy()
        assert A.cpu().numpy().sum() == 4


def test_the_clock_is_read_only_when_the_device_is_idle(monkeypatch):
    with fake_cuda() as device:
        pending = []
        monkeypatch.setattr(devices, "perf_counter", lambda: pending.append(device.pending) or 0)
        A = torch.ones(2, device="cuda") + 1
        devices.timed(lambda: A + 1, "cuda")
    assert pending == [0, 0]


@pytest.mark.usefixtures("no_figures")
def test_an_evaluation_stays_on_the_device(compose, tmp_path):
    config = compose("evaluate", "experiment=smoke", SOLVERS, "device=cuda", "time_eigh=true")
    with fake_cuda():
        rows = evaluate(config, tmp_path).tables["results"]
    assert rows["converged"].all(), list(rows["message"].dropna())
    assert (rows["device"] == "cuda").all()
    assert rows["frobenius"].notna().all()
    # ADMM's X, Y, U and S alone are four matrices of 60² numbers.
    assert (rows["peak_device_memory_mb"][rows["solver"] == "ladmm"] > 4 * 8 * 60**2 / 1e6).all()
    assert "cuda: Fake" in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    "network",
    [
        UnrolledNetwork(),
        UnrolledNetwork(UnrolledConfig(schedule=Table(3, "diagonal", 12))),
        TianNetwork(),
    ],
    ids=["controller", "table", "tian"],
)
def test_no_network_mixes_devices(network):
    def twelve_stages(S):
        with pytest.warns(lbo.ConvergenceWarning, match="max_iter"):
            return lbo.solve(lbo.PrecisionProblem(S, 0.1), LBO(network), max_iter=12)

    S = correlation(12, 30)
    with fake_cuda():
        solution = twelve_stages(torch.tensor(S, device="cuda"))
        assert solution.matrix.device.type == "cuda"
    assert solution.gap == pytest.approx(twelve_stages(S).gap)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["device=mps"], "no float64"),
        (["device=gpu"], "Unknown device"),
        (["device=cuda", "solver=peers", "solvers=[sklearn]"], "only on the CPU"),
        (["device=cuda", "experiment=batches"], "does not use device"),
    ],
)
def test_a_device_that_cannot_be_used_is_refused(overrides, message, compose, tmp_path):
    config = compose("evaluate", *overrides)
    with fake_cuda(), pytest.raises(ValueError, match=message):
        evaluate(config, tmp_path)


@pytest.mark.skipif(not torch.cuda.is_available(), reason="There is no GPU.")
def test_an_evaluation_on_a_gpu(compose, tmp_path):
    config = compose("evaluate", "experiment=smoke", SOLVERS, "device=cuda", "isolate=true")
    rows = evaluate(config, tmp_path).tables["results"]
    assert rows["converged"].all()
    assert (rows["peak_device_memory_mb"] > 0).all()
