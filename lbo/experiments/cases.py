"""The problems of an evaluation: synthetic draws and data files."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray
from sklearn.model_selection import ParameterGrid

from lbo import datasets, registry
from lbo.datasets.data_files import correlations, narrowed, read_file
from lbo.datasets.group_models import GROUP_FAMILIES
from lbo.datasets.sampling import sample_covariance
from lbo.experiments.case_inputs import own_inputs
from lbo.files import read_table
from lbo.learned.blueprints import check_keywords
from lbo.training.config import (
    chosen_problem,
    groups_of,
    instantiate_within,
    locate,
    typed_sections,
)

problem_class = registry.problems.find

# The sample size of Tian et al., which a case's name leaves out.
_USUAL_N = 500
_FILE_KEYS = ("precomputed", "reading", "label")
_LATER_KEYS = (*_FILE_KEYS, "target", "inputs")


def read_samples(path: Path, top: int | None = None) -> ndarray:
    """A table's samples, keeping the `top` columns of largest variance."""
    table = read_table(path)
    return (table if top is None else table.most_variable(top)).dense()


@dataclass(frozen=True)
class Case:
    """A problem on a family's draw, or on the correlation matrix of a file.

    Attributes
    ----------
    penalty : float, optional
        None is for a problem that takes none, such as a pure constraint.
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
        an equal run of the file's rows, or is one of the stack that the file holds.
    precomputed : bool, optional
        Whether the file holds a covariance or correlation matrix, of n samples. By default one
        that is square and symmetric does.
    reading : dict, optional
        How to read the file: the arguments of `lbo.files.ReadOptions`.
    label : str, optional
        Stands for the file in the case's name.
    target : str, optional
        The path of the problem's class, if that has no `kind` of its own.
    inputs : dict, optional
        For a Kronecker or a correlation problem: the settings of its class in `case_inputs`.
    """

    problem: str
    penalty: Any = 0.1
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
    precomputed: bool | None = None
    reading: dict[str, Any] | None = None
    label: str | None = None
    target: str | None = None
    inputs: dict[str, Any] | None = None

    def __post_init__(self) -> None:
        check_keywords(self.posed_as, self.options)
        if own_inputs(self.problem, self.inputs) and self.groups is not None:
            raise ValueError(f"A {self.problem} case has no groups. Remove that key.")
        if (self.family is None) == (self.file is None) or (self.family and not self.p):
            raise ValueError(f"A case needs either a family and p, or a file, but it is {self}.")
        if self.first is not None and (self.file is None or self.first < 1):
            raise ValueError(f"first is {self.first}, but it counts a file's columns. Remove it.")

    @property
    def posed_as(self) -> Any:
        """The problem's class."""
        return problem_class(self.problem) if self.target is None else locate(self.target)

    @property
    def setting(self) -> str:
        """The name without the size, shared by the cases on one curve of time against p."""
        source = self.family or self.label or _stem(str(self.file))
        details = {**self.parameters, **self.options, "top": self.top, "first": self.first}
        details |= {"groups": self.groups, "precomputed": self.precomputed, **(self.reading or {})}
        details |= {"as": self.target and self.posed_as.__name__, **(self.inputs or {})}
        details.update({"n": None if self.n == _USUAL_N else self.n, "λ": self.penalty})
        return " ".join([source, *(f"{k}={v}" for k, v in details.items() if v is not None)])

    @property
    def name(self) -> str:
        return f"{self.setting} p={self.p}" if self.family else self.setting

    @property
    def identity(self) -> dict[str, Any]:
        """What decides its rows. A later key that is not set is absent, as in older journals."""
        settings = asdict(self) | {"solvers": None}
        return {k: v for k, v in settings.items() if v is not None or k not in _LATER_KEYS}

    def load(self) -> tuple[ndarray, ndarray | None, int]:
        """S, the truth of what the problem `estimates` if that is known, and the sample size."""
        if own := own_inputs(self.problem, self.inputs):
            packed, samples = own.load(self)
            return packed, None, samples
        groups = groups_of(self.posed_as, self.groups)
        if self.file is not None:
            inputs = read_file(self.file, self.precomputed, self.reading)
            S, n = correlations(narrowed(inputs, self.top, self.first), groups)
            return S, None, n or self.n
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
        estimates = self.posed_as.estimates
        if estimates is None:
            return S, None, self.n
        return S, draw.truth if draw.kind == estimates else np.linalg.inv(draw.truth), self.n

    def pose(self, S: Any) -> Any:
        """The case's problem on S."""
        arguments: tuple[Any, ...] = (S,) if self.penalty is None else (S, self.penalty)
        if own := own_inputs(self.problem, self.inputs):
            arguments = own.arguments(S, self.penalty)
        return self.posed_as(*arguments, **instantiate_within(self.options))


def chosen_cases(config: dict[str, Any]) -> tuple[list[Case], list[str]]:
    """The cases that an evaluation's config asks for, and the suite files that were not found."""
    problem, settings = chosen_problem(config["problem"])
    typed = typed_sections(config)
    specifications = config["cases"]
    if config["file"] is not None:
        if absent := [name for name in _as_list(config["file"]) if not Path(name).is_file()]:
            raise ValueError(f"There is no file {absent[0]}. Pass the path of a table.")
        if "cases" in typed:
            raise ValueError("file replaces the cases. Give only one of the two.")
        specifications = [{"file": config["file"]}]
    if "penalty" in typed and all("penalty" in given for given in specifications):
        raise ValueError("Every case has its own penalty. Change cases, or pass a file.")
    completed = []
    for given in specifications:
        specification = {"problem": problem.kind, "penalty": config["penalty"], **given}
        if specification["problem"] == "correlation":
            if "penalty" in {*given, *typed}:
                raise ValueError("A correlation problem has no penalty. Remove it.")
            specification["penalty"] = None
        if specification["problem"] == problem.kind and settings:
            specification["options"] = settings | given.get("options", {})
        if specification["problem"] == problem.kind and problem not in registry.problems.values():
            specification["target"] = config["problem"]["_target_"]
        completed.append(specification)
    cases, missing = expand(completed, config["seeds"], config["data_dir"])
    cases = [
        case
        for case in cases
        if str(config["only"]) in f"{case.problem} {case.name}"
        and (case.p or 0) <= (config["max_p"] or np.inf)
        and (case.problem == problem.kind or "problem" not in typed)
    ]
    if not cases:
        raise ValueError("No case is left to run. Check cases, problem, only, max_p and data_dir.")
    return _told_apart(_recognised(cases)), missing


def _recognised(cases: list[Case]) -> list[Case]:
    """If its file is a covariance matrix, a case says so in its name and in the journal."""
    is_covariance: dict[str, bool] = {}
    recognised = []
    for case in cases:
        if case.file is not None and case.precomputed is None:
            key = f"{case.file} {case.reading}"
            if key not in is_covariance:
                is_covariance[key] = read_file(case.file, None, case.reading)[0].is_covariance
            case = replace(case, precomputed=is_covariance[key] or None)
        recognised.append(case)
    return recognised


def _told_apart(cases: list[Case]) -> list[Case]:
    """Files of one name, such as a/x.csv and b/x.csv, go by their paths."""
    stems = Counter(map(_stem, {case.file for case in cases if case.file}))
    return [
        replace(case, label=case.label or case.file)
        if case.file and stems[_stem(case.file)] > 1
        else case
        for case in cases
    ]


def _stem(file: str) -> str:
    return Path(file).name.split(".")[0]


def file_notes(cases: Sequence[Case]) -> list[str]:
    """A report's notes on what was set aside or assumed in the cases' files."""
    notes = []
    for case in {(c.file, c.precomputed, c.n, str(c.reading)): c for c in cases}.values():
        if case.file is not None:
            given = read_file(case.file, case.precomputed, case.reading)[0]
            said = list(given.table.notes)
            if given.is_covariance:
                said.append(
                    f"It was taken for a covariance matrix of n={case.n} samples, and scaled to "
                    "correlations. A case's n and precomputed say otherwise."
                )
            notes += [f"{case.label or Path(case.file).name}: {note}" for note in said]
    return list(dict.fromkeys(notes))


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
        if grid.get("file") is not None:
            paths = {str(name): find_file(str(name), data_dir) for name in _as_list(grid["file"])}
            missing |= {name for name, path in paths.items() if path is None}
            if paths and not any(paths.values()):
                continue
            grid.update(file=[str(path) for path in paths.values() if path], seed=0)
        elif idle := [key for key in _FILE_KEYS if grid.get(key) is not None]:
            raise ValueError(f"{idle[0]} is about a file, but the case has none. Remove it.")
        cases += [Case(**fixed, **values) for values in _combinations(grid)]
    return cases, sorted(missing)


def skipped(missing: Sequence[str]) -> list[str]:
    """A report's notes on the files that `expand` did not find."""
    return [f"Skipped {name}: not found. Pass its folder as data_dir=DIR." for name in missing]


def find_file(name: str, data_dir: str | None) -> Path | None:
    """A data file: in `data_dir`, as given, or among the project's own."""
    folders = [*([Path(data_dir)] if data_dir else []), Path(), Path("data")]
    return next((folder / name for folder in folders if (folder / name).is_file()), None)


def _as_list(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _combinations(grid: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """Every choice among the listed values, with the last key varying fastest."""
    names = list(grid)
    # ParameterGrid sorts its keys, so they are given as positions, which keep the config's order.
    axes = dict(enumerate(map(_as_list, grid.values())))
    if empty := [names[position] for position, values in axes.items() if not values]:
        raise ValueError(f"The list of {empty[0]} values is empty. Give at least one.")
    return ({names[k]: point[k] for k in axes} for point in ParameterGrid(axes))
