"""The networks' names and paths of earlier releases, as programs, configs and pickles hold them."""

import pickle
from pydoc import locate

import pytest

import lbo
from lbo.learned import DualAscentNetwork, EigenvalueLimitsNetwork, QuasiNewtonNetwork
from tests.conftest import ROOT
from tests.learned.test_runner import PROBLEMS


@pytest.mark.parametrize(
    ("name", "network"),
    [
        ("metric", DualAscentNetwork),
        ("secant", QuasiNewtonNetwork),
        ("spectral", EigenvalueLimitsNetwork),
    ],
)
def test_a_network_keeps_its_names(name, network):
    assert lbo.registry.architectures[name] is network
    assert lbo.registry.architectures.name_of(network) != name
    for module in ("lbo.learned", f"lbo.learned.{name}", f"lbo.learned.{name}.network"):
        assert locate(f"{module}.{name.title()}Network") is network
        assert locate(f"{module}.{name.title()}Config") is type(network().config)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("learned.estimation.PenaltyNetwork", "learned.penalty.PenaltyNetwork"),
        ("learned.estimation.prediction.Prediction", "learned.Prediction"),
        ("learned.penalty_network.PenaltyNetwork", "learned.penalty.PenaltyNetwork"),
        ("learned.secant.form.Form", "learned.networks.quasi_newton.composite.Composite"),
        ("learned.metric.settings.BACK_OFF", "learned.networks.bfgs.BACK_OFF"),
        ("learned.architecture.Stage", "learned.State"),
        ("released.hooks.SolverHooks", "solvers.Solver"),
        ("training.greedy.GreedyTask", "training.dual_gain.DualGainTask"),
        ("experiments.studies.metric.blocks", "experiments.studies.learning.blocks"),
    ],
)
def test_a_moved_name_is_found(old, new):
    assert locate(f"lbo.{old}") is locate(f"lbo.{new}") is not None


def test_a_moved_package_is_still_an_attribute(monkeypatch):
    monkeypatch.delitem(vars(lbo.learned), "estimation", raising=False)
    assert lbo.learned.estimation.Prediction is lbo.learned.Prediction


def test_pickled_solvers_take_the_stages_that_they_did():
    """The fixture holds, by kind of problem, an `LBO` with a small network and its stage count."""
    stored = pickle.loads((ROOT / "tests/fixtures/version2/solvers.pickle").read_bytes())
    assert len(stored) == 3
    for kind, (solver, stages) in stored.items():
        assert lbo.solve(PROBLEMS[kind], solver).n_stages == stages
