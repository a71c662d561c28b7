"""ordered=True beside the classical uses of an order, and with that order destroyed."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy import ndarray

from lbo import datasets
from lbo.datasets.sampling import sample_covariance
from lbo.estimators import GraphicalLasso, SparseCovariance
from lbo.estimators.model import Model
from lbo.experiments.cases import Case, problem_class
from lbo.experiments.journal import Row
from lbo.experiments.studies.common import collect, every_case
from lbo.experiments.studies.ordered_rivals import RIVALS, rival
from lbo.experiments.studies.penalty import best_alpha, check_methods, described, stored_untrained
from lbo.learned.penalty import OrderedCovarianceNetwork
from lbo.report.study import Findings

# "unordered" is alpha="learned", and "shuffled" is ordered=True with the variables shuffled.
_FOR_BOTH = ("ordered", "unordered", "shuffled")
_FOR_A_COVARIANCE = ("hand_set", "lasso", *RIVALS)


def study(
    out: Path, cases: Sequence[Mapping[str, Any]], seeds: Sequence[int], methods: Sequence[str]
) -> Findings:
    """Frobenius errors. The lasso gets the penalty that is best for each draw's truth."""
    check_methods(methods, (*_FOR_BOTH, *_FOR_A_COVARIANCE), needed="ordered")
    hand_set = str(stored_untrained(out, OrderedCovarianceNetwork()))

    def row(case: Mapping[str, Any], method: str) -> Row:
        chosen = Case(**case)
        X, truth = _drawn(chosen, shuffled=method == "shuffled")
        estimate, gap = _estimate(chosen.problem, method, X, truth, hand_set)
        found = {"frobenius": np.linalg.norm(estimate - truth), "gap": gap}
        return described(chosen, "ordered_penalty") | found

    grid = (
        {"case": vars(replace(case, seed=seed)), "method": method}
        for seed, case, method in itertools.product(seeds, every_case(cases, [0]), methods)
        if case.problem == "covariance" or method in _FOR_BOTH
    )
    rows = collect(out, row, grid)
    groups = ["problem", "family", "trained_on"]
    tables = {
        name: rows.pivot_table("frobenius", groups, "method", how, sort=False).reset_index()
        for name, how in (("summary", "mean"), ("worst_draw", "max"))
    }
    return Findings({"results": rows, **tables})


def _drawn(case: Case, shuffled: bool) -> tuple[ndarray, ndarray]:
    if case.family is None or case.p is None:
        raise ValueError("This study needs the true matrix. Give each case a family and p.")
    draw = datasets.sample(case.family, case.p, case.n, case.seed, **case.parameters)
    truth = draw.truth if draw.kind == case.problem else np.linalg.inv(draw.truth)
    order = np.random.default_rng(case.seed).permutation(case.p) if shuffled else np.arange(case.p)
    return draw.X[:, order], truth[np.ix_(order, order)]


def _estimate(
    kind: str, method: str, X: ndarray, truth: ndarray, hand_set: str
) -> tuple[ndarray, float | None]:
    """The matrix and its gap. The rivals have none, and need not be positive definite."""
    if method in RIVALS:
        return rival(method, X), None
    if method == "lasso":
        model, S = Model(problem_class(kind), kind == "precision"), sample_covariance(X)
        solution, _ = model.fit(S, best_alpha(model, S, truth, len(X)))
        return solution.matrix, solution.gap
    cls = GraphicalLasso if kind == "precision" else SparseCovariance
    alpha = hand_set if method == "hand_set" else "learned"
    fitted = cls(alpha, ordered=method != "unordered").fit(X)
    return fitted.solution_.matrix, fitted.gap_
