"""alpha="fdr": keep the pairs that pass at a false discovery rate, and refit on them alone."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.estimators.inference.edges import EdgeInference, infer_edges
from lbo.estimators.inference.errors import scores_of
from lbo.estimators.inference.log_ratios import doubt_of_log_ratios
from lbo.estimators.model import Model
from lbo.estimators.samples import Samples
from lbo.estimators.selection.advice import FEWER_VARIABLES
from lbo.inputs.cautions import Caution, setting_aside, value_cautions
from lbo.inputs.compositions import log_ratio_columns
from lbo.inputs.dependence import variance_inflation
from lbo.inputs.polychoric import ordinal_columns, typical_reliability
from lbo.solvers import Solution
from lbo.wording import Advice, counted, listed, warn

# The refit's penalty on a kept edge, in standard errors of a correlation. It is too small to
# shrink anything, but it gives a minimum even where a clique has more variables than rows.
_TOKEN_PENALTY = 0.01
_FEWEST_ROWS = 20
# Among more columns than this, a few items would make the tests take minutes in place of seconds.
# A caution then withdraws the promise, and names the flag.
_MOST_MIXED = 300
# Gaps or dependent rows count against the tests only if they cost this share of the rows.
_GREAT_LOSS = 0.25
# A hub went unnoticed if it shared fewer rows than this with most columns.
_FEWEST_SHARED = 24
# Among items, the level held where the answers told as much as so many rows of measurements.
_LEAST_WORTH_OF_ANSWERS = 30

_known_cautions: ContextVar[Sequence[Caution] | None] = ContextVar("known_cautions", default=None)


def natural_covariance(X: ndarray) -> str:
    """The input covariance whose zeros are those of the network behind this kind of table."""
    if log_ratio_columns(X).any():
        return "compositional"
    items = ordinal_columns(X)
    is_worth_it = items.any() if len(items) <= _MOST_MIXED else items.mean() > 0.5
    return "polychoric" if is_worth_it else "pearson"


class WithdrawnPromiseWarning(Advice):
    """Sums up what speaks against the tests."""


@contextmanager
def cautions_known(cautions: Sequence[Caution] | None) -> Iterator[None]:
    """For a caller that has examined the table's values, so that the tests do not do so again."""
    token = _known_cautions.set(cautions)
    try:
        yield
    finally:
        _known_cautions.reset(token)


def _value_cautions(samples: Samples) -> Sequence[Caution]:
    if (known := _known_cautions.get()) is not None:
        return known
    X = samples.X
    return [] if X is None else value_cautions(X, samples.names_of_columns, samples.method)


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


def too_patchy(samples: Samples) -> Caution | None:
    """A column can account for a link between two others only in the rows that it has."""
    if samples.X is None or not np.isnan(samples.X).any():
        return None
    shared = np.median(samples.counts, 1)
    enough = min(_FEWEST_SHARED, (1 - _GREAT_LOSS) * samples.size("Testing edges"))
    if not (columns := [samples.names[j] for j in np.flatnonzero(shared < enough)]):
        return None
    return Caution(
        f"{counted(len(columns), 'column shares', 'columns share')} fewer than {enough:.0f} rows "
        f"with most others: {listed(columns)}. A link through such a column can pass for an edge.",
        setting_aside("those", columns) if len(columns) < len(samples.names) / 2 else {},
        "gaps",
        "so many values are missing that direct links cannot be told from indirect ones",
        columns,
    )


def too_dependent(samples: Samples, rows: float) -> str | None:
    """Rows that resemble one another may be worth too few, however many they are."""
    if samples.X is None:
        return None
    scores = scores_of(samples.X, samples.method, samples.centred, samples.weights)
    worth = rows / float(np.median(variance_inflation(scores)))
    if worth >= min(_FEWEST_ROWS, (1 - _GREAT_LOSS) * rows):
        return None
    return f"the rows are so alike that they tell as much as {worth:.0f} independent ones"


def _too_coarse(samples: Samples, rows: float) -> str | None:
    """A hub that few answers show goes unnoticed, and its leaves then seem linked."""
    if samples.X is None or samples.method != "polychoric":
        return None
    worth = rows * typical_reliability(samples.X, samples.weights) ** 2
    if worth >= _LEAST_WORTH_OF_ANSWERS:
        return None
    return f"the answers are so rare or coarse that they tell as much as {worth:.0f} measurements"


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
        inference = infer_edges(samples, self._allowed)
        cautions = [*_value_cautions(samples), *filter(None, [too_patchy(samples)])]
        for caution in cautions:
            warn(caution)
        rows = float(np.median(samples.counts))
        given = (samples.n or 0) if samples.kept is None else len(samples.kept)
        few = too_few_rows(rows, len(samples.S), given)
        scarce = few or _too_coarse(samples, rows) or too_dependent(samples, rows)
        reasons = (*(caution.doubt for caution in cautions), scarce)
        doubts = tuple(filter(None, (*reasons, doubt_of_log_ratios(samples, inference.q_value))))
        if doubts:
            summary = f"The false discovery rate is not assured: {'; '.join(doubts)}."
            remedies = FEWER_VARIABLES if few and rows >= _FEWEST_ROWS else {}
            warn(WithdrawnPromiseWarning(summary, remedies))
        return replace(inference, doubts=doubts)

    def refit(
        self, samples: Samples, kept: Any, init: Solution | None = None
    ) -> tuple[Solution, Any, float]:
        """The answer, its penalty, and the kept edges' penalty on the scale of correlations."""
        alpha = _TOKEN_PENALTY / math.sqrt(samples.size("Testing edges"))
        return self.model.fit_on(samples.S, kept, alpha, init)

    def replicator(
        self, samples: Samples, fitted: Solution
    ) -> Callable[[Samples], tuple[Any, Solution]]:
        """From a resample to its pairs that pass the same threshold, and the network's refit."""
        inference, p = infer_edges(samples, self._allowed), len(samples.S)
        network = inference.where(inference.q_value <= self.fdr)
        # Benjamini and Hochberg's threshold. Both triangles are counted.
        tested = p * (p - 1) if self._allowed is None else 2 * np.triu(self._allowed, 1).sum()
        threshold = self.fdr * max(network.sum(), 2) / max(tested, 2)

        def replicate(resample: Samples) -> tuple[Any, Solution]:
            again = infer_edges(resample, self._allowed)
            return again.where(again.p_value <= threshold), self.refit(resample, network, fitted)[0]

        return replicate
