"""What release 0.1 offered is still there. The fixture was recorded from that release."""

import inspect
import json
from importlib import import_module
from importlib.metadata import version

import numpy as np
import pytest
from omegaconf import OmegaConf

import lbo
from lbo.cli import main
from lbo.solvers.driver import Budget, run
from tests import reference
from tests.conftest import ROOT

RELEASED = json.loads((ROOT / "tests/fixtures/version1/interface.json").read_text("utf-8"))
# For each command, its keys; for each choice of a group, those that it added.
CONFIG_KEYS = json.loads((ROOT / "tests/fixtures/version1/config_keys.json").read_text("utf-8"))


def test_every_module_path_imports():
    modules = {name: import_module(name) for name in RELEASED["modules"]}
    assert modules["lbo.solvers.admm"].ADMM is lbo.solvers.ADMM
    assert modules["lbo.paths"].solve_path is lbo.solve_path
    assert modules["lbo.problems.base"].SpectralProblem is lbo.problems.SpectralProblem
    assert modules["lbo.analysis"].run is modules["lbo.analysis.command"].run


def test_the_subpackages_are_still_public():
    assert {"datasets", "files", "learned", "problems", "solvers"} <= set(lbo.__all__)


@pytest.mark.parametrize("path", RELEASED["names"])
def test_a_public_name_keeps_its_parameters_and_members(path):
    package, _, name = path.rpartition(".")
    offered, released = getattr(import_module(package), name), RELEASED["names"][path]
    assert name in import_module(package).__all__
    assert [member for member in released.get("members", []) if not hasattr(offered, member)] == []
    positional, keywords = released.get("positional", []), released.get("keywords", [])
    if positional or keywords:
        signature = inspect.signature(offered)
        bound = signature.bind(*positional, **{keyword: keyword for keyword in keywords})
        assert all(parameter == value for parameter, value in bound.arguments.items())


def test_every_solver_keeps_its_name():
    for kind, names in RELEASED["solvers"].items():
        assert set(names) <= set(lbo.dispatch.solver_names(lbo.registry.problems[kind]))


def test_every_flag_is_still_offered(capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(RELEASED["flags"]) <= set(words)


def test_the_version_flag_is_still_offered(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert version("lbo") in capsys.readouterr().out


def test_the_shipped_solver_can_still_be_stepped_under_a_floor():
    problem = lbo.PrecisionProblem(reference.correlation(8, 30), 0.1, floor=0.8)
    stepped = run(problem, lbo.learned.LBO(), Budget(1e-8)).pair.matrix
    np.testing.assert_allclose(stepped, lbo.solve(problem, "admm", tol=1e-10).matrix, atol=1e-3)
    assert np.linalg.eigvalsh(stepped)[0] == pytest.approx(0.8, abs=1e-4)


@pytest.mark.parametrize("line", CONFIG_KEYS)
def test_every_config_key_can_still_be_set(line, compose):
    config, absent = OmegaConf.to_container(compose(*line.split())), []
    for key in CONFIG_KEYS[line]:
        node = config
        for part in key.split("."):
            node = node.get(part, KeyError) if isinstance(node, dict) else KeyError
        absent += [key] if node is KeyError else []
    assert absent == []
