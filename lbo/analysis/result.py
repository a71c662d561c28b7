"""What an analysis found, and what that can be trusted for."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import pandas as pd
from numpy import ndarray

from lbo.analysis.edge_tests import tested_promise
from lbo.analysis.rules import CHANCE_LEVEL, GIVEN
from lbo.estimators import EdgeInference, NetworkComparison, Stability
from lbo.linalg.sparse import entries_at
from lbo.wording import counted

_NO_PROMISE = {
    GIVEN: "A penalty that is given promises nothing about false edges.",
    "learned": "The learned penalty aims at an accurate matrix, and promises nothing about edges.",
    "ebic": "The EBIC sets no bound on false edges, and half of them can be false.",
    "cv": "Cross-validation aims at prediction, and most of its edges can be false.",
    "stars": "StARS keeps the edges that are stable, and sets no bound on the false ones.",
    CHANCE_LEVEL: "Independent variables would show any edge in one table of twenty. An edge "
    "can still be an indirect link.",
}
_USUAL_RATE = 0.1


@dataclass(frozen=True)
class Analysis:
    """What `analyse` found.

    Attributes
    ----------
    estimator
        Fitted. It has the matrices, the penalty and the certificate.
    rule : {"fdr", "ebic", "cv", "stars", "learned", "chance level", "user"}
        What chose the edges. "user" is a number that was given.
    notes : list of str
        What was done to the table, and why this rule was taken.
    warnings : list of str
        The cautions about the table, and the fit's own warnings.
    doubts : list of str
        The reasons why nothing can be promised of the edges, if there are any.
    curve : dict of arrays, optional
        The `cv_results_` of the search for the penalty, even if the chance level then replaced it.
    inference : EdgeInference, optional
        The tests that chose the edges, or that were run beside another rule.
    stability : Stability, optional
        The bootstrap, if it was asked for.
    seconds : float
        The time of the fit, without the bootstrap and the tests beside it.
    comparison : NetworkComparison, optional
        The tests of the differences between groups or windows.
    """

    estimator: Any
    rule: str
    notes: list[str]
    warnings: list[str]
    doubts: list[str]
    curve: Mapping[str, ndarray] | None = field(repr=False)
    inference: EdgeInference | None = field(repr=False)
    stability: Stability | None = field(repr=False)
    seconds: float = field(repr=False)
    comparison: NetworkComparison | None = field(default=None, repr=False)

    @cached_property
    def edges(self) -> pd.DataFrame:
        """The estimator's `edges_`, with the tests' columns and `frequency` where there are any."""
        edges, names = self.estimator.edges_, pd.Index(self.estimator.names_)
        i, j = names.get_indexer(edges["source"]), names.get_indexer(edges["target"])
        if self.inference is not None:
            edges = edges.assign(**self.inference.columns(i, j))
        if self.frequency is not None:
            edges = edges.assign(frequency=entries_at(self.frequency, i, j))
        return edges

    @property
    def frequency(self) -> Any:
        """How often each pair was kept: by the bootstrap, or else by StARS's subsamples."""
        if self.stability is not None:
            return self.stability.frequency
        return getattr(self.estimator, "edge_frequency_", None)

    @property
    def fdr_assured(self) -> bool:
        """Whether the promise is a false discovery rate."""
        return self.rule == "fdr" and not self.doubts

    @property
    def promise(self) -> str:
        """What the edges can be trusted for, in a sentence or two."""
        if self.rule == "fdr":
            return tested_promise(self.estimator, self.doubts)
        if self.doubts:
            return f"Nothing is promised of these edges: {'; '.join(self.doubts)}."
        if self.inference is None:
            shown = "edges and factors" if hasattr(self.estimator, "loadings_") else "edges"
            return f"The {shown} are estimates, and none is tested. {_NO_PROMISE[self.rule]}"
        if (edges := self.edges).empty:
            return _NO_PROMISE[self.rule]
        passed = counted((edges["q_value"] <= _USUAL_RATE).sum(), "passes", "pass")
        return (
            f"{_NO_PROMISE[self.rule]} Of these, {passed} a test at a false discovery rate of "
            f"{_USUAL_RATE:.0%} (--alpha fdr)."
        )
