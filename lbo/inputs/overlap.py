"""Which columns share too few rows for a covariance. It needs NumPy alone, so readers can ask."""

import numpy as np
from numpy import ndarray

# A covariance needs this many rows that have both values.
FEWEST_SHARED_ROWS = 2


def columns_to_leave_out(present: ndarray) -> list[int]:
    """Columns without which every pair shares enough rows. `present` is an (n, p) mask.

    The fewest such columns are a minimum vertex cover, which is hard to find. So the column that
    fails with the most others goes first, and of two such the one with fewer values.
    """
    mask = present.astype(np.float32)
    apart = mask.T @ mask < FEWEST_SHARED_ROWS
    values, failures, left_out = present.sum(0), apart.sum(0), []
    while failures.any():
        j = int(np.lexsort((values, -failures))[0])
        left_out.append(j)
        failures -= apart[j]
        failures[j], apart[:, j] = 0, False
    return sorted(left_out)
