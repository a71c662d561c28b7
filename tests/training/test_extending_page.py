"""docs/extending.md, followed as a reader would."""

import re
import shlex

from lbo.files import read_results
from tests.commands import apart
from tests.conftest import ROOT

PAGE = (ROOT / "docs" / "extending.md").read_text("utf-8")


def test_a_block_a_loss_and_a_problem_from_outside_the_package(tmp_path):
    files = re.findall(r"```python\n# (\w+\.py)\n(.*?)```", PAGE, re.DOTALL)
    assert len(files) == 3
    for name, code in files:
        assert len(code.splitlines()) < 40
        (tmp_path / name).write_text(code, "utf-8")
    (script,) = re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)
    for line in script.replace("\\\n", " ").splitlines():
        done = apart(tmp_path, *shlex.split(line)[1:])
        assert done.returncode == 0, done.stderr
    learned, classical = read_results(tmp_path / "race" / "results.csv").itertuples()
    assert (learned.problem, learned.converged) == ("elastic", True)
    assert learned.peak_memory_mb > 0  # It ran in a worker of its own.
    assert learned.bound <= classical.objective
    assert learned.n_iter < classical.n_iter
