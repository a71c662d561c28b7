"""What fits in memory, and which penalty would if this one does not."""

import math

import numpy as np

from lbo.dispatch.tiled.jobs import component_labels
from lbo.inputs.tiled import Pairs, TiledCovariance
from lbo.inputs.tiled.screening import Probe, most_pairs
from lbo.memory import free_memory
from lbo.problems.tiled import PenaltyTooSmallError, TiledProblem

# The matrices that a dense solve holds with its input, and those of sweeps on a tiled S.
_DENSE_MATRICES, _TILED_MATRICES = 12, 1.25
# A suggested penalty uses this share of the room, since a probe only estimates the need.
_MARGIN = 0.7
# C stays sparse if a variable's links, as correlations beyond the penalty, add up to less than 1
# in this power. A square grid has about 1 where its C has some hundred entries in a row.
_SPREAD_POWER = 0.8
_STEP = 1.03


class TooLarge(Exception):
    """No solver has the memory for a component of this size."""

    def __init__(self, size: int) -> None:
        super().__init__(size)
        self.size = size


def largest_dense() -> int:
    """The most variables that the dense solvers have the memory for."""
    return math.isqrt(int(max(free_memory()[0], 0) / (8 * _DENSE_MATRICES)))


def largest_tiled() -> int:
    """The most variables whose dense C fits, if S is read in tiles."""
    return math.isqrt(int(max(free_memory()[0], 0) / (8 * _TILED_MATRICES)))


def too_many_pairs(problem: TiledProblem, count: float) -> PenaltyTooSmallError:
    """The error for a pass that would find too much, with a penalty from a probe of S."""
    probe = Probe(problem.S)
    penalty = max(probe.level_for(_MARGIN * most_pairs()), problem.terms.penalty) * _STEP
    largest = _MARGIN * _largest_component(problem)
    # From a level that few entries exceed, the search needs only those.
    rows, columns = np.nonzero(probe.sizes > penalty)
    sizes, sigma = probe.sizes[rows, columns], problem.S.deviations
    units = sigma[probe.variables[rows]] * sigma[columns]
    while len(sizes):
        degrees = np.bincount(rows)
        linked = np.count_nonzero(degrees) / len(probe.variables) * problem.p
        strengths = np.bincount(rows, ((sizes - penalty) / units) ** _SPREAD_POWER)
        # A step along a link arrives at a variable in proportion to its degree.
        if linked <= largest or np.average(strengths, weights=degrees) <= 1:
            break
        penalty *= _STEP
        rows, sizes, units = (A[sizes > penalty] for A in (rows, sizes, units))
    return _refusal(problem, f"about {count:.2g} pairs of variables are linked", penalty)


def too_large(problem: TiledProblem, pairs: Pairs, size: int) -> PenaltyTooSmallError:
    """The error for a component that no solver can hold, with a penalty that splits it enough."""
    largest = min(_MARGIN * _largest_component(problem), _MARGIN * size)
    low, high = problem.terms.penalty, float(np.abs(pairs.values).max())
    while high > _STEP * low + 1e-12 * high:
        middle = (low + high) / 2
        fits = np.bincount(component_labels(pairs.above(middle), problem.p)).max() <= largest
        low, high = (low, middle) if fits else (middle, high)
    return _refusal(problem, f"{size} variables form one component with no sparse solution", high)


def affordable_level(S: TiledCovariance, pairs: float) -> float:
    """The level that about so many pairs exceed, or as many as the memory can take."""
    pairs = min(pairs, _MARGIN * most_pairs())
    return 0.0 if len(S) * (len(S) - 1) / 2 <= pairs else Probe(S).level_for(pairs)


def _largest_component(problem: TiledProblem) -> int:
    tiled = problem.terms.is_precision and problem.terms.floor is None
    return largest_tiled() if tiled else largest_dense()


def _refusal(problem: TiledProblem, cause: str, penalty: float) -> PenaltyTooSmallError:
    digit = 10.0 ** (math.floor(math.log10(penalty)) - 1)
    fitting = float(f"{math.ceil(penalty / digit) * digit:.2g}")
    free, limit = free_memory()
    return PenaltyTooSmallError(
        f"At the penalty {problem.terms.penalty:.3g}, {cause}, which is too much for the "
        f"{max(free, 0) / 1e9:.1f} GB that are free {limit}. A penalty of {fitting:g} should fit. "
        "Or keep fewer variables, or allow the process more memory.",
        fitting,
    )
