"""How far an estimate is from the truth."""

import numpy as np
import torch
from numpy import ndarray

_THUMBNAIL = 120


def eigenvalues(A: ndarray) -> ndarray:
    """Largest first."""
    return torch.linalg.eigvalsh(torch.from_numpy(A)).numpy()[::-1]


def errors(estimate: ndarray, truth: ndarray) -> dict[str, float]:
    """Three norms of the error, and how the off-diagonal support was recovered."""
    spectrum = np.abs(eigenvalues(estimate - truth))
    off_diagonal = ~np.eye(len(truth), dtype=bool)
    # A truth that was obtained by inversion has rounding where its zeros belong.
    real = (np.abs(truth) > 1e-10 * np.abs(truth).max())[off_diagonal]
    found = (estimate != 0)[off_diagonal]
    return {
        "frobenius": float(np.linalg.norm(spectrum)),
        "nuclear": float(spectrum.sum()),
        "spectral": float(spectrum.max()),
        "true_positive_rate": _mean(found[real]),
        "false_positive_rate": _mean(found[~real]),
    }


def portrait(estimate: ndarray, truth: ndarray) -> dict[str, ndarray]:
    """What the report draws of a case: the leading corner of both matrices, and their spectra."""
    corner = np.s_[:_THUMBNAIL, :_THUMBNAIL]
    return {
        "truth": truth[corner],
        "error": estimate[corner] - truth[corner],
        "true_eigenvalues": eigenvalues(truth)[:1000],
        "eigenvalues": eigenvalues(estimate)[:1000],
    }


def _mean(values: ndarray) -> float:
    return float(values.mean()) if values.size else float("nan")
