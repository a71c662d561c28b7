"""The stages of a `SpectralNetwork` on one matrix on the CPU, without gradients."""

import math
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self

import numpy as np
import torch
from numpy import ndarray

from lbo.learned.architecture import TARGET_SHARE
from lbo.learned.spectral import kernels
from lbo.learned.spectral.eigenpairs import Eigenpairs
from lbo.learned.spectral.policy import Memory, Summary, last_cosine, mixing_weights
from lbo.linalg import lapack
from lbo.linalg.compiled import as_array
from lbo.linalg.rounding import LARGE
from lbo.problems import BarrierProblem, CovarianceProblem, Pair
from lbo.problems.covariance import affordable_shift
from lbo.solvers.base import Solver, Stalled
from lbo.solvers.budget import Budget

if TYPE_CHECKING:
    from lbo.learned.spectral.network import SpectralNetwork

Quadratic = CovarianceProblem | BarrierProblem

# The share of the tolerance that the shift into the limits may use, and the most that it uses.
_SHIFT_SHARE = 0.9
_LOOSEST = 1e-3
# A smaller shift leaves more of the tolerance to the rest of the gap, so these shares are tried.
_SMALLER_SHIFTS = (1 / 2, 1 / 5)
# The answer has seldom been within that shift while the residual's spread, once it has
# contracted as it last did, was this many shifts.
_WORTH_TESTING = 30
# Float64 takes over at a residual of this many float32 roundings of the matrix.
_ROUNDINGS = 10
# Below this residual, rounding may keep the Cholesky test from ever passing.
_NEAR_ROUNDING = 1e-11
# The eigenpairs are found afresh at this age, in case an eigenvalue has crossed a limit unseen.
_OLDEST = 20
# The stages have diverged once the residual is this many times the first.
_DIVERGED = 1e3


@dataclass
class State:
    """What a stage updates in place. `scalars` is the problem free of units, without its S."""

    data: kernels.Data
    scalars: Quadratic
    memory: Memory
    residuals: ndarray
    outputs: ndarray
    work: ndarray
    noise: float
    pairs: Eigenpairs | None = None
    gram: ndarray = field(default_factory=lambda: np.zeros((0, 0)))
    lengths: list[float] = field(default_factory=list)  # √ρ of each residual.
    stage: int = 0
    residual: float = math.inf
    first_residual: float = math.inf
    contraction: float = 0.0
    value: float = 0.0
    shift: float = 0.0
    ready: bool = False
    first_ready: float = 0.0  # The residual when the test first passed.


@dataclass(frozen=True)
class SpectralSolver(Solver[Quadratic, State]):
    """Fused passes over one triangle, in float32 while that is safe.

    One eigendecomposition finds the k eigenpairs beyond the limits, and later stages follow them
    at a cost of O(kp²). A barrier moves every eigenvalue, so each of its stages decomposes.

    A certificate can pass only if the answer is nearly within the limits. So it is asked for once
    Cholesky factorisations have shown that a shift which the tolerance can pay for is enough.
    """

    network: "SpectralNetwork"
    tol: float = 1e-6
    follow: bool = True

    name = "lbo"
    solves = (CovarianceProblem, BarrierProblem)
    batched = False
    certifies_start = False
    uses_scipy = True
    matrices = 12

    def prepare(self, problem: Quadratic, budget: Budget) -> Self:
        return replace(self, tol=budget.tol)

    def init(self, problem: Quadratic, start: Pair) -> State:
        p, depth = problem.p, self.network.config.depth
        scale, entries = 1 / float(problem.mean_variance), p * (p + 1) // 2
        S, W, X, U = (as_array(A) for A in (problem.S, problem.weights, *start))
        data = kernels.Data(S, W, scale, np.empty(entries))
        length = problem.S.new_tensor(kernels.begin(data, X, U))
        unit = problem.mean_variance.reshape(1, 1)
        scalars = problem.replace(S=unit, weights=unit).normalized()[0]
        memory = self.network.policy.start(length).aimed(TARGET_SHARE * self.tol)
        residuals, outputs = np.empty((2, depth, entries), np.float32)
        work = np.zeros((p, p), np.float32 if p >= LARGE else np.float64)
        noise = _ROUNDINGS * float(np.finfo(np.float32).eps) * scale * float(problem.S.norm())
        return State(data, scalars, memory, residuals, outputs, work, noise)

    def step(self, problem: Quadratic, state: State) -> State:
        rho = math.exp(state.memory.log_rho)
        if state.residual < state.noise * rho and state.work.dtype == np.float32:
            state.work = np.zeros(state.work.shape)
        pairs = self._eigenpairs(state, rho)
        d = torch.from_numpy(pairs.values).double()
        pushes = self.network.pushes(state.scalars, d, state.memory, state.stage)
        pairs.compose(pushes.numpy(), state.work)
        if pairs.rest is None:
            state.pairs = None  # It cannot be followed, and holds a whole matrix.
        self._advance(state, pushes, rho)
        self._screen(state, pushes, rho)
        return state

    def estimate(self, problem: Quadratic, state: State) -> float | None:
        if state.residual < _NEAR_ROUNDING:
            return None
        if not state.ready:
            return math.inf
        # The first certificate is due at once. If it fails, the driver learns the proportion.
        return self.tol * state.residual / state.first_ready

    def candidate(self, problem: Quadratic, state: State) -> Pair:
        X, U = np.empty(state.work.shape), np.empty(state.work.shape)
        slope, shift, limits = 1.0, 0.0, _limits(state.scalars)
        if state.ready and limits is not None:
            # The affine map that takes the limits, widened by the shift, onto the limits.
            slope = 1 / (1 + 2 * state.shift / (limits[1] - limits[0]))
            shift = limits[0] - slope * (limits[0] - state.shift)
        kernels.answer(state.data, slope, shift, X, U)
        return Pair(torch.from_numpy(X), torch.from_numpy(U))

    def _eigenpairs(self, state: State, rho: float) -> Eigenpairs:
        """Those of A = Y − Λ/ρ. Afterwards `work` is free."""
        kernels.argument(state.data, 1.0, 1 / rho, 0.0, state.work)
        limits = _limits(state.scalars) if self.follow else None
        # A residual below the shift with no answer means that an eigenvalue was missed.
        trusted = state.ready or state.residual > rho * state.shift
        pairs = state.pairs
        if (
            pairs
            and limits
            and trusted
            and pairs.age < _OLDEST
            and pairs.follow(state.work, limits)
        ):
            return pairs
        state.pairs = pairs = None
        state.pairs = Eigenpairs.of(state.work, limits)
        if state.pairs.rest is None:
            state.work = np.zeros_like(state.work)
        return state.pairs

    def _advance(self, state: State, pushes: torch.Tensor, rho: float) -> None:
        """From R + Λ in `work` to the next Λ."""
        p, depth = len(state.work), len(state.outputs)
        slot, count = state.stage % depth, min(state.stage + 1, depth)
        sums, products = np.zeros((6, p)), np.zeros(count)
        value = kernels.summarise(state.data, state.work, state.residuals, slot, sums, products)
        residual = math.sqrt(max(products[slot], 0.0))
        if not residual <= _DIVERGED * max(state.first_residual, _NEAR_ROUNDING):
            state.ready = False
            raise Stalled
        state.contraction = min(residual / (state.residual or math.inf), 1.0)
        state.residual = residual
        state.first_residual = state.first_residual if state.stage else residual
        # The dual value stands in for the objective.
        state.value = max(value + float(pushes.square().sum()) / 2, _NEAR_ROUNDING)
        oldest_first = np.arange(state.stage + 1 - count, state.stage + 1) % depth
        gram = _remember(state, products[oldest_first], math.sqrt(rho))
        spectrum = torch.nn.functional.pad(pushes, (0, p - len(pushes)))
        summary = Summary._make(
            [*torch.from_numpy(sums), spectrum, last_cosine(gram), gram.new_tensor(state.value)]
        )
        controls, state.memory = self.network.policy(summary, state.memory, state.stage)
        weights = np.empty(count)
        weights[oldest_first] = mixing_weights(gram, controls).numpy()
        steps = torch.stack(controls[:3]).numpy()
        kernels.advance(state.data, state.residuals[slot], steps, state.outputs, slot, weights)
        state.stage += 1

    def _screen(self, state: State, pushes: torch.Tensor, rho: float) -> None:
        """Find the affordable shift, and whether Y is within the limits widened by it."""
        allowance = _SHIFT_SHARE * min(self.tol, _LOOSEST) * state.value
        state.shift = affordable_shift(allowance, float(pushes.abs().sum()), len(state.work))
        near = state.contraction * float(state.memory.spread) <= _WORTH_TESTING * rho * state.shift
        state.ready = near and _within(state, state.shift)
        if state.ready:
            state.first_ready = state.first_ready or state.residual
            affordable = state.shift
            for share in _SMALLER_SHIFTS:
                if not _within(state, share * affordable):
                    break
                state.shift = share * affordable


def _within(state: State, shift: float) -> bool:
    """Whether Y is within the limits widened by `shift`; for a barrier, the floor is zero."""
    floor, ceiling = _limits(state.scalars) or (0.0, math.inf)
    for sign, limit in ((1.0, floor), (-1.0, ceiling)):
        if limit < math.inf:
            kernels.argument(state.data, sign, 0.0, shift - sign * limit, state.work)
            if not lapack.factorize(state.work, overwrite=True)[1]:
                return False
    return True


def _remember(state: State, products: ndarray, length: float) -> torch.Tensor:
    """The Gram matrix of the residuals over their √ρ, oldest first, with the newest added."""
    count = len(products)
    state.lengths = [*state.lengths, length][-count:]
    gram, kept = np.empty((count, count)), len(state.gram) + 1 - count
    gram[:-1, :-1] = state.gram[kept:, kept:]
    gram[-1] = gram[:, -1] = products / state.lengths / length
    state.gram = gram
    return torch.from_numpy(gram)


def _limits(problem: Quadratic) -> tuple[float, float] | None:
    if problem.floor is None:
        return None
    return float(problem.floor), math.inf if problem.ceiling is None else float(problem.ceiling)
