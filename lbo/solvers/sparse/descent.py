"""The graphical lasso on one large component: block descent, and a certificate of sparse products.

Take a symmetric C with |C − S| ≤ W, on the edge of that box wherever X is not zero. With
E = XC − I and δ² = tr(E²) < 1, the duality gap of a positive definite X and U = C − S is at most
−δ − log(1 − δ).
"""

import math

import numpy as np
from numpy import ndarray
from scipy import sparse

from lbo.linalg.compiled import short_slices
from lbo.linalg.sparse import entries_at, rows_of, scale_in_place
from lbo.linalg.sparse_logdet import excess, sparse_logdet
from lbo.solvers.budget import Budget
from lbo.solvers.solution import Status
from lbo.solvers.sparse.component import Component
from lbo.solvers.sparse.lassos import Known
from lbo.solvers.sparse.solution import Part
from lbo.solvers.sparse.stores import DenseStore, SparseStore, Store, TooDense
from lbo.solvers.sparse.sweeps import Pace

# The lassos' accuracy starts loose, and then follows the root of the last sweep's movement.
_FIRST_TOLERANCE, _TOLERANCE_PER_MOVEMENT, _TIGHTEST = 2e-3, 4e-3, 1e-15
# The overshoot follows the ratio of successive steps by this share, up to this.
_FOLLOWING, _FURTHEST = 0.7, 0.7
# If a variable's correlations exceed their penalties by more than this in all, C = I is so far from
# the box that the first sweeps use larger penalties: each the root of the last one's factor.
_CROWDED, _LEAST_EASING = 1.5, 1.1
# The bound needs δ < 1, whatever the tolerance. Up to this δ² it is close to δ²/2.
_LARGEST_SQUARE = 0.25
# What rounding may add to the relative gap as anyone else computes it.
_ROUNDING = 1e-14
# The δ² of the dual point that is formed from the inverse of X is known to first order only.
_INVERSE_MARGIN = 1.2
_ROWS_AT_ONCE = 2048
# No sweep is expected to move less than this share of the one before it.
_FASTEST = 0.1
# Sweeps at most, and sweeps in which neither the movement nor the gap has fallen.
_MOST_SWEEPS, _PATIENCE = 1000, 20


class Descent:
    """The state of the sweeps. Call `make_sparse` or `make_dense` before `run`."""

    store: Store

    def __init__(self, component: Component) -> None:
        self.component, self.n_iter, self._furthest = component, 0, _FURTHEST
        R = scale_in_place(component.entries.copy(), 1 / component.deviations)
        entries = R.indices.astype(np.int32), R.data, self._weights(rows_of(R), R.indices)
        lassos = np.zeros(R.nnz), np.ones(R.shape[0])
        self.known = Known(R.indptr.astype(np.int64), *entries, *lassos)
        self._pace, self._easing = Pace(_FIRST_TOLERANCE, 0.0), 1.0

    def make_sparse(
        self, most: float, previous: tuple[sparse.csr_array, sparse.csr_array] | None
    ) -> None:
        """Start with a C of at most so many entries: I, or that of an earlier answer and its C."""
        known, sigma = self.known, self.component.deviations
        if len(known.beta) > most:
            raise TooDense
        C = sparse.eye_array(len(sigma), format="csr")
        beyond = np.maximum(np.abs(known.targets) - known.weights, 0)
        if previous is not None:
            X, C = scale_in_place(previous[0].copy(), sigma), previous[1].copy()
            scale_in_place(C, 1 / sigma).setdiag(1)
            known.residuals[:] = 1 / X.diagonal()
            known.beta[:] = -self._at_known(X) * known.residuals[rows_of(known)]
        elif np.bincount(rows_of(known), beyond).max() > _CROWDED:
            self._easing = float(np.max(np.abs(known.targets) / known.weights))
        # Every known entry needs a place in C. An imaginary part keeps those that are zero.
        placed = (C + 1j * self.component.entries).real
        self.store = SparseStore(sparse.csr_array(placed.copy()), most)

    def make_dense(self, careful: bool = False) -> None:
        """Start with the whole of C, from a mean of S and its diagonal within the box.

        A `careful` descent does not overshoot, so its C is sure to stay positive definite.
        """
        self._furthest = 0.0 if careful else _FURTHEST
        share = float(np.min(self.known.weights / np.abs(self.known.targets), initial=1))
        self.store = DenseStore(self.component, share)
        self.known.beta[:], self.known.residuals[:] = 0, share
        self._pace, self._easing = Pace(_FIRST_TOLERANCE, 0.0), 1.0

    def run(self, budget: Budget) -> Part:
        """Sweep until the certificate passes or the budget ends."""
        p = len(self.component)
        wanted = max(budget.tol - _ROUNDING, _ROUNDING) * p
        allowed = min(2 * wanted, _LARGEST_SQUARE)
        before, lowest, lowest_at, correction, gap = 0.0, math.inf, self.n_iter, 1.0, math.inf
        while not (status := budget.exhausted(self.n_iter, _MOST_SWEEPS)):
            moved, dropped = self._sweep(budget)
            budget.progress.show(budget.elapsed(), self._name, self.n_iter, gap / p, budget.tol)
            if not math.isfinite(moved):
                self.known.beta[:], self.known.residuals[:] = 0, 1
                return self._part(Status.NON_FINITE, math.inf, wanted)
            # δ² is about what the next sweep would move. `correction` is the factor by which
            # that estimate was too low at the last certificate.
            rate = min(max(moved / before, _FASTEST), 1) if before else 1
            expected, before = rate * moved + dropped, moved
            self._set_pace(moved / p, rate if self._easing == 1 else 1)
            if correction * expected <= allowed and self._easing == 1:
                square = self._certified_square()
                if (gap := excess(square)) <= wanted:
                    reached = gap / p + _ROUNDING <= budget.tol
                    status = Status.CONVERGED if reached else Status.BELOW_ROUNDING
                    return self._part(status, gap, wanted)
                correction = square / expected if expected else 1.0
            elif self.n_iter.bit_count() == 1 or isinstance(self.store, SparseStore):
                self._look_up()  # A dense C needs a pass for this, so it comes ever more seldom.
            self.store.refine(moved, dropped, allowed / max(correction, 1))
            if moved + dropped < lowest:
                lowest, lowest_at = moved + dropped, self.n_iter
            elif self.n_iter - lowest_at >= _PATIENCE:
                status = Status.STALLED
                break
        return self._part(status, excess(self._certified_square()), wanted)

    @property
    def _name(self) -> str:
        return "sparse_bcd" if isinstance(self.store, SparseStore) else "tiled_bcd"

    def _sweep(self, budget: Budget) -> tuple[float, float]:
        changes = np.zeros((len(self.component), 2))
        self.n_iter += 1
        self._easing = math.sqrt(self._easing) if self._easing > _LEAST_EASING**2 else 1.0
        known = self.known._replace(weights=self._easing * self.known.weights)
        for first, last in short_slices(len(changes)):
            self.store.sweep(known, first, last, self._pace, changes)
            if budget.out_of_time or not math.isfinite(changes[first:last].sum()):
                break
        # The slices depend on the clock, and so would the rounding of a sum of their sums.
        moved, dropped = changes.sum(0).tolist()
        return moved, dropped

    def _set_pace(self, movement: float, rate: float) -> None:
        """At the best overshoot, each sweep's steps are the last one's times its share."""
        tolerance, beyond = self._pace
        tolerance = max(min(tolerance, _TOLERANCE_PER_MOVEMENT * math.sqrt(movement)), _TIGHTEST)
        followed = min(beyond + _FOLLOWING * (math.sqrt(rate) - beyond), self._furthest)
        self._pace = Pace(tolerance, followed if rate < 1 else beyond / 2)

    def _look_up(self) -> None:
        """Learn the entries of S that may bind."""
        if self.component.terms.shape is not None:
            return  # The others are forced to zero, so C may be anything there.
        i, j = self.store.unchecked(self.known, self.component)
        if len(i):
            R, weights = self.component.pair_correlations(i, j), self._weights(i, j)
            both_ways = (
                np.concatenate(pair) for pair in ((i, j), (j, i), (R, R), (weights, weights))
            )
            self.known = self.known.extended(*both_ways)

    def _weights(self, i: ndarray, j: ndarray) -> ndarray:
        """The penalty of each pair, on the correlation scale."""
        terms, variables = self.component.terms, self.component.variables
        sigma = self.component.deviations
        weights = terms.penalty / (sigma[i] * sigma[j])
        if terms.shape is not None:
            weights *= entries_at(terms.shape, variables[i], variables[j])
        return weights

    def _at_known(self, A: sparse.csr_array) -> ndarray:
        return entries_at(A, rows_of(self.known), self.known.indices)

    def _precision(self) -> sparse.csr_array:
        """X on the correlation scale: the mean of what each pair's two lassos say."""
        known, p = self.known, len(self.component)
        used = known.beta != 0
        i, j = rows_of(known)[used], known.indices[used]
        half = sparse.csr_array((-known.beta[used] / known.residuals[i] / 2, (i, j)), shape=(p, p))
        return sparse.csr_array(half + half.T + sparse.diags_array(1 / known.residuals))

    def _certified_square(self) -> float:
        """Move C into the box, and onto its edge where X is not zero. Returns δ².

        It is raised to that of the dual point that anyone can form from the inverse of X, if that
        is larger. So the answer also passes a check that is not given C.
        """
        self._look_up()
        X, (_, _, targets, weights, _, _) = self._precision(), self.known
        signs = np.sign(self._at_known(X))
        low = np.where(signs > 0, targets + weights, targets - weights)
        high = np.where(signs < 0, targets - weights, targets + weights)
        self.store.clip(self.known, low, high)
        errors = X.copy()
        trace = self.store.errors_of_inverse(X, errors.data)
        square = float(X.data @ errors.data) - trace
        # On the support, `errors` is how far the inverse of X is from the edge of the box.
        return max(square, _INVERSE_MARGIN * _trace_of_square(X, errors))

    def _part(self, status: Status, gap: float, error: float) -> Part:
        """The answer in the units of S. A dense C is packed first, to make room for a factor."""
        p, sigma, name = len(self.component), self.component.deviations, self._name
        core = self.store.rows.matrix(sigma) if isinstance(self.store, SparseStore) else None
        packed = None
        if isinstance(self.store, DenseStore) and math.isfinite(gap):
            packed = self.store.packed(self.known, sigma)
        del self.store
        X = self._precision()
        logdet = sparse_logdet(X, error, local=core is not None)
        if not math.isfinite(logdet):
            X, logdet, gap = sparse.eye_array(p, format="csr"), 0.0, math.inf
            status = Status.STALLED if status is Status.CONVERGED else status
        x = self._at_known(X)
        linear = X.trace() + x @ self.known.targets + np.abs(x) @ self.known.weights
        logdet -= 2 * float(np.log(sigma).sum())
        return Part(
            self.component.variables,
            scale_in_place(X, 1 / sigma),
            core,
            float(linear) - logdet,
            gap + _ROUNDING * p,
            status,
            self.n_iter,
            name,
            logdet=logdet,
            packed=packed,
        )


def _trace_of_square(A: sparse.csr_array, B: sparse.csr_array) -> float:
    """tr((AB)²) of two symmetric matrices. Hubs may fill in the product, so it is made in parts."""
    parts = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, A.shape[0], _ROWS_AT_ONCE))
    return sum(float(((A[rows] @ B) * (B[rows] @ A)).sum()) for rows in parts)
