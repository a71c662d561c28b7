"""Entrywise work on a large matrix, a few rows at a time.

The temporaries then stay in the processor's cache, and none is as large as the matrix.
"""

from collections.abc import Callable, Iterator

import torch
from torch import Tensor

_SLAB_ENTRIES = 1 << 17


def map_entries(f: Callable[..., Tensor], *matrices: Tensor, out: Tensor | None = None) -> Tensor:
    """f(*matrices), for an entrywise f. `out` may be one of the matrices."""
    if not _worth_cutting(matrices):
        return f(*matrices) if out is None else out.copy_(f(*matrices))
    for rows in _slabs(matrices[0]):
        part = f(*(A[rows] for A in matrices))
        out = part.new_empty(matrices[0].shape) if out is None else out
        out[rows] = part
    assert out is not None
    return out


def reduce_entries(
    f: Callable[..., Tensor], *matrices: Tensor, how: Callable[..., Tensor] = torch.sum
) -> Tensor:
    """The sum of f(*matrices) over each matrix, or its `torch.amax`, `amin`, `any` or `all`."""
    if not _worth_cutting(matrices):
        return how(f(*matrices), (-2, -1))
    return how(torch.stack([how(f(*(A[r] for A in matrices))) for r in _slabs(matrices[0])]))


def _worth_cutting(matrices: tuple[Tensor, ...]) -> bool:
    first = matrices[0]
    return (
        first.ndim == 2
        and first.is_cpu
        and first.numel() > 4 * _SLAB_ENTRIES
        and all(A.shape == first.shape and not A.requires_grad for A in matrices)
    )


def _slabs(A: Tensor) -> Iterator[slice]:
    height = max(_SLAB_ENTRIES // A.shape[1], 1)
    return (slice(top, top + height) for top in range(0, len(A), height))
