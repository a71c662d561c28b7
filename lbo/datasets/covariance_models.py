"""The block models of Xue, Ma and Zou, and of Li and Zhao.

Their other models are `triangular` (width 10 for Xue's Model 1, 100 for Li's banded matrix) and
`toeplitz` (rho 0.75 for Li's).
"""

import numpy as np
from numpy import ndarray
from numpy.random import Generator

from lbo.datasets.families import Family, require


def overlapping_blocks(p: int, rng: Generator, size: int = 20) -> ndarray:
    """Xue's Model 2: correlation 0.4 within blocks, each joined by the last variable before it."""
    require(size >= 1, f"size is {size}, but a block needs at least one variable")
    linked = np.zeros((p, p), dtype=bool)
    for first in range(0, p, size):
        members = slice(max(first - 1, 0), first + size)
        linked[members, members] = True
    return 0.4 * linked + 0.6 * np.eye(p)


def equal_blocks(p: int, rng: Generator, groups: int = 10, rho: float = 0.8) -> ndarray:
    """Li's block matrix: correlation `rho` within each of `groups` groups of nearly equal size."""
    require(groups >= 1, f"groups is {groups}, but there must be at least one group")
    require(0 <= rho < 1, f"rho is {rho}, but it must be at least 0 and below 1")
    labels = np.arange(p) * groups // p
    return np.where(np.eye(p, dtype=bool), 1.0, rho * (labels[:, None] == labels))


FAMILIES: dict[str, Family] = {
    "overlapping_blocks": Family(overlapping_blocks, "covariance"),
    "equal_blocks": Family(equal_blocks, "covariance"),
}
