"""Classical estimates of a covariance of ordered variables, each tuned by cross-validation.

Banding is Bickel and Levina's, and tapering that of Cai, Zhang and Zhou. Averaging replaces each
diagonal by its mean, and local averaging by a moving mean; both are then banded or tapered.
"""

import numpy as np
import torch
from numpy import ndarray
from sklearn.model_selection import KFold

from lbo.datasets.sampling import sample_covariance
from lbo.learned.penalty.diagonals import Diagonals

_FOLDS = 5
_WHOLE = 2**31
# For each rival: the neighbours on each side that it may average over, and the shapes of its band.
RIVALS = {
    "banding": ((0,), ("sharp",)),
    "tapering": ((0,), ("tapered",)),
    "averaging": ((_WHOLE,), ("sharp", "tapered")),
    "local_averaging": ((0, 1, 2, 4, 8, 16, 32, 64, 128, 256, _WHOLE), ("sharp", "tapered")),
}


def rival(name: str, X: ndarray) -> ndarray:
    """The estimate from the rows X, with the least squared error against held-out covariances."""
    (reaches, shapes), p = RIVALS[name], X.shape[1]
    at = Diagonals(p, 0, p, torch.device("cpu"))
    lag = at.lag.numpy()
    bands = np.concatenate([_bands(p, shape) for shape in shapes])
    mirrored = np.where(np.arange(p) == 0, 1, 2)

    def averaged(rows: ndarray, reaches: tuple[int, ...]) -> list[ndarray]:
        entries = at.of(torch.from_numpy(sample_covariance(rows)))
        return [(at.mean(entries, reach) if reach else entries).numpy() for reach in reaches]

    errors = np.zeros((len(reaches), len(bands)))
    for training, test in KFold(_FOLDS).split(X):
        (held_out,) = averaged(X[test], (0,))
        for row, means in zip(errors, averaged(X[training], reaches), strict=True):
            # ‖w∘M − H‖², lag by lag and without the constant ‖H‖².
            square, cross = (mirrored * np.bincount(lag, means * B) for B in (means, held_out))
            row += bands**2 @ square - 2 * bands @ cross
    reach, band = np.unravel_index(errors.argmin(), errors.shape)
    estimate, i, j = np.zeros((p, p)), at.i.numpy(), at.j.numpy()
    estimate[i, j] = estimate[j, i] = averaged(X, (reaches[reach],))[0] * bands[band, lag]
    return estimate


def _bands(p: int, shape: str) -> ndarray:
    """A row of factors, one for each lag, for every width. A taper is flat for its first half."""
    widths, lags = np.arange(1, p + 1)[:, None], np.arange(p)
    return 1.0 * (lags < widths) if shape == "sharp" else np.clip(2 - 2 * lags / widths, 0, 1)
