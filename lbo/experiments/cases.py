"""The problems of an evaluation: synthetic draws and data files."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from lbo import datasets, registry
from lbo.files import read_table

problem_class = registry.problems.find


def read_samples(path: Path, top: int | None = None) -> ndarray:
    """A table's samples, keeping the `top` columns of largest variance."""
    X = read_table(path).values
    return X if top is None else X[:, np.sort(np.argsort(-X.var(0), kind="stable")[:top])]


@dataclass(frozen=True)
class Case:
    """A problem on a family's draw, or on the correlation matrix of a file.

    Attributes
    ----------
    parameters : dict
        The family's own, such as `rho`.
    top : int, optional
        How many of a file's columns to keep, by largest variance.
    options : dict
        More arguments of the problem, such as `floor`.
    solvers : list of str, optional
        Replaces the evaluation's solvers for this case.
    """

    problem: str
    penalty: float = 0.1
    family: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    p: int | None = None
    n: int = 500
    seed: int = 0
    file: str | None = None
    top: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    solvers: list[str] | None = None

    def __post_init__(self) -> None:
        problem_class(self.problem)
        if (self.family is None) == (self.file is None) or (self.family and not self.p):
            raise ValueError(f"A case needs either a family and p, or a file, but it is {self}.")

    @property
    def setting(self) -> str:
        """The name without the size, shared by the cases on one curve of time against p."""
        source = self.family or Path(str(self.file)).name.split(".")[0]
        details = {**self.parameters, **self.options, "top": self.top}
        details.update({"n": None if self.n == 500 else self.n, "λ": self.penalty})
        return " ".join([source, *(f"{k}={v}" for k, v in details.items() if v is not None)])

    @property
    def name(self) -> str:
        return f"{self.setting} p={self.p}" if self.family else self.setting

    def load(self) -> tuple[ndarray, ndarray | None, int]:
        """S, the true matrix if it is known, and the sample size."""
        if self.file is not None:
            X = read_samples(Path(self.file), self.top)
            if not X.std(0).all():
                raise ValueError(f"{self.file} has a constant column. Remove it.")
            return np.atleast_2d(np.corrcoef(X, rowvar=False)), None, len(X)
        assert self.family is not None
        assert self.p is not None
        draw = datasets.sample(self.family, self.p, self.n, self.seed, **self.parameters)
        inverted = (draw.kind == "precision") != (self.problem in ("precision", "toeplitz"))
        return draw.S, np.linalg.inv(draw.truth) if inverted else draw.truth, self.n


def expand(
    specifications: Sequence[Mapping[str, Any]], seeds: Sequence[int], data_dir: str | None
) -> tuple[list[Case], list[str]]:
    """One case for each combination of listed values, and the suite files that were not found."""
    cases, missing = [], set()
    for specification in specifications:
        unknown = set(specification) - set(Case.__dataclass_fields__)
        if unknown:
            known = ", ".join(Case.__dataclass_fields__)
            raise ValueError(f"A case has the unknown key {min(unknown)!r}. It takes: {known}.")
        fixed: dict[str, Any] = {"solvers": specification.get("solvers")}
        grid = {"seed": list(seeds), **{k: v for k, v in specification.items() if k not in fixed}}
        grid["parameters"] = list(_combinations(grid.get("parameters", {})))
        if "file" in grid:
            path = find_file(grid["file"], data_dir)
            if path is None:
                missing.add(grid["file"])
                continue
            grid.update(file=str(path), seed=0)
        cases += [Case(**fixed, **values) for values in _combinations(grid)]
    return cases, sorted(missing)


def find_file(name: str, data_dir: str | None) -> Path | None:
    """A data file: in `data_dir`, as given, or among the project's own."""
    folders = [*([Path(data_dir)] if data_dir else []), Path(), Path("data")]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _combinations(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    axes = [value if isinstance(value, list) else [value] for value in grid.values()]
    return (dict(zip(grid, values, strict=True)) for values in itertools.product(*axes))
