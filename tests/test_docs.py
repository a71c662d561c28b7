import re
import shlex
import sys
from types import ModuleType

import nbformat
import pytest
from nbclient import NotebookClient

from lbo.cli.entry import _parser
from lbo.files import read_results
from tests.commands import apart
from tests.conftest import ROOT

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))
    exec("\n".join(blocks(page, "python")), vars(sys.modules["example"]))


@pytest.mark.parametrize("page", PAGES, ids=lambda p: p.name)
def test_commands_parse_and_links_lead_somewhere(page, compose):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for command, line in re.findall(r"(?:^|`)lbo (fit|train|evaluate) ([^`#\n]+)", text, re.M):
        words = [word.strip("'") for word in line.split()]
        if words[0] == "-m":  # A sweep: its first job must compose.
            compose(command, *(word if "[" in word else word.split(",")[0] for word in words[1:]))
        elif command != "fit":
            compose(command, *words)
        elif not words[0].startswith("-"):
            _parser().parse_args([command, *words])
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_a_block_a_loss_and_a_problem_from_outside_the_package(tmp_path):
    page = ROOT / "docs" / "extending.md"
    files = re.findall(r"```python\n# (\w+\.py)\n(.*?)```", page.read_text("utf-8"), re.DOTALL)
    assert len(files) == 3
    for name, code in files:
        assert len(code.splitlines()) < 40
        (tmp_path / name).write_text(code, "utf-8")
    (script,) = blocks(page, "sh")
    for line in script.replace("\\\n", " ").splitlines():
        done = apart(tmp_path, *shlex.split(line)[1:])
        assert done.returncode == 0, done.stderr
    learned, classical = read_results(tmp_path / "race" / "results.csv").itertuples()
    assert (learned.problem, learned.converged) == ("elastic", True)
    assert learned.peak_memory_mb > 0  # It ran in a worker of its own.
    assert learned.bound <= classical.objective
    assert learned.n_iter < classical.n_iter


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda p: p.stem)
def test_notebooks_are_clean_and_run(path):
    notebook = nbformat.read(path, as_version=4)
    assert not any(cell.get("outputs") for cell in notebook.cells)
    NotebookClient(notebook, timeout=300, resources={"metadata": {"path": path.parent}}).execute()
