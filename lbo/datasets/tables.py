"""Training problems cut from a user's own tables. They need no truth."""

import copy
import math
from collections.abc import Mapping, Sequence
from numbers import Integral
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.data_files import Paths, found_files, read_file, usable_values
from lbo.datasets.mixture import Instance
from lbo.datasets.sampling import sample_covariance
from lbo.files.table import Input
from lbo.wording import listed


class _Table(NamedTuple):
    name: str
    values: ndarray
    is_covariance: bool

    @property
    def width(self) -> int:
        return self.values.shape[1]


class Tables:
    """Draws a table, p of its variables, and a window of its rows or half to all of them.

    Every table is as likely as any other. One of fewer than p variables is taken whole.

    Parameters
    ----------
    paths : path or list of paths
        Files in any format that `lbo fit` reads, folders of them, or glob patterns. An npy file
        of shape (m, n, p) or (m, p, p) counts as m tables.
    precomputed : bool or None
        Whether the files hold covariance matrices in place of samples. None tells them apart.
    standardize : bool
        Train on correlations.
    window : int, optional
        Draw this many consecutive rows, as a rolling window does.
    permute : bool
        Draw the variables in a random order. If not, they are consecutive and keep their order.
    validation_paths : path or list of paths
        The files to validate on. They are not trained on, even if `paths` has them too.
    validation_share : float
        Or else the share of the tables to hold out: the last ones, and at least one.
    reading : mapping, optional
        How to read the files: the arguments of `lbo.files.ReadOptions`.

    Attributes
    ----------
    notes : list of str
        What was used, held out and left out, and what the reader set aside.
    """

    def __init__(
        self,
        paths: Paths,
        precomputed: bool | None = False,
        standardize: bool = True,
        window: int | None = None,
        permute: bool = True,
        validation_paths: Paths | None = None,
        validation_share: float = 0.0,
        reading: Mapping[str, Any] | None = None,
    ) -> None:
        if window is not None and not (isinstance(window, Integral) and window >= 2):
            raise ValueError(f"window is {window!r}, but it must be a whole number of rows ≥ 2.")
        if window is not None and precomputed:
            raise ValueError("A covariance matrix has no windows. Remove data.source.window.")
        if not 0 <= validation_share < 1:
            raise ValueError(f"validation_share is {validation_share}, but it must lie in [0, 1).")
        if validation_share and validation_paths:
            raise ValueError("validation_paths and validation_share both hold out. Give one.")
        self.precomputed, self.standardize, self.window = precomputed, standardize, window
        self.permute, self.reading = permute, reading
        files, self.notes = found_files(paths)
        held_files, held_notes = found_files(validation_paths or [])
        self.notes += held_notes
        held = {path.resolve() for path in held_files}
        self._drawn = self._read([path for path in files if path.resolve() not in held])
        self._held_out = self._read(held_files)
        if validation_share and self._drawn:
            count = max(math.floor(validation_share * len(self._drawn) + 0.5), 1)
            self._drawn, self._held_out = self._drawn[:-count], self._drawn[-count:]
        if not self._drawn and self._held_out:
            raise ValueError("Every table is held out for validation. Hold out fewer, or add some.")
        if not self._drawn:
            raise ValueError("There is no file to train on. Pass data.source.paths=[a.csv,b.csv].")
        self.notes.append(f"Training on {_described(self._drawn)}.")
        validated = _described(self._held_out) if self._held_out else "other draws from the same"
        self.notes.append(f"Validating on {validated}.")

    @property
    def tables(self) -> list[ndarray]:
        """The samples or matrices that are drawn from."""
        return [table.values for table in self._drawn]

    def __call__(self, rng: Generator, p: int) -> Instance:
        table = self._drawn[rng.integers(len(self._drawn))]
        n, columns = len(table.values), self._columns(rng, table.width, min(p, table.width))
        if table.is_covariance:
            S = table.values[np.ix_(columns, columns)]
        else:
            X = table.values[self._rows(rng, n)][:, columns]
            X = X if X.std(0).all() else table.values[:, columns]
            S, n = sample_covariance(X), len(X)
        deviations = np.sqrt(np.diag(S))
        return Instance(S / np.outer(deviations, deviations) if self.standardize else S, n)

    def of_one_size(self, rng: Generator, p: int) -> tuple[Self, int]:
        """For a batch: a size of at most p, and the tables that give matrices of that size.

        A size is as likely as its tables are many, so every table keeps its share of the batches.
        """
        sizes = [min(p, table.width) for table in self._drawn]
        if len(set(sizes)) == 1:
            return self, sizes[0]
        size = sizes[rng.integers(len(sizes))]
        return self._with(
            [t for t, own in zip(self._drawn, sizes, strict=True) if own == size]
        ), size

    def for_validation(self) -> Self:
        """The tables that are held out, or these very ones if none is."""
        return self._with(self._held_out or self._drawn)

    def _with(self, tables: list[_Table]) -> Self:
        other = copy.copy(self)
        other._drawn = tables
        return other

    def _columns(self, rng: Generator, width: int, p: int) -> ndarray:
        if self.permute:
            return rng.permutation(width)[:p]
        return rng.integers(width - p + 1) + np.arange(p)

    def _rows(self, rng: Generator, n: int) -> ndarray:
        if self.window is None:
            return rng.permutation(n)[: rng.integers((n + 1) // 2, n + 1)]
        return rng.integers(n - self.window + 1) + np.arange(self.window)

    def _read(self, files: Sequence[Path]) -> list[_Table]:
        """One error names every file that cannot be used."""
        tables, problems, noted = [], [], dict[str, list[str]]()
        for path in files:
            try:
                # False is the default, so it does not vouch that a symmetric table holds samples.
                inputs = read_file(path, self.precomputed or None, self.reading)
                tables += [self._checked(given) for given in inputs]
            except ValueError as error:
                problems.append(str(error))
                continue
            for note in dict.fromkeys(note for given in inputs for note in given.table.notes):
                noted.setdefault(note, []).append(path.name)
        if problems:
            raise ValueError("\n".join(dict.fromkeys(problems)))
        self.notes += [f"{listed(names, 3)}: {note}" for note, names in noted.items()]
        return tables

    def _checked(self, given: Input) -> _Table:
        if given.is_covariance and self.precomputed is False:
            raise ValueError(
                f"{given.name} is a covariance or correlation matrix, not samples. Set "
                "data.source.precomputed=true, or null if only some of the files are."
            )
        if given.is_covariance and self.window is not None:
            raise ValueError(
                f"{given.name} is a matrix, with no windows. Remove data.source.window."
            )
        values = usable_values(given)
        if self.window is not None and len(values) < self.window:
            raise ValueError(f"{given.name} has {len(values)} rows. Lower data.source.window.")
        return _Table(given.name, values, given.is_covariance)


def _described(tables: Sequence[_Table]) -> str:
    widths = sorted({table.width for table in tables})
    count = "1 table" if len(tables) == 1 else f"{len(tables)} tables"
    span = f"{widths[0]} to {widths[-1]}" if len(widths) > 1 else str(widths[0])
    return f"{count} of {span} variables: {listed([table.name for table in tables], 6)}"
