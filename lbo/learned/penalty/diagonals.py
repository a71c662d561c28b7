"""The entries above a matrix's diagonal, laid out diagonal by diagonal, and means along them."""

from collections.abc import Iterator

import torch
from torch import Tensor

# Neighbours on each side in the pooling windows. Each is about four times the last, and the
# final one takes the whole diagonal.
REACHES = (2, 8, 32, 128, 2**31)
# So many entries' hidden layers stay in the processor's cache.
ENTRIES_PER_PASS = 1 << 15


class Diagonals:
    """The entries (i, j) with first ≤ j − i < last, of a matrix with p variables."""

    def __init__(self, p: int, first: int, last: int, device: torch.device) -> None:
        lags = torch.arange(first, last, device=device)
        lengths = p - lags
        self.lag = lags.repeat_interleave(lengths)
        self._end = lengths.cumsum(0).repeat_interleave(lengths)
        self._start = self._end - (p - self.lag)
        self._position = torch.arange(len(self.lag), device=device)
        self.i = self._position - self._start
        self.j = self.i + self.lag
        self.flat = self.i * p + self.j
        self._windows: dict[int, tuple[Tensor, Tensor]] = {}

    def of(self, A: Tensor) -> Tensor:
        """These entries of A."""
        return A.flatten().index_select(0, self.flat)

    def count(self, reach: int) -> Tensor:
        """How many entries each window holds. It is cut short at the ends of its diagonal."""
        low, high = self._window(reach)
        return high - low

    def mean(self, values: Tensor, reach: int) -> Tensor:
        """The mean over each entry's window."""
        low, high = self._window(reach)
        sums = torch.nn.functional.pad(values.double().cumsum(0), (1, 0))
        return (sums.index_select(0, high) - sums.index_select(0, low)).to(values) / (high - low)

    def _window(self, reach: int) -> tuple[Tensor, Tensor]:
        if reach not in self._windows:
            low = (self._position - reach).maximum(self._start)
            self._windows[reach] = low, (self._position + reach + 1).minimum(self._end)
        return self._windows[reach]


def passes(A: Tensor) -> Iterator[Diagonals]:
    """All entries above the diagonal of A, a few whole diagonals at a time."""
    p, first = len(A), 1
    while first < p:
        last = min(first + max(ENTRIES_PER_PASS // (p - first), 1), p)
        yield Diagonals(p, first, last, A.device)
        first = last


def symmetric_from(parts: list[tuple[Tensor, Tensor]], like: Tensor) -> Tensor:
    """The symmetric matrix with these values at these `flat` positions, and a zero diagonal."""
    upper = torch.zeros_like(like)
    if parts:
        positions, values = (torch.cat(column) for column in zip(*parts, strict=True))
        upper = upper.flatten().index_copy(0, positions, values.to(like)).view(like.shape)
    return upper + upper.T


def box_mean(A: Tensor, reach: int) -> Tensor:
    """The mean over the square of neighbours, without the main diagonal. It reveals blocks."""
    off_diagonal = 1 - torch.eye(len(A), dtype=A.dtype, device=A.device)
    sums = torch.stack([A * off_diagonal, off_diagonal])
    for _ in range(2):
        padded = torch.nn.functional.pad(sums, (reach, reach))
        sums = padded.unfold(-1, 2 * reach + 1, 1).sum(-1).mT
    return sums[0] / sums[1].clamp(min=1)
