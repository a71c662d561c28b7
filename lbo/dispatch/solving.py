"""`solve`: from a solver's name to a certified answer."""

import warnings
from contextlib import closing
from numbers import Integral, Real

import torch

from lbo import threads
from lbo.dispatch.auto import run_auto
from lbo.dispatch.differentiable import check_gradients, detached, with_gradients
from lbo.dispatch.names import solver_names
from lbo.dispatch.tiled.solving import solve_tiled
from lbo.problems import Pair, Problem, SpectralProblem, TiledProblem
from lbo.problems.memory import allocation_errors
from lbo.problems.prediction import Forecast, Previous
from lbo.problems.validation import as_tensor
from lbo.solvers import ConvergenceWarning, Solution, Solver
from lbo.solvers.budget import Budget
from lbo.solvers.running import AnySolver, run_solver
from lbo.solvers.solution import solution_from


def solve(
    problem: Problem | TiledProblem,
    solver: str | AnySolver = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
    init: Solution | None = None,
    *,
    time_limit: float | None = None,
    differentiable: bool = False,
) -> Solution:
    """Solve a problem, or a batch of them, to a certified relative duality gap.

    Parameters
    ----------
    problem : Problem or TiledProblem
        For example a `CovarianceProblem` or a `PrecisionProblem`, or one `from_samples`.
    solver : str or Solver
        A name such as "auto", "lbo" or "admm", or a configured solver from `lbo.solvers`.
        A problem `from_samples` also takes "sparse".
    tol : float
        The relative gap at which to stop.
    max_iter : int, optional
        The most iterations to take. By default the solver's own budget.
    init : Solution, optional
        An earlier solution of the same shape to start from.
    time_limit : float, optional
        Seconds after which no further iteration begins.
    differentiable : bool
        Return `matrix` as a tensor that carries gradients to S, the penalty, the limits and τ.
        For a precision, covariance or barrier problem, with any solver.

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
    if isinstance(problem, Problem):
        check_gradients(problem, differentiable)
    elif differentiable and isinstance(problem, TiledProblem):
        raise ValueError("A problem from samples has no gradients. Form S, and pose it with that.")
    solution = solve_quietly(problem, solver, tol, max_iter, init, time_limit)
    if not solution.converged:
        warnings.warn(solution.shortfall(tol), ConvergenceWarning, stacklevel=2)
    if differentiable and isinstance(problem, Problem):
        return with_gradients(problem, solution, tol)
    return solution


def solve_quietly(
    problem: Problem | TiledProblem,
    solver: str | AnySolver,
    tol: float,
    max_iter: int | None = None,
    init: Solution | Previous = None,
    time_limit: float | None = None,
    traces: bool | None = None,
) -> Solution:
    """`solve` for callers that report the status themselves: warning filters are not per thread.

    `traces` is that of `Budget`.
    """
    if isinstance(problem, TiledProblem):
        budget = _budget(tol, max_iter, time_limit, traces)
        if solver != "sparse":
            _resolve(problem.terms.dense([[1.0]]), solver)  # Refuse a wrong name before the pass.
        return solve_tiled(problem, solver, budget, init, solve_quietly)
    if not isinstance(problem, Problem):
        raise ValueError(
            f"problem is a {type(problem).__name__}. Wrap S first, for example "
            "lbo.PrecisionProblem(S, 0.1) or lbo.CovarianceProblem(S, 0.1)."
        )
    problem, budget = detached(problem), _budget(tol, max_iter, time_limit, traces)
    previous = _previous(problem, init)
    few_threads = threads.suited_to(problem.p, problem.batch_shape.numel())
    with torch.no_grad(), few_threads, allocation_errors(problem.p), closing(budget.progress):
        if solver == "auto" and isinstance(problem, SpectralProblem):
            outcome = run_auto(problem, budget, previous)
        else:
            outcome = run_solver(problem, _resolve(problem, solver), budget, previous)
    return solution_from(
        problem,
        outcome.certificate,
        outcome.status,
        outcome.history,
        outcome.solver,
        outcome.n_stages,
    )


def _budget(
    tol: float, max_iter: int | None, time_limit: float | None, traces: bool | None
) -> Budget:
    if not (isinstance(tol, Real) and tol >= 0):
        raise ValueError(f"tol is {tol!r}, but it must be a number, zero or more. Try 1e-6.")
    if max_iter is not None and not (isinstance(max_iter, Integral) and max_iter >= 0):
        raise ValueError(f"max_iter is {max_iter!r}, but it must be None or a whole number ≥ 0.")
    if time_limit is not None and not (isinstance(time_limit, Real) and time_limit >= 0):
        raise ValueError(f"time_limit is {time_limit!r}, but it must be None or seconds ≥ 0.")
    return Budget(tol, max_iter, time_limit, traces=traces)


def _resolve(problem: Problem, solver: str | AnySolver) -> AnySolver:
    named = solver_names(type(problem))
    remedy = f"For a {problem.kind} problem, choose from: {', '.join(['auto', *sorted(named)])}."
    if isinstance(solver, Solver):
        if not isinstance(problem, solver.solves):
            raise ValueError(f"{solver.name} does not solve a {type(problem).__name__}. {remedy}")
        return solver
    if not named:
        raise ValueError(
            f"No named solver takes a {type(problem).__name__}. Pass one, or register it in "
            "lbo.registry.solvers."
        )
    if solver == "auto":
        return next(iter(named.values()))()
    if not isinstance(solver, str) or solver not in named:
        raise ValueError(f"Unknown solver {solver!r}. {remedy}")
    return named[solver]()


def _previous(problem: Problem, init: Solution | Previous) -> Previous:
    if init is None or isinstance(init, Pair | Forecast):
        return init
    if not isinstance(init, Solution):
        raise ValueError(f"init is a {type(init).__name__}. Pass an earlier Solution, or None.")
    init.require_shape_of(problem)
    return Pair(
        *(as_tensor(A, "init", problem.S.device).detach().clone() for A in init.warm_start(problem))
    )
