"""Semismooth Newton on the dual of the covariance problem."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import CovarianceProblem, Pair
from lbo.solvers.accelerators.anderson import Anderson
from lbo.solvers.covariance.dual_floor import FloorSolver, FloorState
from lbo.solvers.covariance.negative_part import NegativePart

# Eight inner steps cost about one eigendecomposition, and mixing more than six gains nothing.
_DEPTH = 6
_MOST_INNER_STEPS = 8
# The model is solved to this share of the residual. The share falls with the root of the relative
# residual once that root is below `_FORCING_FALLS_BELOW`, which keeps convergence superlinear.
_FORCING = 0.05
_FORCING_FALLS_BELOW = 0.5
# A residual of this many shifts is hidden by the shift onto the floor, so no model needs less.
_HIDDEN_SHIFTS = 3
# About the most by which one iteration shrinks the residual.
_BEST_CONTRACTION = 300
# Float32 eigenvectors reach a gap of about this, which takes three iterations or fewer. For a
# tighter one, the third iteration already needs float64.
_SINGLE_GAP = 1e-7
_SINGLE_ITERATIONS = 3
# The answer has seldom been on the floor after a step from a residual of more shifts than this.
_WORTH_TESTING = 1000


@dataclass(frozen=True)
class DualNewton(FloorSolver[FloorState]):
    """Newton's method on Λ = (floor·I − S + clip(S + Λ, W))₊; X = soft(S + Λ, W).

    An iteration is one eigendecomposition. It linearises the eigenvalue clip and keeps the clip
    of entries exact, then solves that model by up to 8 Anderson steps of four matrix products
    each. It pays if many eigenvalues are below the floor. It takes no ceiling.

    Parameters
    ----------
    tol : float
        The gap that the inner steps aim for. `lbo.solve` replaces it with its own.
    """

    name = "dual_newton"
    matrices = 18

    def init(self, problem: CovarianceProblem, start: Pair) -> FloorState:
        return self._begin(problem, start, FloorState)

    def step(self, problem: CovarianceProblem, state: FloorState) -> FloorState:
        self._refine(state, state.residual / _BEST_CONTRACTION)
        A, U = self._above_floor(state)
        in_single = _SINGLE_ITERATIONS if self.tol >= _SINGLE_GAP else _SINGLE_ITERATIONS - 1
        single = state.single and state.n_iter < in_single
        d, Q = torch.linalg.eigh(A.float() if single else A)
        negative_part = NegativePart(d, Q)
        # The linearisation mends the rounding of float32 eigenvectors to first order.
        unmixed = la.compose(Q[:, d < 0], -d[d < 0]) if Q.dtype == A.dtype else negative_part(A)
        change = unmixed - state.multiplier
        if not self._accept(state, U, unmixed, float(change.norm())):
            return state
        progress = math.sqrt(state.residual / (float(unmixed.norm()) or math.inf))
        forcing = _FORCING * min(1, progress / _FORCING_FALLS_BELOW)
        enough = max(forcing * state.residual, _HIDDEN_SHIFTS * state.shift)
        Z, W = state.working.S + state.multiplier, state.working.weights
        change, low, high = (M.float() if state.single else M for M in (change, -W - Z, W - Z))
        step = _solve_model(negative_part, change, low, high, enough)
        state.multiplier = la.symmetrize(state.multiplier + step)
        if state.residual <= _WORTH_TESTING * state.shift:
            self._test(problem, state)
        return state


def _solve_model(
    negative_part: NegativePart, residual: Tensor, low: Tensor, high: Tensor, enough: float
) -> Tensor:
    """The step D = residual + negative_part(clip(Z) − clip(Z + D)), to within `enough`."""
    origin = torch.zeros_like(residual).clamp_(low, high)
    step, memory = residual, Anderson(_DEPTH).push(residual, residual)
    for _ in range(_MOST_INNER_STEPS):
        output = negative_part(origin - step.clamp(low, high)).add_(residual)
        memory = memory.push(output, output - step)
        step = memory.mix()
        if memory.residuals[-1].norm() <= enough:
            break
    return step
