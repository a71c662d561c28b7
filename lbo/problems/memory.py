"""Refuse work that the memory cannot hold, before the system kills the process."""

from collections.abc import Iterator
from contextlib import contextmanager

import torch
from torch import Tensor

from lbo.memory import free_memory

# Reading the limits takes about a millisecond, which a solve of fewer bytes would notice.
_SURELY_FITS = 2e8
_REMEDY = "Keep fewer variables, or allow the process more memory."


def require_memory(S: Tensor, matrices: float) -> None:
    """Refuse work that needs room for this many more float64 matrices like S than there is."""
    needed = 8 * matrices * S.numel()
    if needed < _SURELY_FITS:
        return
    free, limit = _free_on_gpu(S.device) if S.is_cuda else free_memory()
    if needed > free:
        raise ValueError(
            f"{S.shape[-1]} variables need about {needed / 1e9:.1f} GB more memory here, but "
            f"{max(free, 0) / 1e9:.1f} GB is free {limit}. {_REMEDY}"
        )


def has_memory(S: Tensor, matrices: float) -> bool:
    """Whether `require_memory` would allow it."""
    try:
        require_memory(S, matrices)
    except ValueError:
        return False
    return True


def require_room(p: int, matrices: float) -> None:
    """`require_memory` before there is a matrix."""
    require_memory(torch.empty((p, p), device="meta"), matrices)


def has_room(p: int, matrices: float) -> bool:
    """Whether `require_room` would allow it."""
    return has_memory(torch.empty((p, p), device="meta"), matrices)


@contextmanager
def allocation_errors(p: int) -> Iterator[None]:
    """Say the same as `require_memory` if an allocation fails that its estimate allowed."""
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        words = str(error).lower()
        if isinstance(error, RuntimeError) and "memory" not in words and "bad_alloc" not in words:
            raise
        raise ValueError(
            f"The memory ran out while solving for {p} variables. {_REMEDY}"
        ) from error


def _free_on_gpu(device: torch.device) -> tuple[float, str]:
    """The driver counts the blocks in torch's cache as used, but torch will reuse them."""
    cached = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
    return torch.cuda.mem_get_info(device)[0] + cached, f"on {device}"
