"""The examples in the manuals of releases 0.1 and 0.2 still run. Never edit those fixtures."""

import shlex
import shutil
import sys
from types import ModuleType

import pytest

from lbo import registry
from lbo.files import read_results
from tests.commands import here
from tests.conftest import ROOT

FIXTURES = ROOT / "tests" / "fixtures"
PROGRAMS = sorted(FIXTURES.glob("version*/programs/*.py"))
EXTENSION = FIXTURES / "version2" / "extension"


@pytest.fixture(autouse=True)
def own_registries(monkeypatch):
    """Today's manual registers some of the same names, and no other test may meet these."""
    for names in (registry.problems, registry.solvers, registry.architectures):
        entries = {name: names[name] for name in names if name not in ("shifted_prox", "elastic")}
        monkeypatch.setattr(names, "_entries", entries)


@pytest.mark.parametrize("path", PROGRAMS, ids=lambda path: f"{path.parts[-3]}-{path.stem}")
def test_a_program_runs(path, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))
    exec(compile(path.read_text("utf-8"), path, "exec"), vars(sys.modules["example"]))


def test_a_block_a_loss_and_a_problem_train_and_solve(tmp_path):
    shutil.copytree(EXTENSION, tmp_path, dirs_exist_ok=True)
    train, evaluate = (EXTENSION / "commands.sh").read_text().replace("\\\n", " ").splitlines()
    for line in (f"{train} data.train_batches=2", f"{evaluate} isolate=false tolerances=[]"):
        done = here(tmp_path, *shlex.split(line)[1:])
        assert done.returncode == 0, done.stderr
    rows = read_results(tmp_path / "race" / "results.csv")
    assert list(rows["problem"]) == ["elastic", "elastic"]
    assert rows["converged"].all()
