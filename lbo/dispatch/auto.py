"""The `auto` policy: split the problem, choose a method for each part, and finish with ADMM.

Its thresholds were measured on synthetic development cases, on two cores. Near one, or on another
processor, the other method may be faster. No GPU was measured.
"""

from dataclasses import replace
from functools import partial
from typing import TypeGuard, TypeVar

from lbo import linalg as la
from lbo.learned import LBO, storage
from lbo.learned.networks.dual_ascent.compiled import CompiledStages
from lbo.linalg.deferral import SMALL_ENTRIES, Deferral
from lbo.linalg.rounding import LARGE
from lbo.linalg.subspace import count_negative
from lbo.problems import (
    BarrierProblem,
    CorrelationProblem,
    CovarianceProblem,
    JointProblem,
    KroneckerProblem,
    LatentProblem,
    PrecisionProblem,
    SpectralProblem,
)
from lbo.problems.memory import has_memory
from lbo.problems.prediction import Forecast, Previous
from lbo.solvers import BCD, AndersonADMM, CorrelationNewton, DualAnderson, DualNewton, DualSubspace
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run, closed_form
from lbo.solvers.parts import by_component, by_member
from lbo.solvers.precision.density import exceeding_share, probed_density, sampled_density
from lbo.solvers.running import AnySolver, Safeguard, run_solver
from lbo.solvers.solution import Status

Posed = TypeVar("Posed", bound=SpectralProblem)

# The first method gives way in time for ADMM to have budget left.
_THEN_ADMM = Safeguard(AndersonADMM(), after=1000, patience=200)
# Where the learned stages crawl the matrix is nearly singular, which block descent bears best.
_THEN_BCD = Safeguard(BCD(), after=400, patience=60, then=_THEN_ADMM)
# Block descent takes over ten seconds to compile. ADMM may stand in for a quarter of that.
_UNCOMPILED = Deferral(seconds=3.0)
# A subclass that redefines any of these poses another problem than the specialised methods solve.
_DEFINITION = ("prox", "prox_argument", "prox_eigenvalues", "limit", "objective", "certify")
# Smaller matrices are not worth splitting, and a batch of them runs best all at once.
_SMALL = 64
_NEWTON_FROM = 100
# Following eigenpairs pays while at most this share of the start's lie below the floor.
_SUBSPACE_SHARE = 0.25
# A sweep's cost grows with the density, and a stage's does not. From each size on, the learned
# solver wins from this density on: the probed one of a cold start, or that of a warm start.
_COLD_DENSITY = {900: 0.15, 500: 0.22, 150: 0.33}
_WARM_DENSITY = {900: 0.23, 500: 0.32, 200: 0.42}
# Unless so many times that share of |S| exceeds W, the variables depend on each other so weakly
# that the lassos end in a few passes, and block descent still wins.
_EXCEEDING_PER_DENSITY = 2.5
# From so many variables on, an iteration's eigendecompositions cost more than a learned stage.
_LEARNED_FROM: dict[type[SpectralProblem], int] = {
    LatentProblem: 128,
    JointProblem: 50,
    CorrelationProblem: 50,
    KroneckerProblem: 24,
}


def first_method(problem: SpectralProblem, previous: Previous = None) -> AnySolver:
    """The solver that was usually fastest on development cases of this kind, size and density."""
    if _poses(problem, PrecisionProblem):
        # Block descent would leave the device.
        learned = not problem.S.is_cpu or _is_dense(problem, previous)
        return _learned("precision") if learned else BCD()
    if _poses(problem, CorrelationProblem) and problem.has_equal_weights:
        return CorrelationNewton()
    for posed, least in _LEARNED_FROM.items():
        if _poses(problem, posed) and problem.p >= least:
            return _learned(posed.kind)
    if not (_poses(problem, CovarianceProblem) or _poses(problem, BarrierProblem)):
        return AndersonADMM()
    if problem.p >= LARGE and problem.S.is_cpu:
        return _learned("covariance" if isinstance(problem, CovarianceProblem) else "barrier")
    if not isinstance(problem, CovarianceProblem) or problem.ceiling is not None:
        return DualAnderson()
    if problem.p < LARGE:
        return DualNewton() if problem.p >= _NEWTON_FROM else DualAnderson()
    # On another device the learned stages would decompose the whole matrix every time.
    start = problem.start().matrix
    la.diagonal(start).sub_(problem.floor)
    below = count_negative(start.div_(problem.mean_variance).float())
    if below == 0:
        return DualAnderson()  # It begins by certifying the start, which is the answer.
    return DualSubspace() if below <= _SUBSPACE_SHARE * problem.p else DualNewton()


def run_auto(problem: SpectralProblem, budget: Budget, previous: Previous = None) -> Run:
    """Solve each component of each matrix with its `first_method`, and ADMM if that falls short."""
    solve = partial(_solve_block, budget)
    if problem.p <= _SMALL or not problem.splits or _sweeps_as_a_batch(problem):
        return solve(problem, previous)
    return by_member(problem, previous, partial(by_component, solve=solve))


def _sweeps_as_a_batch(problem: SpectralProblem) -> bool:
    """Block descent gives each thread whole members, which beats sharing all but large ones."""
    plain = _poses(problem, PrecisionProblem) and problem.floor is None and problem.S.is_cpu
    return plain and bool(problem.batch_shape) and problem.p < LARGE


def _solve_block(budget: Budget, block: SpectralProblem, previous: Previous) -> Run:
    if _poses(block, CovarianceProblem):
        if (answer := block.thresholded()) is not None:
            return closed_form(answer, budget, "threshold")
        first = first_method(block, previous)
        return run_solver(block, first, budget, previous, _THEN_ADMM, tests_start=False)
    predicted = isinstance(previous, Forecast) and isinstance(block, PrecisionProblem)
    if predicted and block.start_may_be_optimal():
        previous = None  # The cold start is the answer.
    first = first_method(block, previous)
    if isinstance(first, AndersonADMM):
        return run_solver(block, first, budget, previous)
    sweeps_can_help = isinstance(block, PrecisionProblem) and block.S.is_cpu
    safeguard = _THEN_BCD if isinstance(first, LBO) and sweeps_can_help else _THEN_ADMM
    solve = partial(run_solver, block, first, budget, previous, safeguard)
    if isinstance(first, BCD) and block.S.numel() <= SMALL_ENTRIES:
        return _UNCOMPILED.run(solve, partial(_without_kernels, block, budget, previous)) or solve()
    return solve()


def _without_kernels(block: SpectralProblem, budget: Budget, previous: Previous) -> Run | None:
    """ADMM's run, or None if it falls short, so that an empty cache never costs a certificate."""
    most = _THEN_ADMM.after if budget.max_iter is None else min(budget.max_iter, _THEN_ADMM.after)
    run = run_solver(block, AndersonADMM(), replace(budget, max_iter=most), previous)
    return run if run.status in (Status.CONVERGED, Status.TIME_LIMIT) else None


def _is_dense(problem: PrecisionProblem, previous: Previous) -> bool:
    thresholds = _COLD_DENSITY if previous is None else _WARM_DENSITY
    least = next((density for p, density in thresholds.items() if problem.p >= p), None)
    if least is None or not has_memory(problem.S, CompiledStages.matrices):
        return False
    if previous is not None:
        latest = previous.latest if isinstance(previous, Forecast) else previous
        return sampled_density(latest.matrix.detach().numpy()) >= least
    dependent = exceeding_share(problem) >= _EXCEEDING_PER_DENSITY * least
    return dependent and probed_density(problem) >= least


def _learned(kind: str) -> LBO:
    """By the kind that it solves, which a subclass may have renamed."""
    return LBO(storage.shipped(kind, "solver"))


def _poses(problem: SpectralProblem, original: type[Posed]) -> TypeGuard[Posed]:
    return isinstance(problem, original) and all(
        getattr(type(problem), name, None) is getattr(original, name, None) for name in _DEFINITION
    )
