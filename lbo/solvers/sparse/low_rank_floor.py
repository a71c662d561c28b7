"""A covariance's floor where few eigenvalues fall below it, as they do under common factors.

L-BFGS maximises the dual value over the factor V of the multiplier: it minimises
½‖X‖² − floor·‖V‖², whose gradient is 2(X − floor·I)V. Between runs, V gains a column for each
eigenvalue that is still below the floor, and a pass finds the entries that VVᵀ has made large.
"""

import math

import numpy as np
from numpy import ndarray
from scipy import linalg, optimize, sparse
from scipy.sparse.linalg import LinearOperator

from lbo.inputs.tiled.screening import upper_tiles
from lbo.linalg.sparse import lowest_eigenpairs, row_products
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Status
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.floor import Entries, Lifted
from lbo.solvers.sparse.solution import Part

# Eigenpairs that a round looks for at least, and the rank from which on patches do better.
_FEWEST_SOUGHT, _MOST_RANK = 16, 300
_MOST_ROUNDS, _STEPS_PER_ROUND = 30, 40
# Entries above this share of the penalty are followed, since the next round may lift them over it.
_FOLLOWED = 0.9


def by_low_rank(component: Component, allowance: float, budget: Budget) -> Part | None:
    """The answer within an absolute gap; None if the rank is too high, or the rounds run out."""
    entries, lifted = Entries.screened(component), Lifted.not_at_all(component)
    n_iter = 0
    while True:
        new = _missing_columns(lifted, lifted.largest_shift(allowance) / 2)
        if not new.size and (shift := lifted.certified_shift(allowance)) is not None:
            return lifted.part(shift, Status.CONVERGED, n_iter, "low_rank_floor")
        if lifted.V.shape[1] + new.shape[1] > min(_MOST_RANK, len(component) / 4):
            return None
        if status := budget.exhausted(n_iter, _MOST_ROUNDS):
            if status is Status.MAX_ITER and budget.max_iter is None:
                return None
            return lifted.unfinished(allowance, status, n_iter, "low_rank_floor")
        n_iter += 1
        budget.progress.show(budget.elapsed(), "low_rank_floor", n_iter, math.inf, budget.tol)
        V = _ascended(component, entries, np.hstack([lifted.V, new]))
        entries = _followed(component, entries, V)
        lifted = Lifted(component, entries, row_products(V, entries.i, entries.j), V)


def _missing_columns(lifted: Lifted, slack: float) -> ndarray:
    """Eigenvectors beside those of V that are more than `slack` below the floor, scaled by that."""
    X, p = lifted.X, lifted.X.shape[0]
    Q, unit = linalg.orth(lifted.V) if lifted.V.size else lifted.V, float(X.diagonal().mean())
    deflated = LinearOperator((p, p), lambda v: X @ v + unit * (Q @ (Q.T @ v)), dtype=float)
    values, vectors = lowest_eigenpairs(deflated, max(_FEWEST_SOUGHT, Q.shape[1]), unit)
    shortfall = lifted.floor - values
    return vectors[:, shortfall > slack] * np.sqrt(shortfall[shortfall > slack])


def _ascended(component: Component, entries: Entries, V: ndarray) -> ndarray:
    (i, j, S), p, floor = entries, len(component), component.terms.floor or 0.0
    weights = np.where(i == j, 0, component.terms.penalty)
    halves, starts = np.where(i == j, 0.5, 1.0), np.searchsorted(i, np.arange(p + 1))
    unit = float(np.sqrt(np.mean(component.deviations**2)))

    def value_and_gradient(point: ndarray) -> tuple[float, ndarray]:
        V = unit * point.reshape(p, -1)
        targets = S + row_products(V, i, j)
        x = targets - np.clip(targets, -weights, weights)
        half = sparse.csr_array((x * halves, j, starts), shape=(p, p), copy=True)
        half.eliminate_zeros()
        gradient = 2 * (half @ V + half.T @ V - floor * V)
        return (halves @ x**2 - floor * np.sum(V**2)) / unit**4, gradient.ravel() / unit**3

    if not V.size:
        return V
    options = {"maxiter": _STEPS_PER_ROUND, "ftol": 0, "gtol": 0}
    start = V.ravel() / unit
    found = optimize.minimize(
        value_and_gradient, start, jac=True, method="L-BFGS-B", options=options
    )
    return unit * found.x.reshape(p, -1)


def _followed(component: Component, entries: Entries, V: ndarray) -> Entries:
    """With all entries at which S + VVᵀ is near the penalty or above it."""
    sigma, penalty, found = component.deviations, component.terms.penalty, [entries]
    lengths = np.linalg.norm(V, axis=1)
    order = np.argsort(-lengths)
    for top, left in upper_tiles(len(order)):
        rows, columns = order[top], order[left]
        # Elsewhere S is below the level of the pass, and VVᵀ too small to lift it to the penalty.
        if lengths[rows[0]] * lengths[columns[0]] > penalty - component.level:
            S = component.correlations(rows, columns) * sigma[rows, None] * sigma[columns]
            a, b = np.nonzero(np.abs(S + V[rows] @ V[columns].T) > _FOLLOWED * penalty)
            i, j = np.sort([rows[a], columns[b]], axis=0)
            found.append(Entries(i, j, S[a, b]))
    return Entries.merged(found, len(order))[0]
