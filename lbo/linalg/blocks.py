"""Compiled passes over a large matrix on the CPU: its symmetry, and its blocks.

Torch's own are several times slower here, and its threads then busy-wait while the kernels run.
"""

from functools import partial

import numpy as np
import torch
from numpy import ndarray
from torch import Tensor

from lbo.linalg.compiled import as_array, kernel
from lbo.linalg.rows import TILE
from lbo.linalg.team import in_parts

# Below this size torch keeps to one thread, and its passes take microseconds.
_SMALLEST = 150


def suits_kernels(A: Tensor) -> bool:
    """Whether A is one large float64 matrix in the CPU's memory, and needs no gradient."""
    plain = type(A) is Tensor and A.is_cpu and not A.requires_grad
    return plain and A.ndim == 2 and len(A) >= _SMALLEST and A.dtype == torch.float64


def is_finite_and_symmetric(A: Tensor) -> bool:
    """Whether each matrix equals its transpose exactly, and has no NaN or infinity."""
    if not suits_kernels(A):
        return bool(A.sum().isfinite() or A.isfinite().all()) and torch.equal(A, A.mT)
    return all(in_parts(partial(_matches_transpose, as_array(A)), len(A), len(A) / 2))


def take_block(A: Tensor, variables: Tensor) -> Tensor:
    """The rows and columns of these variables."""
    if not suits_kernels(A):
        return A[..., variables[:, None], variables]
    k = len(variables)
    block = np.empty((k, k))
    in_parts(partial(_take, as_array(A), as_array(variables), block), k, k)
    return torch.from_numpy(block)


def put_block(A: Tensor, variables: Tensor, block: Tensor) -> None:
    """Overwrite the rows and columns of these variables."""
    if suits_kernels(A) and A.is_contiguous():
        k = len(variables)
        in_parts(partial(_put, A.numpy(), as_array(variables), as_array(block)), k, k)
    else:
        A[..., variables[:, None], variables] = block


@kernel
def _matches_transpose(A: ndarray, first: int, last: int) -> bool:
    """For rows `first` to `last`. It also finds NaN and ±∞, since x − x is not 0 for them."""
    misfits = 0
    for top in range(first, last, TILE):
        for j in range(np.uintp(top), np.uintp(len(A))):
            for i in range(np.uintp(top), np.uintp(min(top + TILE, last))):
                misfits += A[i, j] - A[j, i] != 0
    return misfits == 0


@kernel
def _take(A: ndarray, variables: ndarray, block: ndarray, first: int, last: int) -> None:
    for a in range(first, last):
        source, target = A[variables[a]], block[a]
        for b in range(len(variables)):
            target[b] = source[np.uintp(variables[b])]


@kernel
def _put(A: ndarray, variables: ndarray, block: ndarray, first: int, last: int) -> None:
    for a in range(first, last):
        source, target = block[a], A[variables[a]]
        for b in range(len(variables)):
            target[np.uintp(variables[b])] = source[b]
