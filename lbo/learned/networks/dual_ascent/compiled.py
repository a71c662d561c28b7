"""The network's stages on the CPU: through SciPy's LAPACK, and fused passes on one triangle."""

import math
from typing import Any

import numpy as np
import torch

from lbo.learned.networks.dual_ascent import passes
from lbo.learned.networks.dual_ascent.ascent import Ascent, Blocks
from lbo.learned.networks.dual_ascent.point import starting_duals
from lbo.learned.stages import Stages
from lbo.linalg.compiled import as_array
from lbo.problems import Pair, SpectralProblem
from lbo.problems.prediction import Guess

# Rounding alone leaves a rough gap of up to (ε·tr X)²/p, and often far less. So float32 gives way
# when the gap is within this multiple of that, and has not halved for this many stages.
_NOISE_MARGIN, _NOISY_PATIENCE = 3.0, 3
# So many rejections in a row have shortened the step 1500 times: the direction is of no use.
_MOST_REJECTIONS = 8
# A certificate is asked for once the second-order gap, times a safety factor, is within the
# tolerance. On development cases the true gap is 0.6 to 1.1 times the second-order one.
_FIRST_SAFETY = 1.1
# A failed certificate costs about three stages, so each one raises the safety factor this much.
_SAFETY_GROWTH = 1.5
# The second-order gap costs a product, so it is computed only if a lower bound on it could pass.
# Its ratio to the rough gap is at least 1, and seldom falls below this share of the last ratio.
_RATIO_KEPT = 0.2
# Below this gap every stage is certified, so that the driver sees where rounding ends the descent.
_NEAR_ROUNDING = 1e-14


class CompiledStages(Stages):
    """Stages in float32 until rounding limits their progress, which then restart in float64."""

    batched = False
    uses_scipy = True
    matrices = 12

    def __init__(
        self, network: Any, problem: SpectralProblem, start: Pair, tol: float, single: bool
    ) -> None:
        super().__init__(network, problem, start, tol, single)
        self.blocks = Blocks.of(network)
        self.S, self.W = as_array(problem.S), as_array(problem.weights)
        self.units = as_array(problem.variances.rsqrt())  # type: ignore[attr-defined]
        self.safety, self.least_ratio = _FIRST_SAFETY, 1.0
        self.ascent: Ascent | None = None
        self.unusable_start: Pair | None = None
        self._start_at(start)

    def advance(self) -> bool:
        ascent = self.ascent
        if ascent is None or ascent.rejections >= _MOST_REJECTIONS:
            return False
        if not (math.isfinite(ascent.rough_gap) and 0 < ascent.scale < math.inf):
            return False
        with np.errstate(all="ignore"):  # A step that overflows is rejected like any other.
            ascent.advance()
        self.rough_gap = ascent.rough_gap
        return True

    def pair(self) -> Pair:
        if self.ascent is None:
            assert self.unusable_start is not None
            return self.unusable_start
        X, U = np.empty(self.S.shape), np.empty(self.S.shape)
        passes.unload(self.ascent.packed, self.W, self.units, X, U)
        return Pair(torch.from_numpy(X), torch.from_numpy(U))

    def estimate(self) -> float | None:
        assert self.ascent is not None
        if self.rough_gap < _NEAR_ROUNDING:
            return None
        if self.ascent.rejections or not self.least_ratio * self.rough_gap <= self.tol:
            return math.inf
        gap = self.ascent.second_order_gap()
        self.least_ratio = max(_RATIO_KEPT * gap / self.rough_gap, 1.0)
        if self.safety * gap > self.tol:
            return math.inf
        self.safety *= _SAFETY_GROWTH
        return None

    def needs_double(self, waited: int) -> bool:
        assert self.ascent is not None
        noise = self.ascent.rounding**2 / self.ascent.p
        return self.rough_gap < _NOISE_MARGIN * noise and waited >= _NOISY_PATIENCE

    def to_double(self) -> None:
        self.single = False
        self._start_at(Guess(*self.pair()))

    def _start_at(self, start: Pair) -> None:
        """Start as `Point.first` does. If no starting dual is definite in float32, try float64."""
        p = self.problem.p
        for dtype in (np.float32, np.float64) if self.single else (np.float64,):
            self.single = dtype is np.float32
            self.ascent = None  # Free the old arrays before the new ones are allocated.
            self.ascent = Ascent(p, self.network.config.rank_for(p), self.blocks, dtype)
            for U in starting_duals(self.problem, start):
                with np.errstate(all="ignore"):
                    if self.ascent.begin(self.S, self.W, as_array(U), self.units):
                        return
        self.ascent, self.unusable_start = None, start
