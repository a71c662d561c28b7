"""What missing values add to the error of a partial correlation."""

import numpy as np
from numpy import ndarray

from lbo.inputs import moments

# The most give the variance that missing values add to within a tenth. The rest of it is exact,
# so the fewest do where no pair lacks more than a twentieth of the rows.
_FEWEST_SIMULATIONS, _MOST_SIMULATIONS = 20, 200


def rows_despite_gaps(
    R: ndarray, unit: ndarray, present: ndarray, weights: ndarray | None
) -> ndarray:
    """For each pair, how many complete rows would be as good as the table with its gaps.

    A partial correlation draws on its neighbours' entries too, each from other rows. Gaussian
    tables with the same gaps show how far that moves it from its value without them. The columns
    of `unit` make the variables' residuals.
    """
    (n, p), rng = present.shape, np.random.default_rng(0)
    values, vectors = np.linalg.eigh(R)
    root = (vectors * np.sqrt(np.maximum(values, 0))).T
    root /= np.linalg.norm(root, axis=0)
    truth = root.T @ root
    rho = -moments.unit_diagonal(unit.T @ truth @ unit)
    scale = np.sqrt((np.ones(n) if weights is None else weights) / n)[:, None]
    root, truth, rho, unit, scale, present = (
        np.asarray(A, np.float32) for A in (root, truth, rho, unit, scale, present)
    )
    shares, added = moments.products(present * scale, present * scale), np.zeros((p, p))
    simulations = _FEWEST_SIMULATIONS if shares.min() > 0.95 else _MOST_SIMULATIONS
    for _ in range(simulations):
        whole = rng.standard_normal((n, p), np.float32) @ root * scale
        seen = whole * present
        # To first order: what the gaps do to the variances, to the correlations, and then to
        # the partial correlations.
        squares = moments.ratio((seen**2).T @ present, shares) - np.sum(whole**2, 0)[:, None]
        change = moments.ratio(seen.T @ seen, shares) - whole.T @ whole
        change = unit.T @ (change - truth * (squares + squares.T) / 2) @ unit
        added += (change + rho * (np.diag(change)[:, None] + np.diag(change)) / 2) ** 2
    added /= simulations * np.maximum(1 - rho**2, 1e-6) ** 2
    return 1 / (1 / moments.effective_rows(n, weights) + added)
