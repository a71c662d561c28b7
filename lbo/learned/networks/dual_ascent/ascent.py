"""`DualAscentNetwork`'s stages on one matrix, in place, through the compiled kernels."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy import ndarray

from lbo.learned.networks.bfgs import BACK_OFF, ROUNDINGS, Corrections, corrected_step
from lbo.learned.networks.dual_ascent import passes, small_kernels
from lbo.learned.networks.dual_ascent.blocks import CONTEXT, Perceptron
from lbo.learned.networks.dual_ascent.leading import LeadingSpace
from lbo.learned.networks.dual_ascent.settings import (
    FIRST_STEP,
    STEP_LIMIT,
    TINY,
    refreshes,
)
from lbo.linalg import blas


class Blocks(NamedTuple):
    """The learned blocks as `small_kernels` takes them. One that changes nothing is None."""

    controller: ndarray | None
    eta: ndarray | None
    xi_variables: ndarray | None
    xi_entries: ndarray | None

    @classmethod
    def of(cls, network: Any) -> "Blocks":
        blocks = network.controller, network.eta, network.xi_variables, network.xi_entries
        return cls(*map(_hidden_units, blocks))


class Ascent:
    """The state of one solve, in one precision.

    Attributes
    ----------
    packed, A, B : ndarray
        Six triangles and two square work arrays, as `passes` describes them.
    rows, totals : ndarray and list
        The four sums of `blocks.Rows` for each row, and over all rows.
    value, scale : float
        log det(S + U), and BFGS's γ before the controller's correction.
    rounding : float
        ε·tr X: about the error of `value`.
    rejections : int
        How many steps in a row have been taken back.
    """

    def __init__(self, p: int, rank: int, blocks: Blocks, dtype: type[np.floating]) -> None:
        self.blocks, self.p, self.dtype, self.stage = blocks, p, dtype, 0
        self.packed = np.empty((6, p * (p + 1) // 2), dtype)
        self.A, self.B = np.empty((2, p, blas.padded_width(p)), dtype)
        self.inversion = blas.Inversion(self.A)
        self.space = LeadingSpace(self.A, self.B, rank)
        self.rows, self.diagonal = np.empty((4, p), dtype), np.empty(p, dtype)
        self.scratch = np.empty((4, p), dtype)
        units = 0 if blocks.xi_entries is None else len(blocks.xi_entries)
        self.xi = np.empty((units, passes.UNIT_SIZE), dtype)
        self.log_scales, self.factors = np.zeros(p), np.ones((4, rank))
        self.value, self.scale, self.totals = -math.inf, 1.0, [0.0] * 4
        self.rounding = 0.0
        self.rejections = 0

    def begin(self, S: ndarray, W: ndarray, U: ndarray, units: ndarray) -> bool:
        """Start at U, if S + U is positive definite. `units` normalise the variables."""
        packed, ones = self.packed, np.ones(self.p, self.dtype)
        passes.load(S, W, U, units, packed)
        passes.covariance(packed, ones, self.A, self.rows[0])
        self.value = self.inversion.logdet()
        if self.value == -math.inf:
            return False
        packed[passes.STEP], packed[passes.INVERSE] = packed[passes.DUAL], 0
        self._accept()
        packed[passes.DECREASE] = 0
        self._observe(ones)
        self._refresh()
        self.scale = FIRST_STEP * math.exp(2 * self.space.bulk)
        return True

    def advance(self) -> None:
        """One stage."""
        if self.stage and refreshes(self.stage):
            self._refresh()
        self._propose()
        value = self.inversion.logdet()
        if value > self.value - ROUNDINGS * self.rounding:
            self.value, self.rejections = value, 0
            self._accept()
        else:
            self.scale *= BACK_OFF
            self.rejections += 1
            self.packed[passes.STEP :] = 0
        self._observe(self.space.inverse_scales)
        self.stage += 1

    @property
    def rough_gap(self) -> float:
        """The relative gap if all eigenvalues were as low as the bulk. It costs nothing."""
        return math.exp(2 * self.space.bulk) * self.totals[0] / (2 * self.p)

    def second_order_gap(self) -> float:
        """The relative gap to second order, tr((GC)²)/2p, by the leading eigenpairs of C."""
        plain, _, _ = passes.weigh(self.packed, self.space.inverse_scales, self.A, self.B)
        return self.space.curved_norm(plain) / (2 * self.p)

    def _accept(self) -> None:
        self.inversion.finish()
        self.diagonal[:] = self.A.diagonal()
        self.rounding = float(np.finfo(self.dtype).eps * self.diagonal.sum())
        passes.accept(self.packed, self.A)

    def _observe(self, inverse_scales: ndarray) -> None:
        passes.observe(self.packed, inverse_scales, self.rows)
        self.totals = self.rows.sum(1).tolist()

    def _refresh(self) -> None:
        self.space.refresh(self.packed, self.diagonal, self.value, self.totals[3] / self.p)
        self._observe(self.space.inverse_scales)

    def _propose(self) -> None:
        """`DualAscentNetwork._direction`. It leaves the trial's S + U in A."""
        blocks, space, p = self.blocks, self.space, self.p
        residual, _, curvature, degree = self.totals
        log_diagonal = np.log(self.diagonal, dtype=np.float64)
        level = math.log(residual / p + 1e-9) / 6 + 1
        context = np.array(
            [math.log(degree / p) / 2 + 1, level, curvature > TINY, log_diagonal.sum() / p]
        )
        weights = space.inverse_scales
        if blocks.xi_variables is not None:
            features = self.rows, log_diagonal, space.variable_features
            small_kernels.scale_variables(blocks.xi_variables, *features, context, self.log_scales)
            weights = weights * np.exp(self.log_scales, dtype=self.dtype)
        plain = passes.weigh(self.packed, weights, self.A, self.B)
        space.split()
        if blocks.eta is not None:
            parts = space.core, space.cross, plain[0], space.eigenvalue_features
            small_kernels.map_eigenvalues(blocks.eta, *parts, context, self.factors)
        gram = [one + other for one, other in zip(plain, space.stretch(self.factors), strict=True)]
        step, a, b = self._quasi_newton(gram, context)
        space.assemble(a)
        numbers = np.array([step, a, b, 2 * step * math.sqrt(plain[0]) / p], self.dtype)
        if blocks.xi_entries is not None:
            small_kernels.in_context(blocks.xi_entries, context, self.xi)
        xi = self.xi[:0] if self.rejections else self.xi
        passes.propose(self.packed, weights, self.A, self.B, numbers, xi, self.scratch)

    def _quasi_newton(self, gram: list[float], context: ndarray) -> tuple[float, float, float]:
        """`DualAscentNetwork._quasi_newton`, with `blocks.StepController`."""
        _, slope, curvature, degree = self.totals
        has_pair, last, space = curvature > TINY, self.scale, self.space
        gg, gy, yy = abs(gram[0]) + TINY, gram[1], abs(gram[2]) + TINY
        alpha = slope / curvature if has_pair else 0.0
        self.scale = curvature / yy if has_pair else last
        outputs = np.zeros((4, 1))
        if self.blocks.controller is not None:
            growth = 30 * (degree / self.p / space.density - 1)
            features = [
                math.log(self.scale) - 2 * space.bulk,
                math.log(self.scale / last),
                2 * alpha / (1 + abs(alpha)),
                2 * has_pair * gy / math.sqrt(gg * yy),
                has_pair * min(math.log(gg / yy + 1e-3), 5) / 2,
                space.log_values[0] / 2 - 1,
                growth / (1 + abs(growth)),
            ]
            inputs = np.array(features).reshape(-1, 1)
            small_kernels.respond(self.blocks.controller, inputs, context, outputs)
        step, secant, momentum, extra = outputs[:, 0].tolist()
        step, extra = math.exp(STEP_LIMIT * step), 2 * extra * gram[0] / (gg + yy)
        if not has_pair:
            return self.scale * step, 0.0, 0.0
        corrections = Corrections(step, 1 + 2 * secant, 1 + 2 * momentum, extra)
        return corrected_step(self.scale, alpha, curvature, gy, yy, corrections)


def _hidden_units(block: Perceptron | None) -> ndarray | None:
    """A perceptron as `small_kernels` takes it, or None if its outputs are all zero.

    Zero rows pad the hidden units to a multiple of `passes.GROUP`. The last row is a unit that is
    always 1, and whose output weights are the outputs' biases.
    """
    if block is None:
        return None
    layers = block.features.weight, block.shift.weight, block.shift.bias, block.readout.weight
    features, context, bias, readout = (layer.numpy(force=True) for layer in layers)
    offsets = block.readout.bias.numpy(force=True)
    if not (readout.any() or offsets.any()):
        return None
    count = math.ceil(len(bias) / passes.GROUP) * passes.GROUP
    units = np.zeros((count + 1, features.shape[1] + CONTEXT + 1 + len(offsets)))
    units[: len(bias)] = np.hstack([features, context, bias[:, None], readout.T])
    units[-1, -len(offsets) - 1], units[-1, -len(offsets) :] = 1, offsets
    return units
