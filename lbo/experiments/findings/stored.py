"""What a comparison stores, which is all that its report needs: results.csv and curves.csv."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from lbo.experiments.journal import Row, digest
from lbo.files import read_results
from lbo.files.writers.atomic import write_together
from lbo.files.writers.results import results_csv

# Below float64's rounding a gap says nothing, and a logarithmic axis has no zero.
LEAST_GAP = 1e-15

# The columns that every release has written.
_FIRST_COLUMNS = [
    *("problem", "case", "setting", "p", "n", "penalty", "seed", "solver", "method", "tol"),
    *("seconds", "certificate_seconds", "eigh_seconds", "n_iter", "no_iteration"),
    *("gap", "converged", "status", "objective", "bound", "peak_memory_mb"),
    *("frobenius", "nuclear", "spectral", "true_positive_rate", "false_positive_rate", "message"),
]
COLUMNS = [
    *_FIRST_COLUMNS,
    *("device", "peak_device_memory_mb"),
    *("n_stages", "n_safeguard", "gap_after_stages", "gap_after", "training_seed"),
    *("training_seconds", "training_min_p", "training_max_p", "stopped_after"),
    *("first_steps_hand_over", "trace_hand_over"),
]
_NAMES = ["problem", "case", "solver"]
_CURVE_COLUMNS = ["row", *_NAMES, "solve", "step", "seconds", "gap", "safeguard"]
_STEPS_TO, _SECONDS_TO = "n_iter_to_", "seconds_to_"


class Stored(NamedTuple):
    """The rows, and the points of their curves, whose `row` is an index of the former."""

    results: pd.DataFrame
    curves: pd.DataFrame


def tolerance_name(tolerance: float) -> str:
    """Such as "1e-4"."""
    return np.format_float_scientific(tolerance, trim="-", exp_digits=1)


def tolerance_columns(results: pd.DataFrame) -> dict[str, tuple[str, str]]:
    """By a tolerance's name, such as "1e-4", the columns of the steps and the seconds to it."""
    names = [name.removeprefix(_STEPS_TO) for name in results if name.startswith(_STEPS_TO)]
    return {name: (_STEPS_TO + name, _SECONDS_TO + name) for name in names}


def portrait_path(folder: Path, problem: str, case: str, seed: int) -> Path:
    return folder / "portraits" / f"{digest([problem, case, seed])}.npz"


def tables_of(rows: Sequence[Row], config: Mapping[str, Any]) -> Stored:
    """The tables of the journal's rows."""
    results = pd.DataFrame(rows, columns=COLUMNS).assign(stopped_after=config["gap_after"])
    for tolerance in sorted(config["tolerances"], reverse=True):
        name = tolerance_name(tolerance)
        reached = [_first_within(row.get("trace", ()), tolerance) for row in rows]
        results[[_STEPS_TO + name, _SECONDS_TO + name]] = np.array(reached, float)
    points = [(index, *point) for index, row in enumerate(rows) for point in _points(row)]
    return Stored(results, pd.DataFrame(points, columns=_CURVE_COLUMNS))


def _first_within(curve: Sequence[Sequence[float]], tolerance: float) -> Sequence[float]:
    """The step and its seconds. Only some solvers certify the start, so all count from step 1."""
    points = [point for point in curve if point[0] > 0] or curve
    return next((point[:2] for point in points if point[2] <= tolerance), (np.nan, np.nan))


def _points(row: Row) -> Iterator[tuple[Any, ...]]:
    """A row's curves. Without a trace, the timed solve's few certificates stand in for it."""
    timed_hand_over = row["n_stages"] if row.get("n_safeguard") else None
    whole = "trace" if "trace" in row else "timed"
    row = row | {"timed": row["curve"], "timed_hand_over": timed_hand_over}
    for solve in (whole, "first_steps"):
        last_stage = row.get(f"{solve}_hand_over") or np.inf
        for step, seconds, gap in row.get(solve, ()):
            yield *(row[name] for name in _NAMES), solve, step, seconds, gap, step > last_stage


def write(out: Path, rows: Sequence[Row], config: Mapping[str, Any]) -> None:
    """Replace both files in one step, so that they always belong together."""
    results, curves = map(results_csv, tables_of(rows, config))
    write_together(out, {"results.csv": results, "curves.csv": curves})


def read(path: Path) -> Stored:
    """A results.csv of any release, with the curves beside it if there are any."""
    results, beside = read_results(path), path.with_name("curves.csv")
    if results.empty or not set(_FIRST_COLUMNS) <= set(results):
        raise ValueError(
            f"{path} does not hold a comparison of solvers. For a study's report, run its command "
            "again with that folder as hydra.run.dir."
        )
    results = results.reindex(columns=list(dict.fromkeys([*COLUMNS, *results])))
    curves = read_results(beside) if beside.exists() else pd.DataFrame(columns=_CURVE_COLUMNS)
    # A label may look like a number.
    results, curves = (table.astype(dict.fromkeys(_NAMES, str)) for table in (results, curves))
    if (results[_NAMES].reindex(curves["row"]).to_numpy() != curves[_NAMES].to_numpy()).any():
        raise ValueError(f"{beside} belongs to other rows than {path} now holds. Move it away.")
    return Stored(results, curves)
