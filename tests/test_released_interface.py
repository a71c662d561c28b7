"""What releases 0.1 and 0.2 promised is still there. The fixtures were recorded from them.

They promised the public packages' `__all__`, the paths in their docs and configs, the flags and the
config keys, which training/test_names.py checks. Where else a name was defined is not pinned.
"""

import inspect
import json
from importlib import import_module
from importlib.metadata import version
from pkgutil import resolve_name

import numpy as np
import pytest

import lbo
from lbo.cli import main
from lbo.released import modules
from lbo.solvers.driver import Budget, run
from tests import reference
from tests.conftest import ROOT

FOLDERS = {"0.1": ROOT / "tests/fixtures/version1", "0.2": ROOT / "tests/fixtures/version2"}


def recorded(name):
    return {
        release: json.loads((folder / name).read_text("utf-8"))
        for release, folder in FOLDERS.items()
    }


INTERFACES = recorded("interface.json")

each_release = pytest.mark.parametrize("released", INTERFACES.values(), ids=list(INTERFACES))


@each_release
def test_every_documented_path_leads_somewhere(released):
    for path in released["documented"]:
        resolve_name(path)


def test_every_alias_leads_somewhere():
    for path in (*modules.MOVED_PACKAGES, *modules.MOVED, *modules.MOVED_NAMES):
        resolve_name(path)


def test_a_name_that_no_release_had_is_still_missing():
    with pytest.raises(ModuleNotFoundError):
        import_module("lbo.learned.metric.nothing")
    assert not hasattr(lbo.learned, "nothing")


def test_the_subpackages_are_still_public():
    assert {"datasets", "files", "learned", "problems", "solvers"} <= set(lbo.__all__)


@pytest.mark.parametrize(
    ("release", "path"),
    [(release, path) for release, released in INTERFACES.items() for path in released["names"]],
)
def test_a_public_name_keeps_its_parameters_and_members(release, path):
    package, _, name = path.rpartition(".")
    offered, released = getattr(import_module(package), name), INTERFACES[release]["names"][path]
    assert name in import_module(package).__all__
    assert [member for member in released.get("members", []) if not hasattr(offered, member)] == []
    positional, keywords = released.get("positional", []), released.get("keywords", [])
    if positional or keywords:
        signature = inspect.signature(offered)
        bound = signature.bind(*positional, **{keyword: keyword for keyword in keywords})
        assert all(parameter == value for parameter, value in bound.arguments.items())


@each_release
def test_every_solver_keeps_its_name(released):
    for kind, names in released["solvers"].items():
        assert set(names) <= set(lbo.dispatch.solver_names(lbo.registry.problems[kind]))


@each_release
def test_every_flag_is_still_offered(released, capsys):
    with pytest.raises(SystemExit):
        main(["fit", "--help"])
    words = capsys.readouterr().out.replace(",", " ").split()
    assert set(released["flags"]) <= set(words)


@each_release
def test_a_fit_still_runs_from_a_dictionary_of_flags(released, frame, tmp_path, monkeypatch):
    from lbo.analysis.flags import estimator_for, penalty_choice

    from lbo.analysis import run

    monkeypatch.chdir(tmp_path)
    frame.to_csv("table.csv", index=False)
    defaults = released["parsed_flags"]
    assert estimator_for(defaults, penalty_choice(defaults)).criterion == "ebic"
    options = defaults | {"alpha": "0.2", "out": "out"}
    expected = estimator_for(options, penalty_choice(options)).fit(frame)
    for table in [], [lbo.files.read_table("table.csv")]:
        assert run(options, *table) is True
        summary = lbo.files.read_summary("out/summary.json")
        assert (summary["alpha"], summary["n_edges"]) == (0.2, len(expected.edges_))


def test_the_version_flag_is_still_offered(capsys):
    with pytest.raises(SystemExit):
        main(["--version"])
    assert version("lbo") in capsys.readouterr().out


def test_the_shipped_solver_can_still_be_stepped_under_a_floor():
    problem = lbo.PrecisionProblem(reference.correlation(8, 30), 0.1, floor=0.8)
    stepped = run(problem, lbo.learned.LBO(), Budget(1e-8)).pair.matrix
    np.testing.assert_allclose(stepped, lbo.solve(problem, "admm", tol=1e-10).matrix, atol=1e-3)
    assert np.linalg.eigvalsh(stepped)[0] == pytest.approx(0.8, abs=1e-4)
