"""`solve`: from a solver's name to a certified answer."""

import warnings
from collections.abc import Callable
from functools import partial
from numbers import Integral, Real
from typing import Any

import torch

from lbo import solvers
from lbo.dispatch.auto import run_auto
from lbo.learned import LBO
from lbo.linalg import clears
from lbo.problems import Pair, Problem, SpectralProblem
from lbo.problems.base import Guess
from lbo.problems.validation import as_tensor
from lbo.solvers import ConvergenceWarning, Solution, Solver
from lbo.solvers.driver import Budget, Run, run
from lbo.solvers.parts import by_member
from lbo.solvers.solution import solution_from

AnySolver = Solver[Any, Any]

_SPECTRAL: dict[str, Callable[[], AnySolver]] = {
    "lbo": LBO,
    "admm": solvers.ADMM,
    "adaptive_admm": partial(solvers.ADMM, adaptive=True),
    "ladmm": solvers.LADMM,
    "cvxpy": solvers.CVXPY,
}
_DUAL: dict[str, Callable[[], AnySolver]] = {
    "dual_anderson": solvers.DualAnderson,
    "pfbs": solvers.PFBS,
    "backtracking_pfbs": partial(solvers.PFBS, backtracking=True),
    "fista": solvers.FISTA,
}
# For each kind of problem, its solvers by name. `auto` is the first, unless it is spectral.
SOLVERS: dict[str, dict[str, Callable[[], AnySolver]]] = {
    "covariance": {
        **_DUAL,
        **_SPECTRAL,
        "dual_newton": solvers.DualNewton,
        "dual_subspace": solvers.DualSubspace,
        "xue_admm": partial(solvers.ADMM, splitting="xue"),
        "tosa": solvers.TOSA,
        "mm": solvers.MM,
    },
    "precision": {
        "bcd": solvers.BCD,
        **_SPECTRAL,
        "proxgrad": solvers.ProxGrad,
        "quic": solvers.QUIC,
        "spg": solvers.SPG,
    },
    "barrier": {**_DUAL, **_SPECTRAL, "proxgrad": solvers.ProxGrad, "bcd": solvers.BarrierBCD},
    "toeplitz": {
        "newton": solvers.ToeplitzNewton,
        "dadmm": solvers.DualADMM,
        "padmm": solvers.PrimalADMM,
    },
    "low_rank": {"sau": solvers.SAU},
    "lorec": {"lorec": solvers.Lorec},
}


def solve(
    problem: Problem,
    solver: str | AnySolver = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    init: Solution | None = None,
    *,
    time_limit: float | None = None,
) -> Solution:
    """Solve a problem, or a batch of them, to a certified relative duality gap.

    Parameters
    ----------
    problem : Problem
        For example a `CovarianceProblem` or a `PrecisionProblem`.
    solver : str or Solver
        A name such as "auto", "lbo" or "admm", or a configured solver from `lbo.solvers`.
    tol : float
        The relative gap at which to stop.
    max_iter : int, optional
        The most iterations to take. By default the solver's own budget.
    init : Solution, optional
        An earlier solution of the same shape to start from.
    time_limit : float, optional
        Seconds after which no further iteration begins.

    Returns
    -------
    Solution
        If the budget ran out: the best feasible matrix with its true gap and `converged=False`,
        after a `ConvergenceWarning`.

    Raises
    ------
    ValueError
        For a bad argument, a solver that does not fit the problem, or a problem with no minimum.
    """
    solution = solve_quietly(problem, solver, tol, max_iter, init, time_limit)
    if not solution.converged:
        warnings.warn(solution.shortfall(tol), ConvergenceWarning, stacklevel=2)
    return solution


def solve_quietly(
    problem: Problem,
    solver: str | AnySolver,
    tol: float,
    max_iter: int | None = None,
    init: Solution | Guess | None = None,
    time_limit: float | None = None,
) -> Solution:
    """`solve` for callers that report the status themselves: warning filters are not per thread."""
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}. Wrap S first, for example "
            "lbo.PrecisionProblem(S, 0.1) or lbo.CovarianceProblem(S, 0.1)."
        )
    budget = _budget(tol, max_iter, time_limit)
    method, previous = _resolve(problem, solver), _previous(problem, init)
    with torch.no_grad():
        if solver == "auto" and isinstance(problem, SpectralProblem):
            outcome = run_auto(problem, budget, previous)
        elif method.batched:
            outcome = _run_one(method, budget, problem, previous)
        else:
            outcome = by_member(problem, previous, partial(_run_one, method, budget))
    return solution_from(
        problem, outcome.certificate, outcome.status, outcome.history, outcome.solver
    )


def _budget(tol: float, max_iter: int | None, time_limit: float | None) -> Budget:
    if not (isinstance(tol, Real) and tol >= 0):
        raise ValueError(f"tol is {tol!r}, but it must be a number, zero or more. Try 1e-6.")
    if max_iter is not None and not (isinstance(max_iter, Integral) and max_iter >= 0):
        raise ValueError(f"max_iter is {max_iter!r}, but it must be None or a whole number ≥ 0.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit is {time_limit!r}, but it must be None or seconds ≥ 0.")
    return Budget(tol, max_iter, time_limit)


def _resolve(problem: Problem, solver: str | AnySolver) -> AnySolver:
    named = SOLVERS.get(problem.kind, {})
    remedy = f"For a {problem.kind} problem, choose from: {', '.join(['auto', *sorted(named)])}."
    if isinstance(solver, Solver):
        if not isinstance(problem, solver.solves):
            raise ValueError(f"{solver.name} does not solve a {type(problem).__name__}. {remedy}")
        return solver
    if solver == "auto":
        return next(iter(named.values()))()
    if not isinstance(solver, str) or solver not in named:
        raise ValueError(f"Unknown solver {solver!r}. {remedy}")
    return named[solver]()


def _previous(problem: Problem, init: Solution | Guess | None) -> Pair | None:
    if init is None or isinstance(init, Guess):
        return init
    if not isinstance(init, Solution):
        raise ValueError(f"init is a {type(init).__name__}. Pass an earlier Solution, or None.")
    if init.matrix.shape != problem.S.shape:
        raise ValueError(
            f"init has shape {tuple(init.matrix.shape)}, but the problem has shape "
            f"{tuple(problem.S.shape)}. Pass a solution for the same variables, or None."
        )
    return Pair(*(as_tensor(A, "init", problem.S.device).clone() for A in init.warm_start(problem)))


def _run_one(solver: AnySolver, budget: Budget, problem: Problem, previous: Pair | None) -> Run:
    floor = problem.floor if isinstance(problem, SpectralProblem) else None
    if solver.honours_floor or floor is None:
        return run(problem, solver, budget, previous)
    outcome = run(problem.replace(floor=None), solver, budget, previous)
    if not clears(outcome.certificate.matrix, floor).all():
        raise ValueError(
            f"The floor {floor.tolist()} is active, and {solver.name} cannot honour it. "
            "Use solver='auto' or 'admm', or lower the floor."
        )
    return outcome
