"""What a Kronecker-sum model needs of its data."""

import numpy as np
from numpy import ndarray


def axis_grams(X: ndarray) -> list[ndarray]:
    """For samples of shape (n, p₁, p₂, …), each axis's Gram matrix over the values in a slice."""
    grams = []
    for axis in range(1, X.ndim):
        slices = np.moveaxis(X, axis, 0).reshape(X.shape[axis], -1)
        grams.append(slices @ slices.T / slices.shape[1])
    return grams
