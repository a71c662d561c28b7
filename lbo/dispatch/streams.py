"""`solve_stream`: problems that follow one another, each started from the last answer."""

import warnings
from collections.abc import Iterable, Iterator

import torch
from torch import Tensor

from lbo.dispatch.solving import solve_quietly
from lbo.problems import BarrierProblem, LeastSquaresProblem, Pair, Problem
from lbo.solvers import ConvergenceWarning, Solution
from lbo.solvers.running import AnySolver


def solve_stream(
    problems: Iterable[Problem],
    solver: str | AnySolver = "auto",
    tol: float = 1e-6,
    max_iter: int | None = None,
) -> Iterator[Solution]:
    """Solve problems such as those of rolling windows, each from the answer to the one before.

    Every solver gets the same start. It saves more, the less S changes.

    Parameters
    ----------
    problems : iterable of Problem
        Each is taken only when its solution is asked for. One of another class or shape than the
        last starts cold.
    solver, tol, max_iter
        As in `lbo.solve`, for each problem.

    Yields
    ------
    Solution
        After a `ConvergenceWarning` if it fell short.
    """
    last: tuple[type[Problem], Tensor, Solution] | None = None
    for number, problem in enumerate(problems):
        if not isinstance(problem, Problem):
            raise ValueError(
                f"Item {number} of the stream is a {type(problem).__name__}. Pass problems on a "
                "formed S, such as lbo.PrecisionProblem(S, 0.1)."
            )
        start = None if last is None else _start(problem, *last)
        solution = solve_quietly(problem, solver, tol, max_iter, start)
        # A copy, because the caller may fill the same array with the next window.
        last = type(problem), problem.S.detach().clone(), solution
        if not solution.converged:
            message = f"Problem {number} of the stream: {solution.shortfall(tol)}"
            warnings.warn(message, ConvergenceWarning, stacklevel=2)
        yield solution


def _start(
    problem: Problem, earlier_class: type[Problem], earlier_S: Tensor, solution: Solution
) -> Solution | Pair | None:
    if type(problem) is not earlier_class or problem.S.shape != earlier_S.shape:
        return None
    if not isinstance(problem, LeastSquaresProblem | BarrierProblem):
        return solution
    # Here X + U is S plus what the limits add, and only that addition carries over. With the old S
    # still in it, the last answer is a worse start than none.
    matrix, dual = (
        torch.as_tensor(A, device=earlier_S.device) for A in (solution.matrix, solution.dual)
    )
    return Pair(*problem.regularizer.split(matrix + dual + problem.S.detach() - earlier_S))
