"""The `auto` policy: split the problem, run the fastest method, and finish with ADMM if needed."""

from functools import partial

from lbo import linalg as la
from lbo.linalg.rounding import LARGE
from lbo.linalg.subspace import count_negative
from lbo.problems import BarrierProblem, CovarianceProblem, Pair, PrecisionProblem, SpectralProblem
from lbo.solvers import BCD, AndersonADMM, DualAnderson, DualNewton, DualSubspace
from lbo.solvers.budget import Budget
from lbo.solvers.driver import Run
from lbo.solvers.parts import by_component, by_member
from lbo.solvers.running import AnySolver, Safeguard, run_solver

# The first method gives way in time for ADMM to have budget left.
_SAFEGUARD = Safeguard(AndersonADMM(), after=1000, patience=200)
# A subclass that redefines any of these poses another problem than the specialised methods solve.
_DEFINITION = ("prox", "prox_argument", "prox_eigenvalues", "limit", "objective", "certify")
# Smaller matrices are not worth splitting, and a batch of them runs best all at once.
_SMALL = 64
_NEWTON_FROM = 100
# Following eigenpairs pays while at most this share of the start's lie below the floor.
_SUBSPACE_SHARE = 0.25


def first_method(problem: SpectralProblem) -> AnySolver:
    """The fastest solver that was measured for this kind and size of problem."""
    if _poses(problem, PrecisionProblem):
        return BCD()
    if not (_poses(problem, CovarianceProblem) or _poses(problem, BarrierProblem)):
        return AndersonADMM()
    if not isinstance(problem, CovarianceProblem) or problem.ceiling is not None:
        return DualAnderson()
    if problem.p < LARGE:
        return DualNewton() if problem.p >= _NEWTON_FROM else DualAnderson()
    start = problem.start().matrix
    la.diagonal(start).sub_(problem.floor)
    below = count_negative(start.div_(problem.mean_variance).float())
    if below == 0:
        return DualAnderson()  # It begins by certifying the start, which is the answer.
    return DualSubspace() if below <= _SUBSPACE_SHARE * problem.p else DualNewton()


def run_auto(problem: SpectralProblem, budget: Budget, previous: Pair | None = None) -> Run:
    """Solve each component of each matrix with its `first_method`, and ADMM if that falls short."""
    solve = partial(_solve_block, budget)
    if problem.p <= _SMALL or not problem.splits:
        return solve(problem, previous)
    return by_member(problem, previous, partial(by_component, solve=solve))


def _solve_block(budget: Budget, block: SpectralProblem, previous: Pair | None) -> Run:
    first = first_method(block)
    safeguard = None if isinstance(first, AndersonADMM) else _SAFEGUARD
    return run_solver(block, first, budget, previous, safeguard)


def _poses(problem: SpectralProblem, original: type[SpectralProblem]) -> bool:
    return isinstance(problem, original) and all(
        getattr(type(problem), name) is getattr(original, name) for name in _DEFINITION
    )
