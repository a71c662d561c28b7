"""The problems of an evaluation: synthetic draws and data files."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.model_selection import ParameterGrid

from lbo import datasets, registry
from lbo.datasets.group_models import GROUP_FAMILIES
from lbo.datasets.sampling import sample_covariance
from lbo.datasets.tables import file_correlation
from lbo.files import read_table
from lbo.learned.blueprints import check_keywords
from lbo.training.config import chosen_problem, groups_of, instantiate_within, typed_sections

problem_class = registry.problems.find

# The sample size of Tian et al., which a case's name leaves out.
_USUAL_N = 500


def read_samples(path: Path, top: int | None = None) -> ndarray:
    """A table's samples, keeping the `top` columns of largest variance."""
    table = read_table(path)
    return (table if top is None else table.most_variable(top)).dense()


@dataclass(frozen=True)
class Case:
    """A problem on a family's draw, or on the correlation matrix of a file.

    Attributes
    ----------
    parameters : dict
        The family's own, such as `rho`.
    top : int, optional
        How many of a file's columns to keep, by largest variance.
    first : int, optional
        How many of those to keep, from the left.
    options : dict
        More arguments of the problem, such as `floor`.
    solvers : list of str, optional
        Replaces the evaluation's solvers for this case.
    groups : int, optional
        For a problem whose S is a stack: how many matrices. Each has n samples of the family, or
        an equal run of the file's rows.
    """

    problem: str
    penalty: float = 0.1
    family: str | None = None
    parameters: dict[str, Any] = field(default_factory=dict)
    p: int | None = None
    n: int = _USUAL_N
    seed: int = 0
    file: str | None = None
    top: int | None = None
    options: dict[str, Any] = field(default_factory=dict)
    solvers: list[str] | None = None
    groups: int | None = None
    first: int | None = None

    def __post_init__(self) -> None:
        check_keywords(problem_class(self.problem), self.options)
        if (self.family is None) == (self.file is None) or (self.family and not self.p):
            raise ValueError(f"A case needs either a family and p, or a file, but it is {self}.")
        if self.first is not None and (self.file is None or self.first < 1):
            raise ValueError(f"first is {self.first}, but it counts a file's columns. Remove it.")

    @property
    def setting(self) -> str:
        """The name without the size, shared by the cases on one curve of time against p."""
        source = self.family or Path(str(self.file)).name.split(".")[0]
        details = {**self.parameters, **self.options, "top": self.top, "first": self.first}
        details["groups"] = self.groups
        details.update({"n": None if self.n == _USUAL_N else self.n, "λ": self.penalty})
        return " ".join([source, *(f"{k}={v}" for k, v in details.items() if v is not None)])

    @property
    def name(self) -> str:
        return f"{self.setting} p={self.p}" if self.family else self.setting

    def load(self) -> tuple[ndarray, ndarray | None, int]:
        """S, the truth of what the problem `estimates` if that is known, and the sample size."""
        groups = groups_of(problem_class(self.problem), self.groups)
        if self.file is not None:
            X = read_samples(Path(self.file), self.top)[:, : self.first]
            if groups is None:
                return file_correlation(self.file, X), None, len(X)
            stack = [file_correlation(self.file, rows) for rows in np.array_split(X, groups)]
            return np.array(stack), None, len(X) // groups
        assert self.family is not None
        assert self.p is not None
        if groups is not None and self.family in GROUP_FAMILIES:
            sizes = self.p, self.n, self.seed, groups
            draw = datasets.sample_groups(self.family, *sizes, **self.parameters)
            return draw.S, draw.truth, self.n
        n = self.n * (groups or 1)
        draw = datasets.sample(self.family, self.p, n, self.seed, **self.parameters)
        S = draw.S
        if groups is not None:
            S = np.array([sample_covariance(rows) for rows in np.split(draw.X, groups)])
        estimates = problem_class(self.problem).estimates
        if estimates is None:
            return S, None, self.n
        return S, draw.truth if draw.kind == estimates else np.linalg.inv(draw.truth), self.n

    def pose(self, S: Any) -> Any:
        """The case's problem on S."""
        return problem_class(self.problem)(S, self.penalty, **instantiate_within(self.options))


def chosen_cases(config: dict[str, Any]) -> tuple[list[Case], list[str]]:
    """The cases that an evaluation's config asks for, and the suite files that were not found."""
    problem, settings = chosen_problem(config["problem"])
    typed = typed_sections(config)
    specifications = config["cases"]
    if config["file"] is not None:
        if not Path(config["file"]).is_file():
            raise ValueError(f"There is no file {config['file']}. Pass the path of a table.")
        if "cases" in typed:
            raise ValueError("file replaces the cases. Give only one of the two.")
        specifications = [{"file": config["file"]}]
    if "penalty" in typed and all("penalty" in given for given in specifications):
        raise ValueError("Every case has its own penalty. Change cases, or pass a file.")
    completed = []
    for given in specifications:
        specification = {"problem": problem.kind, "penalty": config["penalty"], **given}
        if specification["problem"] == problem.kind and settings:
            specification["options"] = settings | given.get("options", {})
        completed.append(specification)
    cases, missing = expand(completed, config["seeds"], config["data_dir"])
    cases = [
        case
        for case in cases
        if config["only"] in f"{case.problem} {case.name}"
        and (case.p or 0) <= (config["max_p"] or np.inf)
        and (case.problem == problem.kind or "problem" not in typed)
    ]
    if not cases:
        raise ValueError("No case is left to run. Check cases, problem, only, max_p and data_dir.")
    return cases, missing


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


def skipped(missing: Sequence[str]) -> list[str]:
    """A report's notes on the files that `expand` did not find."""
    return [f"Skipped {name}: not found. Pass its folder as data_dir=DIR." for name in missing]


def find_file(name: str, data_dir: str | None) -> Path | None:
    """A data file: in `data_dir`, as given, or among the project's own."""
    folders = [*([Path(data_dir)] if data_dir else []), Path(), Path("data")]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _combinations(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Every choice among the listed values, with the last key varying fastest."""
    names = list(grid)
    # ParameterGrid sorts its keys, so they are given as positions, which keep the config's order.
    axes = {k: v if isinstance(v, list) else [v] for k, v in enumerate(grid.values())}
    if empty := [names[position] for position, values in axes.items() if not values]:
        raise ValueError(f"The list of {empty[0]} values is empty. Give at least one.")
    return ({names[k]: point[k] for k in axes} for point in ParameterGrid(axes))
