"""A stage's work on vectors and thin matrices, compiled for the CPU. `blocks` defines it.

`cross` and `core` are the `Parts` of G and y. A perceptron is one float64 array, with a row for
each hidden unit: its weights on the features and the context, its bias, and its output weights.
"""

import math

import numpy as np
from numpy import ndarray

from lbo.learned.networks.dual_ascent.settings import (
    CORE_BASE,
    CORE_SLOPE,
    CROSS_BASE,
    CROSS_SLOPE,
    GAIN_LIMIT,
    POWER,
    SLOPE_LIMIT,
    TINY,
    VARIABLE_LIMIT,
)
from lbo.linalg.compiled import kernel, subroutine


@subroutine
def _softsign(x: float) -> float:
    return x / (1 + abs(x))


@kernel
def respond(units: ndarray, features: ndarray, context: ndarray, out: ndarray) -> None:
    """out ← the softsign of a perceptron's outputs. Each column of `features` is one input."""
    inputs, count = features.shape
    bias = inputs + len(context)
    hidden = np.empty(count)
    out[:] = 0
    for unit in units:
        shift = unit[bias]
        for k in range(len(context)):
            shift += unit[inputs + k] * context[k]
        hidden[:] = shift
        for k in range(inputs):
            weight, feature = unit[k], features[k]
            for j in range(count):
                hidden[j] += weight * feature[j]
        for k in range(len(out)):
            weight, output = unit[bias + 1 + k], out[k]
            for j in range(count):
                output[j] += weight * max(hidden[j], 0.0)
    for output in out:
        for j in range(count):
            output[j] = _softsign(output[j])


@kernel
def in_context(units: ndarray, context: ndarray, out: ndarray) -> None:
    """`blocks.EntrySteps`, with its weights on the context folded into its biases."""
    inputs = 6
    for h in range(len(units)):
        for k in range(out.shape[1]):
            out[h, k] = units[h, k if k < inputs else k + len(context)]
        for k in range(len(context)):
            out[h, inputs] += units[h, inputs + k] * context[k]


@kernel
def scale_variables(
    units: ndarray,
    rows: ndarray,
    log_diagonal: ndarray,
    fixed: ndarray,
    context: ndarray,
    log_scales: ndarray,
) -> None:
    """`blocks.VariableScales`. `fixed` holds log d² and the leverage's feature."""
    p = len(log_scales)
    residual, curvature, degree, conditioning = 0.0, 0.0, 0.0, context[3]
    for i in range(p):
        residual += rows[0, i] / p
        curvature += rows[2, i] / p
        degree += rows[3, i] / p
    curvature = abs(curvature) + TINY
    features, out = np.empty((8, p)), np.empty((1, p))
    for i in range(p):
        features[0, i] = math.log(rows[0, i] / (residual + TINY) + 0.05)
        features[1, i] = 2 * _softsign(rows[1, i] / (abs(rows[2, i]) + 0.3 * curvature))
        features[2, i] = 2 * _softsign(rows[2, i] / curvature)
        features[3, i] = math.log(rows[3, i] / degree)
        features[4, i] = 3 * (log_diagonal[i] - fixed[0, i])
        features[5, i] = 2 * (log_diagonal[i] - conditioning)
        features[6, i] = fixed[1, i]
        features[7, i] = 3 * log_scales[i]
    respond(units, features, context, out)
    for i in range(p):
        log_scales[i] = VARIABLE_LIMIT * out[0, i]


@subroutine
def _size_and_agreement(part: ndarray, k: int) -> tuple[float, float]:
    G, y = part[0, k], part[1, k]
    gg, gy, yy = part.dtype.type(0), part.dtype.type(0), part.dtype.type(0)
    for j in range(len(G)):
        gg += G[j] * G[j]
        gy += G[j] * y[j]
        yy += y[j] * y[j]
    return gg, gy / (gg + yy + TINY)


@kernel
def map_eigenvalues(
    units: ndarray,
    core: ndarray,
    cross: ndarray,
    residual: float,
    fixed: ndarray,
    context: ndarray,
    factors: ndarray,
) -> None:
    """`blocks.EigenvalueMap`. `fixed` holds its first three features."""
    _, rank, p = cross.shape
    per_row = residual / p + TINY
    features, out = np.empty((10, rank)), np.empty((4, rank))
    for k in range(rank):
        cross_size, cross_agreement = _size_and_agreement(cross, k)
        core_size, core_agreement = _size_and_agreement(core, k)
        features[0, k], features[1, k], features[2, k] = fixed[0, k], fixed[1, k], fixed[2, k]
        features[3, k] = math.log(cross_size / per_row + 0.01) / 2
        features[4, k] = math.log(core_size / per_row * p / rank + 0.01) / 2
        features[5, k] = 3 * cross_agreement
        features[6, k] = 3 * core_agreement
        features[7, k] = (fixed[0, 0] + 1) / 2 - 1
        features[8, k] = 1.5 * math.log(factors[0, k])
        features[9, k] = 3 * math.log(factors[1, k])
    respond(units, features, context, out)
    for k in range(rank):
        factors[0, k] = math.exp(GAIN_LIMIT * out[0, k])
        factors[1, k] = math.exp(GAIN_LIMIT / 2 * out[1, k])
        factors[2, k] = math.exp(SLOPE_LIMIT * out[2, k])
        factors[3, k] = math.exp(SLOPE_LIMIT / 2 * out[3, k])


@kernel
def gains(
    log_values: ndarray,
    cover: ndarray,
    overlap: ndarray,
    density: float,
    factors: ndarray,
    of_core: ndarray,
    of_cross: ndarray,
) -> None:
    """What `Parts.stretched` multiplies the two parts by."""
    real, (rank, p) = cover.dtype.type, cover.shape
    rest, stiffness = 1 + CROSS_SLOPE * density + CROSS_BASE, np.empty(rank)
    for k in range(rank):
        stiffness[k] = math.exp(-POWER * log_values[k])
    for k in range(rank):
        gain, base = real(rest * factors[0, k]), real(stiffness[k] + CROSS_BASE)
        slope = real(CROSS_SLOPE * factors[2, k])
        for j in range(p):
            of_cross[k, j] = gain / (base + slope * cover[k, j]) - real(1)
        for j in range(rank):
            bound = CORE_SLOPE * factors[3, k] * factors[3, j] * overlap[k, j]
            curvature = stiffness[k] * stiffness[j] + bound + CORE_BASE
            of_core[k, j] = rest * factors[1, k] * factors[1, j] / curvature - 1


@kernel
def gram(part: ndarray, gain: ndarray) -> tuple[float, float, float]:
    """G·G, G·y and y·y of one part, with each entry weighed by its gain."""
    gg, gy, yy = gain.dtype.type(0), gain.dtype.type(0), gain.dtype.type(0)
    for k in range(len(gain)):
        G, y, weights = part[0, k], part[1, k], gain[k]
        for j in range(len(G)):
            gg += weights[j] * G[j] * G[j]
            gy += weights[j] * G[j] * y[j]
            yy += weights[j] * y[j] * y[j]
    return gg, gy, yy


@kernel
def stretch(part: ndarray, of_g: float, of_y: float, gain: ndarray) -> None:
    """gain ← gain∘(of_g·G + of_y·y), for one part."""
    first, second = gain.dtype.type(of_g), gain.dtype.type(of_y)
    for k in range(len(gain)):
        G, y, out = part[0, k], part[1, k], gain[k]
        for j in range(len(G)):
            out[j] *= first * G[j] + second * y[j]
