"""The stages of an `EigenvalueLimitsNetwork` on one matrix on the CPU, without gradients."""

import math
from typing import Any

import numpy as np
import torch
from numpy import ndarray

from lbo.learned.architecture import TARGET_SHARE
from lbo.learned.networks.eigenvalue_limits import kernels
from lbo.learned.networks.eigenvalue_limits.policy import Summary, last_cosine, mixing_weights
from lbo.learned.stages import Stages
from lbo.linalg import lapack
from lbo.linalg.compiled import as_array
from lbo.linalg.eigenpairs import TriangleEigenpairs
from lbo.problems import BarrierProblem, CovarianceProblem, Pair
from lbo.problems.covariance import affordable_shift

Quadratic = CovarianceProblem | BarrierProblem

# Y may lie slightly beyond the limits, and is then shifted into them, which raises the objective.
# That may use this share of the tolerance, or of this tolerance if the caller's is looser.
_SHIFT_SHARE = 0.9
_LOOSEST = 1e-3
# A smaller shift leaves more of the tolerance to the rest of the gap, so these shares are tried.
_SMALLER_SHIFTS = (1 / 2, 1 / 5)
# How far Y's eigenvalues lie beyond the limits is predicted from the last residual and its last
# rate of decrease. A Cholesky test has seldom passed if that was over this many times the shift.
_WORTH_TESTING = 30
# Float64 takes over at a residual of this many float32 roundings of the matrix.
_ROUNDINGS = 10
# Below this residual, rounding may keep the Cholesky test from ever passing.
_NEAR_ROUNDING = 1e-11
# The eigenpairs are found afresh at this age, in case an eigenvalue has crossed a limit unseen.
_OLDEST = 20
# The same once they have turned by this angle, since the others are then too stale to precondition.
_LARGEST_TURN = 0.2
# The stages have diverged once the residual is this many times the first.
_DIVERGED = 1e3


class CompiledStages(Stages):
    """Fused passes over one triangle, in float32 while that is safe.

    One eigendecomposition finds the k eigenpairs beyond the limits, and later stages follow them
    at a cost of O(kp²). A barrier moves every eigenvalue, so each of its stages decomposes.

    A certificate can pass only if the answer is nearly within the limits. So it is asked for once
    Cholesky factorisations have shown that a shift which the tolerance can pay for is enough.

    Attributes
    ----------
    scalars : CovarianceProblem or BarrierProblem
        The problem free of units, without its S.
    residuals, outputs : ndarray
        Anderson's history. It holds differences, for which float32 is enough at any tolerance.
    work : ndarray of shape (p, p)
        The matrix that LAPACK is given, in the stages' precision.
    rough_gap : float
        ‖R‖.
    shift, within : float and bool
        How far the limits may be widened, and whether Y lies within them then.
    """

    batched = False
    uses_scipy = True
    matrices = 12

    def __init__(self, network: Any, problem: Any, start: Pair, tol: float, single: bool) -> None:
        super().__init__(network, problem, start, tol, single)
        p, depth = problem.p, network.config.depth
        scale, entries = 1 / float(problem.mean_variance), p * (p + 1) // 2
        S, W, X, U = (as_array(A) for A in (problem.S, problem.weights, *start))
        self.data = kernels.Data(S, W, scale, np.empty(entries))
        multiplier_norm = problem.S.new_tensor(kernels.begin(self.data, X, U))
        unit = problem.mean_variance.reshape(1, 1)
        self.scalars = problem.replace(S=unit, weights=unit).normalized()[0]
        self.limits = _limits(self.scalars)
        self.memory = network.policy.start(multiplier_norm).aimed(TARGET_SHARE * tol)
        self.residuals, self.outputs = np.empty((2, depth, entries), np.float32)
        self.gram = np.zeros((0, 0))
        self.root_rhos: list[float] = []  # √ρ of each residual in the history.
        self.work: ndarray = np.zeros((p, p), np.float32 if single else np.float64)
        self.noise = _ROUNDINGS * float(np.finfo(np.float32).eps) * scale * float(problem.S.norm())
        self.pairs: TriangleEigenpairs | None = None
        self.stage, self.first_residual, self.contraction = 0, math.inf, 0.0
        self.value, self.shift, self.within = 0.0, 0.0, False
        self.residual_when_first_within = 0.0

    def advance(self) -> bool:
        rho = math.exp(self.memory.log_rho)
        pairs = self._eigenpairs(rho)
        d = torch.from_numpy(pairs.values).double()
        eigenvalues = self.network.multiplier_eigenvalues(self.scalars, d, self.memory, self.stage)
        pairs.compose_into(eigenvalues.numpy(), self.work)
        if pairs.rest is None:
            self.pairs = None  # A complete basis cannot be followed, so free its memory.
        self.within = False
        if not self._update_multiplier(eigenvalues, rho):
            return False
        self._test_limits(eigenvalues, rho)
        return True

    def pair(self) -> Pair:
        X, U = np.empty(self.work.shape), np.empty(self.work.shape)
        slope, shift = 1.0, 0.0
        if self.within and self.limits is not None:
            # The affine map that takes the limits, widened by the shift, onto the limits.
            floor, ceiling = self.limits
            slope = 1 / (1 + 2 * self.shift / (ceiling - floor))
            shift = floor - slope * (floor - self.shift)
        kernels.answer(self.data, slope, shift, X, U)
        return Pair(torch.from_numpy(X), torch.from_numpy(U))

    def estimate(self) -> float | None:
        if self.rough_gap < _NEAR_ROUNDING:
            return None
        if not self.within:
            return math.inf
        # At first this is `tol`, which asks for a certificate. If that fails, the driver learns by
        # what factor the gap exceeds this estimate, and waits until the residual has fallen so far.
        return self.tol * self.rough_gap / self.residual_when_first_within

    def needs_double(self, waited: int) -> bool:
        return self.rough_gap < self.noise * math.exp(self.memory.log_rho)

    def to_double(self) -> None:
        self.single, self.work = False, np.zeros(self.work.shape)

    def _eigenpairs(self, rho: float) -> TriangleEigenpairs:
        """The eigenpairs of A = Y − Λ/ρ beyond the limits. Afterwards `work` may be overwritten."""
        kernels.argument(self.data, 1.0, 1 / rho, 0.0, self.work)
        # If the residual is below the shift and Y still beyond it, an eigenvalue was missed.
        missed = not self.within and self.rough_gap <= rho * self.shift
        if self.pairs and not missed:
            fresh = self.pairs.age < _OLDEST and self.pairs.turn <= _LARGEST_TURN
            if fresh and self.pairs.follow(self.work):
                return self.pairs
        self.pairs = None  # Free the old arrays before the new ones are allocated.
        self.pairs = TriangleEigenpairs.of(self.work, self.limits)
        if self.pairs.rest is None:  # The eigenvectors have taken the place of A.
            self.work = np.zeros_like(self.work)
        return self.pairs

    def _update_multiplier(self, eigenvalues: torch.Tensor, rho: float) -> bool:
        """From R + Λ in `work` to the next Λ. False if the stages have diverged."""
        p, depth = len(self.work), len(self.outputs)
        slot, count = self.stage % depth, min(self.stage + 1, depth)
        sums, products = np.zeros((6, p)), np.zeros(count)
        value = kernels.summarise(self.data, self.work, self.residuals, slot, sums, products)
        residual = math.sqrt(max(products[slot], 0.0))
        if not residual <= _DIVERGED * max(self.first_residual, _NEAR_ROUNDING):
            return False
        self.contraction = min(residual / (self.rough_gap or math.inf), 1.0)
        self.rough_gap = residual
        self.first_residual = self.first_residual if self.stage else residual
        # The dual value stands in for the objective.
        self.value = max(value + float(eigenvalues.square().sum()) / 2, _NEAR_ROUNDING)
        oldest_first = np.arange(self.stage + 1 - count, self.stage + 1) % depth
        gram = self._extend_gram(products[oldest_first], math.sqrt(rho))
        spectrum = torch.nn.functional.pad(eigenvalues, (0, p - len(eigenvalues)))
        summary = Summary._make(
            [*torch.from_numpy(sums), spectrum, last_cosine(gram), gram.new_tensor(self.value)]
        )
        controls, self.memory = self.network.policy(summary, self.memory, self.stage)
        weights = np.empty(count)
        weights[oldest_first] = mixing_weights(gram, controls).numpy()
        steps = torch.stack(controls[:3]).numpy()
        kernels.advance(self.data, self.residuals[slot], steps, self.outputs, slot, weights)
        self.stage += 1
        return True

    def _extend_gram(self, products: ndarray, root_rho: float) -> torch.Tensor:
        """The Gram matrix of the residuals over their √ρ, oldest first, with the newest added."""
        count = len(products)
        self.root_rhos = [*self.root_rhos, root_rho][-count:]
        gram, dropped = np.empty((count, count)), len(self.gram) + 1 - count
        gram[:-1, :-1] = self.gram[dropped:, dropped:]
        gram[-1] = gram[:, -1] = products / self.root_rhos / root_rho
        self.gram = gram
        return torch.from_numpy(gram)

    def _test_limits(self, eigenvalues: torch.Tensor, rho: float) -> None:
        """Find the affordable shift, and whether Y is within the limits widened by it."""
        allowance = _SHIFT_SHARE * min(self.tol, _LOOSEST) * self.value
        self.shift = affordable_shift(allowance, float(eigenvalues.abs().sum()), len(self.work))
        near = self.contraction * float(self.memory.spread) <= _WORTH_TESTING * rho * self.shift
        self.within = near and self._is_within(self.shift)
        if self.within:
            self.residual_when_first_within = self.residual_when_first_within or self.rough_gap
            affordable = self.shift
            for share in _SMALLER_SHIFTS:
                if not self._is_within(share * affordable):
                    break
                self.shift = share * affordable

    def _is_within(self, shift: float) -> bool:
        """Whether Y is within the limits widened by `shift`; for a barrier, the floor is zero."""
        floor, ceiling = self.limits or (0.0, math.inf)
        for sign, limit in ((1.0, floor), (-1.0, ceiling)):
            if limit < math.inf:
                kernels.argument(self.data, sign, 0.0, shift - sign * limit, self.work)
                if not lapack.factorize(self.work, overwrite=True)[1]:
                    return False
        return True


def _limits(problem: Quadratic) -> tuple[float, float] | None:
    if problem.floor is None:
        return None
    return float(problem.floor), math.inf if problem.ceiling is None else float(problem.ceiling)
