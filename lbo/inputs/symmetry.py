"""Tell a covariance matrix from a table of samples. It needs NumPy alone, so readers can ask."""

import numpy as np
from numpy import ndarray

# As a share of √(SᵢᵢSⱼⱼ). It allows for a matrix that was computed in float32.
_ASYMMETRY = 1e-6


def looks_like_covariance(X: ndarray) -> bool:
    """Whether a table is square and symmetric, with a positive diagonal."""
    if X.shape[0] != X.shape[1] or len(X) < 2 or not (np.diag(X) > 0).all():
        return False
    return bool((np.abs(X - X.T) <= _ASYMMETRY * np.sqrt(np.outer(np.diag(X), np.diag(X)))).all())
