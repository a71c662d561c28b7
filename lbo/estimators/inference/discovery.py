"""alpha="fdr": keep the pairs that pass at a false discovery rate, and refit on them alone."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from numbers import Real

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.edges import EdgeInference, infer_edges
from lbo.estimators.inference.log_ratios import doubt_of_log_ratios
from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.advice import FEWER_VARIABLES
from lbo.inputs.cautions import value_cautions
from lbo.inputs.compositions import log_ratio_columns
from lbo.inputs.polychoric import ordinal_columns
from lbo.problems.memory import require_room
from lbo.solvers import Solution
from lbo.wording import Advice, warn

# The refit's penalty on a kept edge, in standard errors of a correlation. It is too small to
# shrink anything, but it gives a minimum even where a clique has more variables than rows.
_TOKEN_PENALTY = 0.01
_FEWEST_ROWS = 20
_MATRICES = 20


def natural_covariance(X: ndarray) -> str:
    """The input covariance whose zeros are those of the network behind this kind of table."""
    if log_ratio_columns(X).any():
        return "compositional"
    return "polychoric" if ordinal_columns(X).any() else "pearson"


class WithdrawnPromiseWarning(Advice):
    """Sums up what speaks against the tests."""


def too_few_rows(n: float, p: int, given: int = 0) -> str | None:
    """The tests look far into the tail of a normal law, the further the more pairs there are.

    `n` is what weights and missing values leave of the `given` rows.
    """
    needed = max(_FEWEST_ROWS, math.ceil(2 * math.log(p) ** 2))
    if n >= needed:
        return None
    left = f"weights or missing values leave {n:.0f} of the {given}"
    shortfall = left if given >= needed else f"there are {n:.0f}"
    return f"testing the edges among {p} variables takes {needed} rows, and {shortfall}"


@dataclass(frozen=True)
class Discovery:
    """The rule, for a model of a precision whose only weights are its forced zeros."""

    model: Model
    fdr: float

    def __post_init__(self) -> None:
        if not (isinstance(self.fdr, Real) and 0 < self.fdr < 1):
            raise ValueError(f"fdr is {self.fdr!r}, but it must lie between 0 and 1. Try 0.1.")

    @property
    def _allowed(self) -> ndarray | None:
        return None if self.model.shape is None else np.isfinite(self.model.shape)

    def test(self, samples: Samples) -> EdgeInference:
        """Warns of each trait of the table that speaks against the tests."""
        require_room(len(samples.S), _MATRICES)
        inference, X = infer_edges(samples, self._allowed), samples.X
        cautions = [] if X is None else value_cautions(X, samples.names, samples.method)
        for caution in cautions:
            warn(caution)
        rows = float(np.median(samples.counts))
        given = (samples.n or 0) if samples.kept is None else len(samples.kept)
        few = too_few_rows(rows, len(samples.S), given)
        reasons = (*(caution.doubt for caution in cautions), few, *inference.doubts)
        doubts = tuple(filter(None, (*reasons, doubt_of_log_ratios(samples, inference.q_value))))
        if doubts:
            summary = f"The false discovery rate is not assured: {'; '.join(doubts)}."
            remedies = FEWER_VARIABLES if few and rows >= _FEWEST_ROWS else {}
            warn(WithdrawnPromiseWarning(summary, remedies))
        return replace(inference, doubts=doubts)

    def refit(
        self, samples: Samples, kept: ndarray, init: Solution | None = None
    ) -> tuple[Solution, ndarray, float]:
        """The answer, its penalty, and the kept edges' penalty on the scale of correlations."""
        roots = np.sqrt(np.diag(samples.S))
        shape = np.where(kept, np.outer(roots, roots), np.inf)
        np.fill_diagonal(shape, 0)
        alpha = _TOKEN_PENALTY / math.sqrt(samples.size("Testing edges"))
        model = replace(self.model, shape=None)
        solution, penalty = model.fit_bounded(samples.S, alpha * shape, 4.0, init)
        if kept.any():
            alpha = float(np.max(penalty[kept] / shape[kept]))
        return solution, penalty, alpha

    def replicator(
        self, samples: Samples, fitted: Solution
    ) -> Callable[[Samples], tuple[ndarray, Solution]]:
        """From a resample to its pairs that pass the same threshold, and the network's refit."""
        inference = infer_edges(samples, self._allowed)
        network = inference.q_value <= self.fdr
        # Benjamini and Hochberg's threshold. Both triangles are counted.
        threshold = self.fdr * max(network.sum(), 2) / max(np.isfinite(inference.q_value).sum(), 2)

        def replicate(resample: Samples) -> tuple[ndarray, Solution]:
            again = infer_edges(resample, self._allowed)
            return again.p_value <= threshold, self.refit(resample, network, fitted)[0]

        return replicate
