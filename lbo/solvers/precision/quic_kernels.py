"""Compiled coordinate descent for QUIC's Newton direction.

With C = X⁻¹ and G = S − C, the direction D minimises ⟨G, D⟩ + ½tr(CDCD) + ‖W∘(X + D)‖₁.
The kernel keeps `target` = X + D, whose zeros are exact, and the product `DC`.
"""

import numpy as np
from numpy import ndarray

from lbo.linalg.compiled import kernel


@kernel
def sweep(
    C: ndarray,
    G: ndarray,
    W: ndarray,
    target: ndarray,
    DC: ndarray,
    columns: ndarray,
    starts: ndarray,
    rows: ndarray,
) -> float:
    """Update the entries `rows[starts[j]:starts[j + 1]]` of each of `columns`, and their mirrors.

    Going column by column, one contiguous copy of DC[:, j] serves every entry, and all the inner
    loops run along rows. Returns Σ curvature·step², about the fall in the model.
    """
    p = len(C)
    column, progress = np.empty(p), 0.0
    for j in columns:
        Cj, DCj = C[j], DC[j]
        for k in range(p):
            column[k] = DC[k, j]
        for i in rows[starts[j] : starts[j + 1]]:
            Ci, slope = C[i], G[j, i]
            for k in range(p):
                slope += Ci[k] * column[k]
            curvature = Ci[i] * Cj[j] + (Cj[i] ** 2 if i != j else 0.0)
            unshrunk = curvature * target[j, i] - slope
            new = (unshrunk - min(max(unshrunk, -W[j, i]), W[j, i])) / curvature
            step = new - target[j, i]
            if step == 0:
                continue
            target[j, i] = target[i, j] = new
            progress += curvature * step * step
            _add(DC[i], step, Cj)
            column[i] += step * Cj[j]
            if i != j:
                _add(DCj, step, Ci)
                column[j] += step * Cj[i]
    return progress


@kernel
def _add(y: ndarray, a: float, x: ndarray) -> None:
    for k in range(len(y)):
        y[k] += a * x[k]
