"""A family of problems indexed by one number, alpha: what penalty selection works on."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, ClassVar

import numpy as np
import torch
from numpy import ndarray

from lbo import linalg as la
from lbo.dispatch import AnySolver, solve_quietly
from lbo.dispatch.paths import predicted_start
from lbo.dispatch.tiled.stored import solve_if_sparse
from lbo.estimators.samples import Samples
from lbo.problems import PrecisionProblem, Problem, SpectralProblem, ToeplitzProblem, UnboundedError
from lbo.problems.validation import penalty_weights
from lbo.solvers import Solution

# For each rival of the lasso: its rounds of local linear approximation, and its slope at an
# entry of t thresholds, as a share of the lasso's.
REWEIGHTINGS: dict[str, tuple[int, Callable[[ndarray], ndarray]]] = {
    "adaptive": (1, lambda t: 1 / (1 + t)),
    "scad": (3, lambda t: np.minimum((3.7 - t) / 2.7, 1)),
    "mcp": (3, lambda t: 1 - t / 3),
}
# With no penalty at all on its large entries, a precision problem may have no minimum.
_LEAST_SLOPE = 0.01
# A penalty above every correlation always has a minimum, and this many steps get there.
_MOST_GROWTHS = 15


@dataclass(frozen=True)
class Model:
    """`build(S, penalty)` is the problem, and the penalty is alpha times `shape`.

    `inverse` says that the answer is a precision. `shape` is None for a scalar penalty. Problems
    are solved on `device` if there is one, and their solutions hold NumPy's arrays all the same.
    """

    build: Callable[[Any, Any], Problem]
    inverse: bool
    solver: str | AnySolver = "auto"
    tol: float = 1e-6
    max_iter: int | None = None
    shape: ndarray | None = None
    reweighting: str | None = None
    device: torch.device | None = None
    is_tiled: ClassVar[bool] = False

    def __post_init__(self) -> None:
        if self.reweighting not in (None, *REWEIGHTINGS):
            choices = ", ".join(REWEIGHTINGS)
            raise ValueError(f"Unknown reweighting {self.reweighting!r}. Choose from: {choices}.")

    def penalty(self, alpha: Any) -> Any:
        """Forced zeros stay forced at alpha = 0."""
        if self.shape is None:
            return alpha
        forced = np.isinf(self.shape)
        return np.where(forced, np.inf, alpha * np.where(forced, 0, self.shape))

    def fit(self, S: ndarray, alpha: Any, init: Solution | None = None) -> tuple[Solution, Any]:
        """The answer, and the penalty of the convex problem for which it is certified."""
        penalty = self.penalty(alpha)
        problem = self._posed(S, penalty)
        solution = self._solved(problem, init, penalty)
        if self.reweighting is None:
            return solution, penalty
        assert isinstance(problem, SpectralProblem)
        (rounds, slope), W = REWEIGHTINGS[self.reweighting], problem.weights.cpu().numpy()
        thresholds = np.where(W > 0, W, np.inf) * float(problem.natural_step)
        for _ in range(rounds):
            shares = np.maximum(slope(np.abs(solution.matrix) / thresholds), _LEAST_SLOPE)
            np.fill_diagonal(shares, 1)
            penalty = W * shares
            solution = self._solved(self._posed(S, penalty), solution)
        return solution, penalty

    def fit_after(
        self, S: ndarray, alpha: float, earlier: Sequence[tuple[float, Solution]]
    ) -> Solution:
        """The next answer along a path, from the start that the earlier ones predict."""
        if self.reweighting is not None:
            return self.fit(S, alpha, earlier[-1][1] if earlier else None)[0]
        problem = self._posed(S, self.penalty(alpha))
        start = predicted_start(problem, alpha, earlier, self.solver)
        return self._solved(problem, start, self.penalty(alpha))

    def fit_bounded(
        self, S: ndarray, alpha: Any, growth: float, init: Solution | None = None
    ) -> tuple[Solution, Any]:
        """`fit`, with alpha multiplied by `growth` for as long as there is no minimum."""
        for _ in range(_MOST_GROWTHS):
            try:
                return self.fit(S, alpha, init)
            except UnboundedError:
                alpha = growth * alpha
        return self.fit(S, alpha, init)

    def fit_on(
        self, S: Any, edges: Any, alpha: float, init: Solution | None = None
    ) -> tuple[Solution, Any, float]:
        """With zeros outside a symmetric mask, and the penalty alpha on the scale of correlations.

        Returns the answer, its penalty, and alpha, which grows if there is no minimum.
        """
        roots = np.sqrt(np.diag(S))
        shape = np.where(edges, np.outer(roots, roots), np.inf)
        np.fill_diagonal(shape, 0)
        solution, penalty = replace(self, shape=None).fit_bounded(S, alpha * shape, 4.0, init)
        if edges.any():
            alpha = float(np.max(penalty[edges] / shape[edges]))
        return solution, penalty, alpha

    def _posed(self, S: ndarray, penalty: Any) -> Problem:
        placed = S if self.device is None else torch.as_tensor(S, device=self.device)
        return self.build(placed, penalty)

    def _solved(self, problem: Problem, init: Any, penalty: Any = None) -> Solution:
        """Given as one number, the `penalty` may open a shorter way."""
        plain = type(problem) is PrecisionProblem and problem.floor is None and problem.S.is_cpu
        if plain and self.solver == "auto" and isinstance(penalty, float):
            solution = solve_if_sparse(problem.S.numpy(), penalty, self.tol, self.max_iter)
            if solution is not None:
                return solution
        return on_host(solve_quietly(problem, self.solver, self.tol, self.max_iter, init))

    def lowest_alpha(self, samples: Samples) -> float:
        """Where a search that makes its own grid must end."""
        return 0.0

    def expect(self, covariances: Sequence[Any], lowest: float) -> None:
        """Get ready to fit each of these at penalties down to the lowest."""

    def held_out_score(self, solution: Solution, held_out: Any) -> float:
        """The `score` of a fit."""
        return self.score(solution.matrix, held_out)

    def likelihood(self, solution: Solution, S: Any) -> float:
        """The `log_likelihood` of a fit."""
        return self.log_likelihood(solution.matrix, S)

    def alpha_max(self, S: ndarray) -> float:
        """The least alpha that leaves no penalised edge; 1 if there is none to begin with."""
        problem = self.build(S, self.penalty(1.0))
        if isinstance(problem, ToeplitzProblem):
            ratios = problem.sums[1:].abs()
        else:
            assert isinstance(problem, SpectralProblem)
            ratios = torch.where(problem.weights > 0, problem.S.abs() / problem.weights, 0).triu(1)
        return float(ratios.numpy().max(initial=0)) or 1.0

    def score(self, matrix: ndarray, held_out: ndarray) -> float:
        """Higher is better: the log-likelihood of a precision, −‖X − S‖² of a covariance.

        An entry of `held_out` that is NaN has no data, and does not count.
        """
        if not self.inverse:
            return -float(np.nansum((matrix - held_out) ** 2))
        if not np.isnan(held_out).any():
            return self.log_likelihood(matrix, held_out)
        seen = np.ix_(*[~np.isnan(np.diag(held_out))] * 2)
        covariance, held_out = np.linalg.inv(matrix)[seen], held_out[seen]
        # Where a pair has no data, the model's own value pulls the score in no direction.
        filled = np.where(np.isnan(held_out), covariance, held_out)
        return self.log_likelihood(np.linalg.inv(covariance), filled)

    def log_likelihood(self, matrix: ndarray, S: ndarray) -> float:
        """Per sample, of Gaussian data with covariance S."""
        X = torch.from_numpy(matrix)
        precision, sign = (X, 1) if self.inverse else (la.inverse(X), -1)
        logdet = float(la.logdet(X))
        if not np.isfinite(logdet):
            return -np.inf
        misfit = float(la.inner(precision, torch.from_numpy(S)))
        return (sign * logdet - misfit - len(S) * np.log(2 * np.pi)) / 2


def on_host(solution: Solution) -> Solution:
    """With NumPy's arrays in place of tensors."""
    values = {field.name: getattr(solution, field.name) for field in fields(solution)}
    arrays: dict[str, Any] = {
        name: value.cpu().numpy() for name, value in values.items() if torch.is_tensor(value)
    }
    return replace(solution, **arrays)


def penalty_shape(S: ndarray, names: Sequence[str], weights: Any, zeros: Any) -> ndarray | None:
    """The weights that alpha multiplies, infinite at the forced zeros."""
    if weights is None and zeros is None:
        return None
    shape = penalty_weights(1.0 if weights is None else weights, torch.from_numpy(S)).numpy().copy()
    if zeros is not None:
        i, j = _pairs(zeros, names)
        if (i == j).any():
            raise ValueError(f"zeros pairs {names[i[i == j][0]]} with itself. Remove that pair.")
        shape[i, j] = shape[j, i] = np.inf
    return shape


def _pairs(zeros: Any, names: Sequence[str]) -> tuple[ndarray, ...]:
    p, array = len(names), np.asarray(zeros)
    if array.dtype == bool and array.shape == (p, p):
        return np.nonzero(array)
    if array.dtype == bool or (array.size and array.shape[1:] != (2,)):
        raise ValueError(f"zeros has shape {array.shape}. Pass pairs, or a {p}×{p} Boolean mask.")
    positions: dict[Any, int] = {key: j for j in range(p) for key in (j, names[j])}
    try:
        indices = [positions[key] for pair in zeros for key in pair]
    except KeyError as error:
        raise ValueError(f"zeros names {error}, which is no variable's name or position.") from None
    return tuple(np.array(indices, int).reshape(-1, 2).T)
