"""Speed beyond one solve: warm-started paths, batches, and cross-validation."""

import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from sklearn import covariance
from sklearn.model_selection import train_test_split

from lbo import datasets
from lbo.dispatch import solve
from lbo.dispatch.paths import solve_path
from lbo.estimators import GraphicalLassoCV
from lbo.experiments.cases import Case, expand, problem_class, skipped
from lbo.experiments.devices import timed
from lbo.experiments.journal import Row
from lbo.experiments.peers import ScikitLearn
from lbo.experiments.studies.common import collect, in_turn, standardised
from lbo.problems import PrecisionProblem
from lbo.report.study import Findings


def paths(
    out: Path,
    cases: Sequence[Mapping[str, Any]],
    data_dir: str | None,
    length: int,
    tol: float,
    repeats: int = 1,
) -> Findings:
    """A geometric path from the largest off-diagonal down to each case's penalty."""

    def row(case: Mapping[str, Any], length: int, tol: float, repeats: int) -> Row:
        chosen = Case(**case)
        S, problem = chosen.load()[0], problem_class(chosen.problem)
        penalties = np.geomspace(np.abs(np.triu(S, 1)).max(), chosen.penalty, length)
        ways: dict[str, Callable[[], list[Any]]] = {
            "cold": lambda: [solve(problem(S, w), tol=tol) for w in penalties],
            "path": lambda: [
                point.solution for point in solve_path(problem, S, penalties, tol=tol)
            ],
        }
        result: Row = {"problem": chosen.problem, "name": chosen.name, "converged": True}
        for name, solutions, seconds in in_turn(ways, repeats):
            result[f"{name}_seconds"] = seconds
            result[f"{name}_iterations"] = sum(s.n_iter for s in solutions)
            result[f"{name}_certificate_seconds"] = sum(
                s.history[-1].certificate_seconds for s in solutions
            )
            result["converged"] &= all(s.converged for s in solutions)
            del solutions
        return result | {"share": result["path_seconds"] / result["cold_seconds"]}

    found, missing = expand(cases, [0], data_dir)
    grid = (
        {"case": vars(case), "length": length, "tol": tol, "repeats": repeats} for case in found
    )
    return Findings({"results": collect(out, row, grid)}, notes=skipped(missing))


def batches(out: Path, sizes: Sequence[int], count: int, repeats: int = 1) -> Findings:
    """`count` small problems in one call, and in a loop."""

    def row(problem: str, p: int, count: int, repeats: int) -> Row:
        draws = (datasets.sample("toeplitz", p, max(p // 2, 5), k, rho=0.8) for k in range(count))
        S = np.array([draw.S for draw in draws])
        build = partial(problem_class(problem), penalty=0.1)
        ways: dict[str, Callable[[], bool]] = {
            "loop": lambda: sum(solve(build(member)).converged for member in S) == count,
            "batch": lambda: solve(build(S)).converged,
        }
        result: Row = {"converged": True}
        for name, converged, seconds in in_turn(ways, repeats):
            result[f"{name}_seconds"] = seconds
            result["converged"] &= converged
        return result | {"speed_up": result["loop_seconds"] / result["batch_seconds"]}

    kinds = ("precision", "covariance")
    settings = {"count": count, "repeats": repeats}
    grid = ({"problem": kind, "p": p, **settings} for kind in kinds for p in sizes)
    return Findings({"results": collect(out, row, grid)})


def cross_validation(out: Path, data_dir: str | None, file: str) -> Findings:
    """Both packages' `GraphicalLassoCV()`, scored on a fifth of the rows that it did not see.

    Each stops by its own rule. `gap` is our certificate's for the final fit, by its matrix alone.
    """
    X = standardised(file, data_dir)
    training, test = train_test_split(X, test_size=0.2, random_state=0)
    classes = {"lbo": GraphicalLassoCV, "scikit-learn": covariance.GraphicalLassoCV}

    def row(package: str, file: str) -> Row:
        with warnings.catch_warnings(record=True, action="always") as caught:
            classes[package](alphas=[0.5, 0.4], cv=2).fit(training[:, :256])
            caught.clear()
            fitted, seconds = timed(lambda: classes[package]().fit(training))
        scores = {"alpha": fitted.alpha_, "held_out_log_likelihood": fitted.score(test)}
        problem = PrecisionProblem(np.cov(training, rowvar=False, bias=True), fitted.alpha_)
        gap = float(ScikitLearn().certify(problem, fitted.precision_).gap)
        return {"seconds": seconds, "gap": gap, **scores, "warnings": len(caught)}

    grid = ({"package": package, "file": file} for package in classes)
    return Findings({"results": collect(out, row, grid)})
