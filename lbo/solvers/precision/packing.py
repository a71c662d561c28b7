"""Between a problem's matrices and the arrays of block coordinate descent.

Each kernel takes the rows `first` to `last` of the stacked matrices, so that threads can share it.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from numpy import ndarray

from lbo.linalg.compiled import as_array, as_rows, exact_kernel, kernel
from lbo.linalg.rows import clip
from lbo.linalg.team import in_parts
from lbo.problems import Pair, PrecisionProblem
from lbo.problems.prediction import Forecast, Previous
from lbo.solvers.precision.bcd_kernels import Coefficients, Terms

# Room for a column's coefficients beyond those of the start. Running out costs a copy.
SPARE_COEFFICIENTS = 96
# Two columns estimate each entry of the precision. The later one has seen a better C, and gets this
# share. Beside an even share, that about halves the error on weakly dependent development cases.
_LATER_SHARE = 0.7
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


class Data(NamedTuple):
    """S and W in the caller's units, and the reciprocal standard deviations.

    The matrices of a batch lie one below the other, here and in all that belongs to them. W may
    be a single one for all.

    C and the coefficients hold the variables in the order of the sweeps: variable v is at
    `places[v]`, and place j holds `variables[j]`.
    """

    S: ndarray
    W: ndarray
    scales: ndarray
    places: ndarray
    variables: ndarray


class Start(NamedTuple):
    """A dual point U = clip(shares·before + reach·latest, W), with one share for each matrix.

    `matrices` are the precisions at the same two ends, or None for a diagonal one.
    """

    before: ndarray
    latest: ndarray
    shares: ndarray
    reach: float
    matrices: tuple[ndarray, ndarray] | None = None


def data_of(problem: PrecisionProblem) -> Data:
    S = as_array(problem.S).reshape(-1, problem.p)
    scales = as_array(problem.variances).ravel() ** -0.5
    variables = _scattered(problem.p)
    places = np.argsort(variables).astype(variables.dtype)
    return Data(S, as_rows(problem.weights), scales, places, variables)


def _scattered(p: int) -> ndarray:
    """An order in which any few that follow each other lie far apart in the table.

    Neighbours in a table are often strongly correlated. Their columns cannot be solved side by
    side, and in turn they take more sweeps. Multiples of the golden ratio spread most evenly.
    """
    return np.argsort(np.arange(p) * _GOLDEN_RATIO % 1).astype(np.uint32)


def start_from(data: Data, previous: Previous) -> Start:
    """Without `previous`, the off-diagonal of S shrinks as far as the penalty allows."""
    rows, p = data.S.shape
    if previous is None:
        room = np.empty(rows)
        in_parts(partial(_find_room, data, room), rows, p)
        return Start(data.S, data.S, -room.reshape(-1, p).min(1), 0.0)
    line = previous if isinstance(previous, Forecast) else Forecast(previous, previous, 1.0)
    X0, U0, X1, U1 = (as_array(A).reshape(-1, p) for A in (*line.before, *line.latest))
    return Start(U0, U1, np.full(rows // p, 1 - line.reach), line.reach, (X0, X1))


def fill_covariance(data: Data, start: Start, C: ndarray) -> None:
    """C ← the normalised S + U."""
    in_parts(partial(_fill_covariance, data, *start[:4], C), *data.S.shape)


def terms_of(data: Data, C: ndarray) -> Terms:
    """Those of one matrix, in arrays like C."""
    terms = Terms(np.empty_like(C), np.empty_like(C))
    in_parts(partial(fill_terms, data, terms), len(C), len(C))
    return terms


def coefficients_of(data: Data, start: Start, width: int = 0) -> Coefficients:
    """Those of the start's precision, with room for at least `width` in each row."""
    rows, p = data.S.shape
    if start.matrices is None:
        return Coefficients.zero(rows, min(max(width, SPARE_COEFFICIENTS), p))
    # A few rows tell how much room is likely to be needed.
    needed = width or int((start.matrices[1][:: math.isqrt(rows)] != 0).sum(1).max())
    while True:
        found = Coefficients.zero(rows, min(needed + SPARE_COEFFICIENTS, p))
        fill = partial(_fill_coefficients, data, *start.matrices, start.reach, found)
        needed = max(in_parts(fill, rows, p))
        if needed <= found.indices.shape[1]:
            return found


def pack(problem: PrecisionProblem, data: Data, C: ndarray, coefficients: Coefficients) -> Pair:
    """The primal and the dual point. U is exact on the support, so the gap is of second order."""
    rows, p = data.S.shape
    X, U = np.zeros((rows, p)), np.empty((rows, p))
    in_parts(partial(pack_precision, data, coefficients, X), rows // p, p * p)
    in_parts(partial(pack_dual, data, C, X, U), rows, p)
    return Pair(
        *(torch.from_numpy(A.reshape(problem.S.shape)).to(problem.S.device) for A in (X, U))
    )


@kernel
def pack_precision(
    data: Data, coefficients: Coefficients, X: ndarray, first: int, last: int
) -> None:
    """Fill a zero X. Here `first` and `last` count whole matrices."""
    indices, values, counts, residuals = coefficients
    p = X.shape[1]
    for top in range(first * p, last * p, p):
        scales, matrix = data.scales[top : top + p], X[top : top + p]
        for j in range(p):
            v = data.variables[j]
            own = scales[v] / residuals[top + j]
            matrix[v, v] = own * scales[v]
            for a in range(counts[top + j]):
                i = indices[top + j, a]
                other, share = data.variables[i], _LATER_SHARE if i < j else 1 - _LATER_SHARE
                matrix[v, other] -= share * values[top + j, a] * own * scales[other]
                matrix[other, v] = matrix[v, other]


@exact_kernel
def pack_dual(data: Data, C: ndarray, X: ndarray, U: ndarray, first: int, last: int) -> None:
    """Fill U, which is ±W wherever X is not zero."""
    S, W, scales, places, _ = data
    p = S.shape[1]
    deviations, covariances = np.empty(p), np.empty(p)
    for row in range(first, last):
        v, weights = row % p, W[row % len(W)]
        for i in range(p if v == 0 or row == first else 0):
            deviations[i] = 1 / scales[row - v + i]
        own, placed = deviations[v], C[row - v + places[v]]
        for i in range(p):
            covariances[i] = placed[places[i]]
        for i in range(p):
            free = clip(covariances[i] * (deviations[i] * own) - S[row, i], -weights[i], weights[i])
            U[row, i] = free if X[row, i] == 0 else np.copysign(weights[i], X[row, i])


@kernel
def fill_terms(data: Data, terms: Terms, first: int, last: int) -> None:
    """For one matrix."""
    S, W, scales, places, variables = data
    p = len(S)
    s, w = np.empty(p, terms.S.dtype), np.empty(p, terms.S.dtype)
    for v in range(first, last):
        own, j = scales[v], places[v]
        for i in range(p):
            s[i], w[i] = S[v, i] * (scales[i] * own), W[v, i] * (scales[i] * own)
        w[v] = np.inf
        for i in range(p):
            terms.S[j, i], terms.W[j, i] = s[variables[i]], w[variables[i]]


@kernel
def _find_room(data: Data, room: ndarray, first: int, last: int) -> None:
    """A matrix's least `room` is the largest t ≤ 1 with t|S| ≤ W off the diagonal."""
    S, W = data.S, data.W
    p, t = S.shape[1], 1.0
    for row in range(first, last):
        j, weights = row % p, W[row % len(W)]
        t = 1.0 if j == 0 else t
        outside = -1 if t * abs(S[row, j]) > weights[j] else 0
        for i in range(p):
            outside += t * abs(S[row, i]) > weights[i]
        for i in range(p if outside else 0):
            if i != j and t * abs(S[row, i]) > weights[i]:
                t = weights[i] / abs(S[row, i])
        room[row] = t


@exact_kernel
def _fill_covariance(
    data: Data,
    before: ndarray,
    latest: ndarray,
    shares: ndarray,
    reach: float,
    C: ndarray,
    first: int,
    last: int,
) -> None:
    S, W, scales, places, variables = data
    p = S.shape[1]
    correlations = np.empty(p, C.dtype)
    for row in range(first, last):
        v, weights, share = row % p, W[row % len(W)], shares[row // p]
        theirs, own, placed = scales[row - v : row - v + p], scales[row], C[row - v + places[v]]
        for i in range(p):
            u = clip(share * before[row, i] + reach * latest[row, i], -weights[i], weights[i])
            correlations[i] = (S[row, i] + u) * (theirs[i] * own)
        correlations[v] = 1
        for j in range(p):
            placed[j] = correlations[variables[j]]


@kernel
def _fill_coefficients(
    data: Data,
    before: ndarray,
    latest: ndarray,
    reach: float,
    coefficients: Coefficients,
    first: int,
    last: int,
) -> int:
    """As `prediction.predict` would. Returns the largest count, even if it found no room."""
    indices, values, counts, residuals = coefficients
    scales, p, most = data.scales, latest.shape[1], 0
    support = np.empty(p, np.int32)
    for row in range(first, last):
        v, count = row % p, 0
        for i in range(p):
            support[np.uintp(count)] = i
            count += (latest[row, i] != 0) & (i != v)
        pivot = max((1 - reach) * before[row, v] + reach * latest[row, v], latest[row, v] / 2)
        j = row - v + data.places[v]
        counts[j], residuals[j], most = count, scales[row] ** 2 / pivot, max(most, count)
        for a in range(min(count, indices.shape[1])):
            i = support[a]
            entry = (1 - reach) * before[row, i] + reach * latest[row, i]
            indices[j, a] = data.places[i]
            values[j, a] = -entry / pivot * scales[row] / scales[row - v + i]
    return most
