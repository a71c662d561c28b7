"""O(p²) recursions for a symmetric Toeplitz matrix, and the small lasso of a Newton step."""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import kernel


def durbin(x: ndarray, p: int) -> tuple[float, ndarray]:
    """log det 𝒯x and the first column of its inverse; −∞ if 𝒯x is not positive definite."""
    column = np.zeros(p)
    return _durbin(x, column), column


def trench(column: ndarray) -> ndarray:
    """The inverse of a symmetric Toeplitz matrix, from the first column of that inverse."""
    inverse = np.empty((len(column), len(column)))
    _trench(column, inverse)
    return inverse


@kernel
def _durbin(x: ndarray, predictor: ndarray) -> float:
    p = len(predictor)
    predictor[0] = 1.0
    error, logdet = x[0], 0.0
    for m in range(1, p + 1):
        if not error > 0:
            return -np.inf
        logdet += np.log(error)
        if m == p:
            break
        overlap = 0.0
        for k in range(1, min(m + 1, len(x))):
            overlap += x[k] * predictor[m - k]
        reflection = -overlap / error
        for i in range(m // 2 + 1):
            front, back = predictor[i], predictor[m - i]
            predictor[i], predictor[m - i] = front + reflection * back, back + reflection * front
        error *= (1 - reflection) * (1 + reflection)
    for i in range(p):
        predictor[i] /= error
    return logdet


@kernel
def _trench(column: ndarray, inverse: ndarray) -> None:
    p, mirrored = len(column), column[::-1].copy()
    for j in range(p):
        inverse[0, j] = column[j]
    for i in range(1, p):
        inverse[i, 0] = column[i]
        for j in range(1, p):
            change = column[i] * column[j] - mirrored[i - 1] * mirrored[j - 1]
            inverse[i, j] = inverse[i - 1, j - 1] + change / column[0]


@kernel
def lasso_sweeps(H: ndarray, slope: ndarray, weights: ndarray, z: ndarray, sweeps: int) -> bool:
    """Coordinate descent on a quadratic plus Σ weights·|z|, and whether any sign changed.

    The quadratic has the Hessian H, and the gradient `slope` at z. Both vectors are updated.
    """
    changed = False
    for _ in range(sweeps):
        for k in range(len(z)):
            pull = H[k, k] * z[k] - slope[k]
            new = np.sign(pull) * max(abs(pull) - weights[k], 0.0) / H[k, k]
            if new != z[k]:
                changed |= np.sign(new) != np.sign(z[k])
                move, z[k] = new - z[k], new
                for j in range(len(z)):
                    slope[j] += move * H[k, j]
    return changed
