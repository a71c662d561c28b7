"""A test and an interval for each partial correlation, from the debiased estimate 2Θ − ΘRΘ.

R is the correlation matrix and Θ a pilot estimate of its inverse. The debiased estimate is not
sparse, and its error is that of R to first order, so each entry is nearly normal.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from numpy import ndarray
from scipy.special import ndtr, ndtri
from scipy.stats import false_discovery_control

from lbo.estimators.inference.errors import Evidence
from lbo.estimators.model import Model
from lbo.inputs.moments import unit_diagonal
from lbo.problems import UnboundedError
from lbo.solvers import Solution

# From this many rows a variable, the pilot is R⁻¹. It costs a tenth of the rows at most, and
# then the tests do not need the network to be sparse.
_ROWS_TO_INVERT = 10
# The pilot's penalty, in standard errors times √(log p). Below it, edges that enter by chance
# make the tests timid; above it, true edges that are left out bias their neighbours.
_PILOT_PENALTY = 1.25
# Two rounds lift the penalty from entries of this many penalties or more, down to the last
# share, since the bias that remains after debiasing is the square of the pilot's shrinkage.
_ROUNDS, _UNSHRUNK_FROM, _LEAST_SHARE = 2, 1.5, 0.05
_PILOT_GAP = 1e-5
_LARGEST = 1 - 1e-9


@dataclass(frozen=True)
class EdgeInference:
    """What the data say of every pair, whether or not it is an edge of the fitted network.

    Attributes
    ----------
    names : list of str
        The variables, in the order of the arrays.
    partial_correlation : array of shape (p, p)
        The debiased estimates.
    error : array of shape (p, p)
        The standard errors of their inverse hyperbolic tangents.
    p_value : array of shape (p, p)
        Two-sided, against a partial correlation of zero. NaN for a pair that was not tested.
    q_value : array of shape (p, p)
        The least false discovery rate at which Benjamini and Hochberg's rule keeps the pair.
    doubts : tuple of str
        Why these figures cannot be vouched for. Empty if nothing speaks against them.
    """

    names: list[str] = field(repr=False)
    partial_correlation: ndarray = field(repr=False)
    error: ndarray = field(repr=False)
    p_value: ndarray = field(repr=False)
    q_value: ndarray = field(repr=False)
    doubts: tuple[str, ...] = ()

    def interval(self, level: float = 0.95) -> tuple[ndarray, ndarray]:
        """The lower and the upper ends, for each pair on its own."""
        check_level(level)
        centre = np.arctanh(np.clip(self.partial_correlation, -_LARGEST, _LARGEST))
        reach = ndtri((1 + level) / 2) * self.error
        return np.tanh(centre - reach), np.tanh(centre + reach)

    def columns(self, i: ndarray, j: ndarray) -> dict[str, ndarray]:
        """The figures of the pairs at these positions, with 95% intervals."""
        low, high = self.interval()
        figures = {"debiased": self.partial_correlation, "low": low, "high": high}
        figures |= {"p_value": self.p_value, "q_value": self.q_value}
        return {name: matrix[i, j] for name, matrix in figures.items()}

    def table(self) -> pd.DataFrame:
        """A row for every pair, the most significant first."""
        (i, j), names = np.triu_indices(len(self.names), 1), np.array(self.names, object)
        rows = pd.DataFrame({"source": names[i], "target": names[j], **self.columns(i, j)})
        return rows.sort_values("p_value", kind="stable", ignore_index=True)


def check_level(level: float) -> None:
    """Refuse what is no level of confidence."""
    if not 0 < level < 1:
        raise ValueError(f"level is {level}, but it must lie between 0 and 1. Try 0.95.")


def infer_edges(
    evidence: Evidence, names: list[str], model: Model, init: Solution | None = None
) -> tuple[EdgeInference, Solution | None]:
    """Test every pair but `model`'s forced zeros. The solution is the `init` for similar data."""
    p = len(names)
    tested = ~np.eye(p, dtype=bool)
    if model.shape is not None:
        tested &= np.isfinite(model.shape)
    pilots = replace(model, solver="auto", tol=_PILOT_GAP, max_iter=None, shape=None)
    doubts: tuple[str, ...] = ()
    if _is_invertible(evidence):
        evidence = evidence.tempered()
        precision, first = np.linalg.inv(evidence.R), None
        estimate, error = -unit_diagonal(precision), evidence.errors(precision, spent=p - 2)
    else:
        first, penalty = _lasso(evidence, pilots, tested, init)
        pilot, calmer = first, evidence.tempered(first.matrix)
        if calmer is not evidence:
            evidence = calmer
            pilot, penalty = _lasso(evidence, pilots, tested, first)
        pilot = _unshrunk(evidence.R, pilots, pilot, penalty)
        estimate, narrowing = _debiased(evidence.R, pilot)
        error = evidence.errors(pilot.matrix) * narrowing
        if not pilot.gap < 100 * _PILOT_GAP:
            doubts = ("the pilot estimate did not converge",)
    estimate = np.clip((estimate + estimate.T) / 2, -_LARGEST, _LARGEST)
    error, upper = (error + error.T) / 2, np.triu(tested)
    p_value, q_value = np.full((2, p, p), np.nan)
    if upper.any():
        p_value[upper] = 2 * ndtr(-np.abs(np.arctanh(estimate[upper])) / error[upper])
        q_value[upper] = false_discovery_control(p_value[upper])
    np.fill_diagonal(estimate, 1)
    np.fill_diagonal(error, 0)
    p_value, q_value = np.fmin(p_value, p_value.T), np.fmin(q_value, q_value.T)
    return EdgeInference(names, estimate, error, p_value, q_value, doubts), first


def _is_invertible(evidence: Evidence) -> bool:
    p, n = len(evidence.R), evidence.independent_rows.min()
    if n < _ROWS_TO_INVERT * p:
        return False
    # Entries that are estimated one by one have errors that can swamp a small eigenvalue.
    least = 1e-4 if evidence.is_gram_matrix else math.sqrt(p / n) / 4
    return bool(np.linalg.eigvalsh(evidence.R)[0] > least)


def _lasso(
    evidence: Evidence, model: Model, tested: ndarray, init: Solution | None
) -> tuple[Solution, ndarray]:
    size = _PILOT_PENALTY * math.sqrt(math.log(max(len(tested), 2)))
    penalty = np.where(tested, size * evidence.marginal_errors(), np.inf)
    penalty = np.minimum(penalty, penalty.T)
    np.fill_diagonal(penalty, 0)
    return model.fit_bounded(evidence.R, penalty, 1.5, init)


def _unshrunk(R: ndarray, model: Model, pilot: Solution, penalty: ndarray) -> Solution:
    thresholds = _UNSHRUNK_FROM * np.where(penalty > 0, penalty, np.inf)
    for _ in range(_ROUNDS):
        shares = np.maximum(1 - np.abs(unit_diagonal(pilot.matrix)) / thresholds, _LEAST_SHARE)
        try:
            pilot, _ = model.fit(R, penalty * shares, pilot)
        except UnboundedError:
            break  # R is indefinite, and needs the penalty that it has.
    return pilot


def _debiased(R: ndarray, pilot: Solution) -> tuple[ndarray, ndarray]:
    """The partial correlations, and the factor by which shrinkage has narrowed their spread.

    Entry (i, j) varies as √(vᵢ·vⱼ) of the nominal error, where v is the diagonal of ΘRΘ over that
    of the debiased estimate. A pair's own shrinkage is left out of v, or a large entry would
    lower its own error. The full factor fits the bulk of the null pairs but not their far tail,
    where edges are decided, so only its square root is taken.
    """
    precision = pilot.matrix
    sandwich, diagonal = precision @ R @ precision, np.diag(precision)
    debiased = 2 * precision - sandwich
    np.fill_diagonal(debiased, np.maximum(np.diag(debiased), diagonal / 2))
    shrinkage = (1 - np.diag(sandwich) / diagonal)[:, None] - 2 * pilot.dual * precision
    shrinkage = np.clip(shrinkage, 0, 0.8)
    v = (1 - shrinkage) / (1 + shrinkage)
    return -unit_diagonal(debiased), (v * v.T) ** 0.25
