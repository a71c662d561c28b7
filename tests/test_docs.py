import re
import shlex
import shutil
import sys
from types import ModuleType

import nbformat
import pytest
from nbclient import NotebookClient

from lbo.cli.entry import _parser
from lbo.files import read_results
from tests.commands import apart, here
from tests.conftest import ROOT

DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.rglob("*.md"))]
# Their Python reads what their commands wrote.
TUTORIALS = [DOCS / "analysts" / "first-network.md", DOCS / "researchers" / "first-solver.md"]
SHORTENED = {
    "train": ["data.sizes=[16]", "data.entries=256", "data.train_batches=2"],
    "evaluate": ["only=grid", "tolerances=[]"],
}
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL)


def short_name(page):
    return page.relative_to(ROOT).as_posix()


def links(page):
    """The file that each local link leads to, and its anchor if it has one."""
    found = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text("utf-8"))
    return [((page.parent / (file or page.name)).resolve(), anchor) for file, anchor in found]


def anchors(page):
    """Those that GitHub makes of the headings."""
    prose = re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)
    headings = re.findall(r"^#+ (.*)", prose, re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


def run_python(page, folder, monkeypatch):
    monkeypatch.chdir(folder)
    monkeypatch.setitem(sys.modules, "example", ModuleType("example"))
    exec("\n".join(blocks(page, "python")), vars(sys.modules["example"]))


@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "python") and p not in TUTORIALS], ids=short_name
)
def test_python_examples_run(page, tmp_path, monkeypatch):
    run_python(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", TUTORIALS, ids=short_name)
def test_a_tutorial_runs_from_start_to_end(page, tmp_path, monkeypatch):
    shutil.copytree(ROOT / "data", tmp_path / "data")
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        _, command, *words = shlex.split(line)
        done = here(tmp_path, command, *words, *SHORTENED.get(command, []))
        assert done.returncode == 0, done.stderr
    run_python(page, tmp_path, monkeypatch)


@pytest.mark.parametrize("page", PAGES, ids=short_name)
def test_commands_parse(page, compose):
    text = page.read_text("utf-8").replace("\\\n", " ")
    for command, line in re.findall(r"(?:^|`)lbo (fit|train|evaluate) ([^`#\n]+)", text, re.M):
        words = [word.strip("'") for word in line.split()]
        if words[0] == "-m":  # A sweep: its first job must compose.
            compose(command, *(word if "[" in word else word.split(",")[0] for word in words[1:]))
        elif command != "fit":
            compose(command, *words)
        elif not words[0].startswith("-"):
            _parser().parse_args([command, *words])


@pytest.mark.parametrize("page", PAGES, ids=short_name)
def test_links_lead_somewhere(page):
    for file, anchor in links(page):
        assert file.exists(), file
        assert not anchor or anchor in anchors(file), (file, anchor)


def test_the_readme_lists_every_page_and_some_page_every_file_of_results():
    readme, *pages = PAGES
    assert set(pages) <= {file for file, _ in links(readme)}
    assert set(DOCS.glob("results/*")) <= {file for page in pages for file, _ in links(page)}


def test_a_block_a_loss_and_a_problem_from_outside_the_package(tmp_path):
    page = DOCS / "researchers" / "extending.md"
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
