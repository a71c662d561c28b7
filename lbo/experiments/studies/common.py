"""What the studies share: running a grid of rows, averaging them, and finding data."""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy import ndarray
from rich.progress import track

from lbo.experiments.cases import find_file, read_samples
from lbo.experiments.journal import Journal, Row

T = TypeVar("T")


def collect(
    out: Path, compute: Callable[..., Row], grid: Iterable[Mapping[str, Any]]
) -> pd.DataFrame:
    """A row of settings and `compute(**settings)` for each entry, resuming from `out`."""
    journal, rows = Journal(out), []
    for settings in track(list(grid), "Rows", auto_refresh=False, transient=True):
        plain = {key: value for key, value in settings.items() if not isinstance(value, dict)}
        rows.append(plain | journal.row(dict(settings), partial(compute, **settings)))
    return pd.DataFrame(rows)


def means(rows: pd.DataFrame, by: Sequence[str], columns: Sequence[str]) -> pd.DataFrame:
    """Means over draws, with the standard error of the first column."""
    groups = rows.groupby(list(by), sort=False)
    table = groups[list(columns)].mean()
    table.insert(1, f"{columns[0]}_se", groups[columns[0]].sem())
    return table.assign(draws=groups.size()).reset_index()


def timed(work: Callable[[], T]) -> tuple[T, float]:
    """The result, and the seconds that it took."""
    began = time.perf_counter()
    return work(), time.perf_counter() - began


def data_file(name: str, data_dir: str | None) -> Path:
    path = find_file(name, data_dir)
    if path is None:
        raise ValueError(f"{name} was not found. Pass its folder as data_dir=DIR.")
    return path


def standardised(name: str, data_dir: str | None, top: int | None = None) -> ndarray:
    """A data file's samples with mean 0 and variance 1."""
    X = read_samples(data_file(name, data_dir), top)
    return np.asarray((X - X.mean(0)) / X.std(0))
