"""What every array of a user's goes through first. It needs NumPy only."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy import ndarray

from lbo.wording import listed, warn

# Float64 ends near 1e±308, and must hold a variance and its inverse with some room to spare.
SMALLEST_MAGNITUDE, LARGEST_MAGNITUDE = 1e-150, 1e150


def unwrapped(X: Any, name: str = "X") -> Any:
    """X, but as a plain array where `numpy.asarray` would fail or lose a mask.

    A tensor is copied from its device, and a masked value becomes NaN. All else is left as it is.
    """
    if hasattr(type(X), "requires_grad"):
        if X.requires_grad:
            warn(f"{name} requires a gradient, but the answer will carry none.")
        is_narrow = X.is_floating_point() and X.element_size() < 4  # NumPy has no bfloat16.
        return (X.float() if is_narrow else X).detach().cpu().numpy()
    if isinstance(X, list | tuple) and any(map(has_mask, X)):
        X = np.ma.stack(X)
    return np.where(X.mask, np.nan, X.data) if has_mask(X) else X


def has_mask(X: Any) -> bool:
    """Whether X is one of NumPy's masked arrays, with some value masked."""
    return isinstance(X, np.ma.MaskedArray) and bool(X.mask.any())


def largest_magnitudes(X: ndarray) -> ndarray:
    """The largest absolute value in each column, apart from NaN."""
    return np.fmax(np.fmax.reduce(X, initial=0), -np.fmin.reduce(X, initial=0))


def refuse_extreme(magnitudes: ndarray, names: Sequence[str] | None = None) -> None:
    """Name the columns whose values float64 cannot square, if there are any."""
    tiny = (magnitudes > 0) & (magnitudes < SMALLEST_MAGNITUDE)
    huge = (magnitudes > LARGEST_MAGNITUDE) & np.isfinite(magnitudes)
    for extreme, size, fault in ((tiny, "small", "underflow"), (huge, "large", "overflow")):
        if len(columns := np.flatnonzero(extreme).tolist()):
            named = listed([str(j) if names is None else names[j] for j in columns], 8)
            raise ValueError(
                f"The values of the columns {named} are so {size} ({magnitudes[columns[0]]:.0e}) "
                f"that their squares {fault}. Rescale them."
            )
