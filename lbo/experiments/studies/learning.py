"""What learning adds to a solver: block by block, and on a stream of one's own."""

import subprocess
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import gmean

from lbo.dispatch import solve
from lbo.dispatch.streams import solve_stream
from lbo.experiments.cases import Case, read_samples
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, data_file, every_case, in_turn
from lbo.learned import LBO, DualAscentNetwork, EigenvalueLimitsNetwork, UntrainedLBO, load
from lbo.problems import PrecisionProblem
from lbo.report.study import Findings
from lbo.solvers import Solution

_BLOCKS = {"controller": "controller", "eta": "η", "xi": "ξ"}
_CONTROL = "untrained"
# A stream takes a fraction of a second, and one timing of it can be off by a quarter.
_REPEATS = 7


def blocks(out: Path, runs: str, cases: Sequence[Mapping[str, Any]], seeds: list[int]) -> Findings:
    """The control's stages over those of every network that was trained below `runs`."""
    paths = sorted(Path(runs).rglob("weights.safetensors"))
    if not paths:
        raise ValueError(f"{runs} has no weights. Train experiment=dual_ascent_ablation.")
    first = load(paths[0], "solver").network
    solvers: dict[tuple[str, int], LBO] = {(_CONTROL, 0): UntrainedLBO(first)}
    for path in paths:
        trained = load(path, "solver")
        network = trained.network
        same_kind = type(network) is type(first)
        if not (isinstance(network, DualAscentNetwork | EigenvalueLimitsNetwork) and same_kind):
            raise ValueError(
                f"{runs} must hold dual-ascent or eigenvalue-limits networks, of one kind: "
                f"see {path}."
            )
        names = [name for key, name in _BLOCKS.items() if getattr(network.config, key)]
        label = ", ".join(names), trained.training["seed"]
        if label in solvers:
            raise ValueError(f"{path} repeats another run's blocks and seed. Keep one of them.")
        solvers[label] = LBO(network)

    def race(case: Case) -> Iterator[Row]:
        problem = case.pose(case.load()[0])
        for (learned, seed), solver in solvers.items():
            solution = solve(problem, solver)
            row = {"case": case.name, "learned": learned, "training_seed": seed}
            yield row | {"stages": solution.n_iter, "gap": solution.gap}

    rows = pd.DataFrame([row for case in every_case(cases, seeds) for row in race(case)])
    stages = rows.groupby(["learned", "training_seed"])["stages"].agg(gmean)
    gains = (stages[_CONTROL, 0] / stages).groupby("learned")
    table = gains.agg(fewer_stages=gmean, worst_seed="min", best_seed="max")
    return Findings({"results": rows, "gains": table.reset_index()})


def stream(
    out: Path,
    data_dir: str | None,
    file: str,
    p: int,
    early_rows: int,
    window: int,
    stride: int,
    penalty: float,
    rivals: Sequence[str],
    training: Sequence[str],
) -> Findings:
    """Fine-tune on rolling windows of a table's early rows, and solve those of its later rows.

    Each solver starts every window from its last answer. The same windows from a cold start, one
    by one and as a batch, show what that saves.
    """
    X = read_samples(data_file(file, data_dir))[:, :p]
    firsts = range(early_rows, len(X) - window + 1, stride)
    if not firsts:
        raise ValueError(f"{file} has {len(X)} rows, which leaves no window after the early ones.")
    S = np.array([np.corrcoef(X[first : first + window].T) for first in firsts])
    weights = _fine_tuned(out, X[:early_rows], window, penalty, training)
    solvers: dict[str, Any] = {"fine-tuned": LBO(weights)}
    solvers |= {name: name for name in ("lbo", "lbo_untrained", *rivals)}

    def row(solver: str, stride: int) -> Row:
        pose, chosen = partial(PrecisionProblem, penalty=penalty), solvers[solver]
        ways: dict[str, Callable[[], list[Solution]]] = {
            "": lambda: list(solve_stream(map(pose, S), chosen)),
            "cold_": lambda: [solve(pose(one), chosen) for one in S],
            "batch_": lambda: [solve(pose(S), chosen)],
        }
        result: Row = {"windows": len(S), "converged": True}
        for way, solutions, seconds in in_turn(ways, _REPEATS):
            result["converged"] &= all(solution.converged for solution in solutions)
            result[f"{way}seconds"] = seconds
            if way != "batch_":
                result[f"{way}iterations"] = np.mean([solution.n_iter for solution in solutions])
        return result

    grid = ({"solver": name, "stride": stride} for name in solvers)
    return Findings({"results": collect(out, row, grid)})


def _fine_tuned(
    out: Path, X: np.ndarray, window: int, penalty: float, overrides: Sequence[str]
) -> Path:
    """Run the command that a user would, which resumes if it has run before."""
    table, folder = out.resolve() / "early.csv", out.resolve() / "fine_tuning"
    out.mkdir(parents=True, exist_ok=True)
    pd.DataFrame(X).add_prefix("x").to_csv(table, index=False)
    settings = [
        "experiment=finetune",
        f"data.source.paths=['{table}']",
        f"data.source.window={window}",
        f"data.sizes=[{X.shape[1]}]",
        f"data.penalties.level={penalty}",
        f"hydra.run.dir='{folder}'",
    ]
    if subprocess.run([sys.executable, "-m", "lbo", "train", *settings, *overrides]).returncode:
        raise ValueError("The fine-tuning failed, for the reason above.")
    return folder / "weights.safetensors"
