"""Time and memory of problems from samples, against the number of variables."""

import multiprocessing
import resource
import sys
import time
from collections.abc import Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from lbo import registry
from lbo.dispatch import solve
from lbo.experiments.journal import Row
from lbo.experiments.studies import large_tables
from lbo.experiments.studies.common import collect
from lbo.inputs.tiled.screening import upper_tiles
from lbo.report.study import Findings

_TABLES = {"chain": large_tables.chain, "grid": large_tables.grid}
# A table this wide loads the kernels before the clock starts.
_WARM_UP = 1200


def sizes(
    out: Path, cases: Sequence[Mapping[str, Any]], p: Sequence[int], n: int, tol: float
) -> Findings:
    """Each case has a `problem`, a `table` and a `penalty`. Each solve has a process of its own."""

    def row(**settings: Any) -> Row:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            measured = pool.submit(_solved, **settings).result()
        product = _product_seconds(settings["n"], settings["p"])
        return measured | {"product_seconds": product, "products": measured["seconds"] / product}

    grid = ({**case, "p": size, "n": n, "tol": tol} for size in p for case in cases)
    rows = collect(out, row, grid)
    return Findings({"results": rows}, {"Time and memory": scale_figure(rows)})


def scale_figure(rows: pd.DataFrame) -> Figure:
    """Seconds and peak memory against p, with the bare product as the limit."""
    figure = Figure((8, 3.3), layout="constrained")
    times, memory = figure.subplots(1, 2)
    for (problem, table), runs in rows.groupby(["problem", "table"], sort=False):
        times.loglog(runs["p"], runs["seconds"], "o-", label=f"{table}, {problem}")
        memory.semilogx(runs["p"], runs["peak_memory_gb"], "o-")
    limit = rows.groupby("p")["product_seconds"].mean()
    times.loglog(limit.index, limit, "--", color="grey", label="the product alone")
    times.set(ylabel="seconds")
    times.yaxis.set_major_formatter("{x:g}")
    times.legend(frameon=False)
    memory.set(ylabel="peak memory of the process, GB", ylim=(0, None))
    for axes in (times, memory):
        axes.set(xlabel="variables")
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(alpha=0.25)
    return figure


def _solved(problem: str, table: str, penalty: float, p: int, n: int, tol: float) -> Row:
    posed: Any = registry.problems[problem]
    rng = np.random.default_rng(0)
    solve(posed.from_samples(_TABLES[table](n, _WARM_UP, rng)[0], penalty), "sparse")
    X, edges = _TABLES[table](n, p, rng)
    began = time.perf_counter()
    solution = solve(posed.from_samples(X, penalty), tol=tol)
    seconds = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return {
        "seconds": seconds,
        "peak_memory_gb": peak / 1e9 * (1 if sys.platform == "darwin" else 1024),
        "converged": solution.converged,
        "gap": solution.gap,
        "solver": solution.solver,
        "n_iter": solution.n_iter,
        "largest_component": int(vars(solution)["components"][0]),
        "edges": (solution.matrix.nnz - p) // 2,
        "true_edges": len(edges),
        "true_edges_kept": int(np.count_nonzero(solution.matrix[edges[:, 0], edges[:, 1]])),
    }


@cache
def _product_seconds(n: int, p: int) -> float:
    """One triangle of XᵀX in float32, tile by tile, with nothing done to the tiles."""
    columns = np.random.default_rng(0).standard_normal((p, n), np.float32)
    columns[:_WARM_UP] @ columns[:_WARM_UP].T
    began = time.perf_counter()
    for left, right in upper_tiles(p):
        columns[left[0] : left[-1] + 1] @ columns[right[0] : right[-1] + 1].T
    return time.perf_counter() - began
