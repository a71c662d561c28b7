"""Anderson-accelerated gradient steps on the covariance dual, from a partial spectrum."""

import math
from dataclasses import dataclass, field

from torch import Tensor

from lbo import linalg as la
from lbo.linalg.eigenpairs import Eigenpairs
from lbo.problems import CovarianceProblem, Pair
from lbo.solvers.accelerators.anderson import Anderson
from lbo.solvers.covariance.dual_floor import FloorSolver, FloorState

_DEPTH = 6
# The eigenpairs are found afresh at this age, or once their error is this many residuals.
_OLDEST = 20
_LAG = 1.5
# The answer has seldom been on the floor while the residual was more than this many shifts.
_WORTH_TESTING = 35


@dataclass
class SubspaceState(FloorState):
    pairs: Eigenpairs | None = None
    memory: Anderson = field(default_factory=lambda: Anderson(_DEPTH))


@dataclass(frozen=True)
class DualSubspace(FloorSolver[SubspaceState]):
    """Λ ← (floor·I − S + clip(S + Λ, W))₊ with Anderson mixing; X = soft(S + Λ, W).

    Only the k eigenpairs below the floor matter. One eigendecomposition finds them, and later
    iterations follow them at a cost of O(kp²), which pays if k is small.
    It takes no ceiling.

    Parameters
    ----------
    tol : float
        The gap that decides when to certify. `lbo.solve` replaces it with its own.
    """

    name = "dual_subspace"
    matrices = 24

    def init(self, problem: CovarianceProblem, start: Pair) -> SubspaceState:
        return self._begin(problem, start, SubspaceState)

    def step(self, problem: CovarianceProblem, state: SubspaceState) -> SubspaceState:
        self._refine(state, state.residual)
        A, U = self._above_floor(state)
        state.pairs = _negative_pairs(A, state)
        unmixed = state.pairs.compose(-state.pairs.values.clamp(max=0))
        change = unmixed - state.multiplier
        if not self._accept(state, U, unmixed, float(change.norm())):
            state.memory = Anderson(_DEPTH)
            return state
        state.memory = state.memory.to(unmixed.dtype).push(unmixed, change)
        state.multiplier = la.symmetrize(state.memory.mix())
        if state.residual <= _WORTH_TESTING * state.shift:
            self._test(problem, state)
        return state


def _negative_pairs(A: Tensor, state: SubspaceState) -> Eigenpairs:
    pairs = state.pairs
    # A residual below the shift with no answer means that an eigenvalue was missed.
    fresh = pairs and pairs.age < _OLDEST and state.residual > state.shift / 2
    if pairs and fresh and pairs.follow(A) and pairs.error <= _LAG * state.residual:
        return pairs
    return Eigenpairs.of(A, (0.0, math.inf))
