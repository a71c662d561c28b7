"""What the studies share: running a grid of rows, averaging them, and finding data."""

import itertools
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from numpy import ndarray
from rich.progress import track

from lbo.experiments.cases import Case, expand, find_file, read_samples
from lbo.experiments.devices import timed
from lbo.experiments.journal import Journal, Row


def collect(
    out: Path, compute: Callable[..., Row], grid: Iterable[Mapping[str, Any]]
) -> pd.DataFrame:
    """A row of settings and `compute(**settings)` for each entry, resuming from `out`."""
    journal, rows, grid = Journal(out), [], list(grid)
    if not grid:
        raise ValueError("No row is left to run. Check the study's lists, and data_dir.")
    for settings in track(grid, "Rows", auto_refresh=False, transient=True):
        plain = {key: value for key, value in settings.items() if not isinstance(value, dict)}
        rows.append(plain | journal.row(dict(settings), partial(compute, **settings)))
    return pd.DataFrame(rows)


def means(rows: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """Means over draws, with the standard error of the first column."""
    groups = rows.groupby(list(by), sort=False)
    table = groups[list(columns)].mean()
    table.insert(1, f"{columns[0]}_se", groups[columns[0]].sem())
    return table.assign(draws=groups.size()).reset_index()


def simulations(
    models: Mapping[str, Mapping[str, Any]], sizes: Sequence[int], n: int, draws: int
) -> Iterator[dict[str, Any]]:
    """The settings of each draw of each model at each size."""
    for model, p, seed in itertools.product(models, sizes, range(draws)):
        yield {"model": model, "draw": dict(models[model]), "p": p, "n": n, "seed": seed}


def every_case(specifications: Sequence[Mapping[str, Any]], seeds: Sequence[int]) -> list[Case]:
    """The cases of a study that has no `data_dir`, and so skips none."""
    cases, missing = expand(specifications, seeds, None)
    if missing:
        raise ValueError(f"{missing[0]} was not found. Give its whole path in study.cases.")
    return cases


def data_file(name: str, data_dir: str | None) -> Path:
    path = find_file(name, data_dir)
    if path is None:
        raise ValueError(f"{name} was not found. Pass its folder as data_dir=DIR.")
    return path


def standardised(name: str, data_dir: str | None, top: int | None = None) -> ndarray:
    """A data file's samples with mean 0 and variance 1."""
    X = read_samples(data_file(name, data_dir), top)
    return np.asarray((X - X.mean(0)) / X.std(0))


def in_turn(
    ways: Mapping[str, Callable[[], Any]], repeats: int
) -> Iterator[tuple[str, Any, float]]:
    """Each way's name, result and median seconds so far, taking turns so that noise hits all alike.

    A first round warms up the kernels, and the memory that holds the results.
    """
    for way in ways.values():
        way()
    times: dict[str, list[float]] = {name: [] for name in ways}
    for name, way in repeats * list(ways.items()):
        result, seconds = timed(way)
        times[name].append(seconds)
        yield name, result, float(np.median(times[name]))
        del result
