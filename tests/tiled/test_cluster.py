"""A real LocalCluster of two worker processes, on loopback."""

import json
import time
from types import SimpleNamespace

import dask
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import lbo
from lbo import workers
from lbo.cli import main
from lbo.inputs.tiled import screening, tables
from tests.tiled.tables import table

# Dask's own threads warn of their sockets and of the worker that is killed.
pytestmark = pytest.mark.filterwarnings("default", "ignore:The chosen alpha")

X = np.hstack([table("chain", size, seed=k) for k, size in enumerate([3, 3, 70, 80])])


@pytest.fixture(scope="module")
def client():
    settings = {"host": "127.0.0.1", "dashboard_address": None, "memory_limit": None}
    with (
        dask.config.set({"distributed.scheduler.active-memory-manager.interval": "20ms"}),
        LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def traffic(client, monkeypatch):
    """What was scattered, and the functions that were submitted."""
    sent, submitted, scatter, submit = [], [], client.scatter, client.submit

    def scattering(parcel, **settings):
        sent.append(parcel.content)
        return scatter(parcel, **settings)

    def submitting(wrapper, function, *arguments, **settings):
        submitted.append(function)
        return submit(wrapper, function, *arguments, **settings)

    monkeypatch.setattr(client, "scatter", scattering)
    monkeypatch.setattr(client, "submit", submitting)
    monkeypatch.setattr(screening, "TILE", 64)
    return sent, submitted


@pytest.mark.parametrize("sparse", [True, False])
def test_folds_and_resamples_give_the_same_answers_there(client, traffic, sparse):
    def fitted():
        model = lbo.GraphicalLassoCV(alphas=[0.4, 0.3], cv=2, sparse=sparse).fit(X)
        return model.cv_results_["mean_test_score"], lbo.bootstrap(model, X, 3).strengths

    expected, (sent, submitted) = fitted(), traffic
    assert not submitted
    with lbo.cluster(client):
        found = fitted()
    for there, here in zip(found, expected, strict=True):
        np.testing.assert_allclose(there, here, rtol=1e-6, atol=1e-6)
    assert len(submitted) >= 2 * 2 + 3
    assert sum(isinstance(value, tables.SampleTable) for value in sent) == sparse
    assert sparse or len(sent) == 2


def test_the_command_takes_an_address(client, tmp_path):
    pd.DataFrame(X[:, :20]).add_prefix("v").to_csv(tmp_path / "X.csv", index=False)
    command = ["fit", str(tmp_path / "X.csv"), "--sparse", "--out", str(tmp_path / "out")]
    before = client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks)
    assert main([*command, "--scheduler", client.scheduler.address]) == 0
    assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > before
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["converged"]


def test_every_worker_keeps_the_samples_and_dask_knows_their_size(client):
    problem = lbo.PrecisionProblem.from_samples(X, 0.4)
    with lbo.cluster(client):
        lbo.solve(problem)
        time.sleep(0.3)  # Many rounds of the memory manager, if it runs.
        held = client.run(lambda dask_worker: dask_worker.state.nbytes)
        copies = [len(holders) for holders in client.who_has().values()]
    assert set(copies) == {2}
    assert all(X.nbytes < size < 2 * X.nbytes for size in held.values())
    assert client.amm.running()


def test_a_parcel_weighs_each_array_once_wherever_it_lies():
    parcel = workers._Parcel([SimpleNamespace(rows=X), lambda rows=X: rows])
    assert dask.sizeof.sizeof(parcel) == pytest.approx(X.nbytes, rel=0.05)


def test_a_worker_killed_midway_costs_only_time(client, traffic, monkeypatch):
    monkeypatch.setattr(screening, "TILE", 16)
    expected = lbo.solve(lbo.PrecisionProblem.from_samples(X, 0.3))
    (_, submitted), submit = traffic, client.submit
    victim = next(iter(client.run(lambda: psutil.Process().pid).values()))

    def submit_and_kill(*arguments, **settings):
        if len(submitted) == 20:
            psutil.Process(victim).kill()
        return submit(*arguments, **settings)

    monkeypatch.setattr(client, "submit", submit_and_kill)
    with lbo.cluster(client):
        solution = lbo.solve(lbo.PrecisionProblem.from_samples(X, 0.3))
    assert not psutil.pid_exists(victim)
    assert solution.converged
    np.testing.assert_allclose(solution.matrix.toarray(), expected.matrix.toarray(), atol=1e-8)


def test_data_that_the_cluster_lost_is_sent_again(client, traffic):
    problem, (sent, _) = lbo.PrecisionProblem.from_samples(X, 0.4), traffic
    with lbo.cluster(client):
        lbo.solve(problem)
        for pid in client.run(lambda: psutil.Process().pid).values():
            psutil.Process(pid).kill()
        assert lbo.solve(problem.at(0.3)).converged
    assert sum(isinstance(value, tables.SampleTable) for value in sent) >= 2


def test_a_cluster_that_gets_no_work_draws_a_warning(client):
    with pytest.warns(UserWarning, match="got no work"), lbo.cluster(client):
        lbo.GraphicalLasso(0.3).fit(X[:, :10])


def test_what_is_no_client_is_refused():
    with pytest.raises(ValueError, match="Dask Client or an address"), lbo.cluster(3):
        pass
