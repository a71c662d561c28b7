"""Ascent on max log det(S + U) over |U| ≤ W, in a learned metric. This is the definition."""

from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned.architecture import Architecture, RunSettings
from lbo.learned.networks.bfgs import BACK_OFF, ROUNDINGS, Corrections, corrected_step
from lbo.learned.networks.dual_ascent.blocks import (
    EigenvalueMap,
    EntrySteps,
    Rows,
    StepController,
    VariableScales,
)
from lbo.learned.networks.dual_ascent.compiled import CompiledStages
from lbo.learned.networks.dual_ascent.point import Point
from lbo.learned.networks.dual_ascent.settings import (
    FIRST_STEP,
    TINY,
    DualAscentConfig,
    refreshes,
)
from lbo.learned.networks.dual_ascent.spectrum import Factors, Parts, Spectrum, assemble
from lbo.problems import Pair, PrecisionProblem, SpectralProblem
from lbo.released.networks import iterate_from_gradient
from lbo.solvers import AndersonADMM


class Parameters(NamedTuple):
    """What a stage chose: γ, ξ's scales and η's factors, and then the corrected γ, a and b."""

    scale: Tensor
    log_scales: Tensor
    factors: Factors
    step: Tensor
    secant: Tensor
    momentum: Tensor


class DualAscentState(NamedTuple):
    """Everything that passes from one stage to the next.

    `trial` is the point that was tried last, and `point` the one that stands. `bound` marks
    its entries of U that are held at ±W. The step to it added s to U and subtracted y from X; after
    a rejection both are zero.
    """

    stage: int
    point: Point
    bound: Tensor
    s: Tensor
    y: Tensor
    spectrum: Spectrum
    parameters: Parameters
    trial: Point

    @property
    def pair(self) -> Pair:
        return Pair(self.point.X * self.bound, self.point.U)

    @property
    def gradient(self) -> Tensor:
        """G: that of the dual value, on the entries where U is free."""
        return self.point.X * ~self.bound

    @property
    def rough_gap(self) -> Tensor:
        """The relative gap to second order, if all eigenvalues were as low as the bulk."""
        scaled = self.gradient / la.outer(self.spectrum.scales)
        return (2 * self.spectrum.bulk).exp() * la.inner(scaled, scaled) / (2 * scaled.shape[-1])

    @property
    def iterate(self) -> Any:
        """Only for losses that were written for earlier releases."""
        return iterate_from_gradient(self)


@registry.architectures.register("dual_ascent")
class DualAscentNetwork(Architecture):
    """Stages for a precision problem that each take one inverse, and no eigendecomposition.

    The dual value log det(S + U) has the gradient X = (S + U)⁻¹. The sparse answer Y is X where U
    is bound, and G = X − Y is the gradient on the free entries. With the last changes s and y, a
    stage is the quasi-Newton step of `bfgs`

        U ← clip(U + ξ[γ·M[G − a·y] + b·s], W),

    which is taken back, with a shorter γ, if S + U is not definite or its determinant falls. The
    metric M lengthens the step along the covariance's leading eigenvectors, as η says. ξ weighs the
    variables and entries, and the controller corrects γ, a and b. Each is neutral when untrained.

    Parameters
    ----------
    config : DualAscentConfig, optional
        The architecture. By default `DualAscentConfig()`.
    """

    honours_floor = False
    default_loss = "dual_gain"
    # Below 64 variables a stage's time is all overhead, and float32 saves nothing. In torch it
    # gives way at a rough gap that rounding seldom hides; compiled stages measure their rounding.
    run_settings = RunSettings(
        patience=60,
        progress=0.5,
        judged_by_certificate=False,
        single_from=64,
        single_until=1e-9,
        restarts_in_double=True,
        safeguard=AndersonADMM(),
    )

    def __init__(self, config: DualAscentConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or DualAscentConfig()
        self.controller = StepController(config.hidden) if config.controller else None
        self.eta = EigenvalueMap(config.hidden) if config.eta else None
        self.xi_variables = VariableScales(config.hidden) if config.xi else None
        self.xi_entries = EntrySteps(config.entry_hidden) if config.xi else None
        self.double()

    def compiled(self, problem: SpectralProblem) -> type[CompiledStages] | None:
        _require_precision(problem)
        blocks = StepController, EigenvalueMap, VariableScales, EntrySteps, nn.Linear
        as_shipped = self.consists_of(DualAscentNetwork, *blocks)
        return CompiledStages if as_shipped and problem.S.is_cpu else None

    def start(self, problem: SpectralProblem, start: Pair) -> DualAscentState:
        _require_precision(problem)
        S, W = problem.S, problem.weights
        point = Point.first(problem, start)
        bound, still = point.bound(W), torch.zeros_like(S)
        spectrum = Spectrum.of(S, point, bound, self.config.rank_for(problem.p), None)
        scale, ones = FIRST_STEP * (2 * spectrum.bulk).exp(), torch.ones_like(spectrum.log_values)
        zero, factors = torch.zeros_like(scale), Factors(ones, ones, ones, ones)
        parameters = Parameters(
            scale, torch.zeros_like(spectrum.scales), factors, scale, zero, zero
        )
        return DualAscentState(0, point, bound, still, still, spectrum, parameters, point)

    def forward(self, problem: SpectralProblem, state: DualAscentState) -> DualAscentState:
        S, W, old, spectrum = problem.S, problem.weights, state.point, state.spectrum
        if state.stage and refreshes(state.stage):
            spectrum = Spectrum.of(S, old, state.bound, self.config.rank_for(problem.p), spectrum)
        direction, parameters = self._direction(S, W, state._replace(spectrum=spectrum))
        trial = Point.at(S, torch.clamp(old.U + direction, -W, W))
        rounding = ROUNDINGS * torch.finfo(S.dtype).eps * la.diagonal(old.X).sum(-1)
        accepted = trial.value > old.value - rounding
        new = trial.where(accepted, old)
        scale = torch.where(accepted, parameters.scale, BACK_OFF * parameters.scale)
        parameters = parameters._replace(scale=scale)
        s, y = new.U - old.U, old.X - new.X
        return DualAscentState(
            state.stage + 1, new, new.bound(W), s, y, spectrum, parameters, trial
        )

    def parameters_of(self, state: DualAscentState) -> dict[str, Tensor]:
        """The last stage's γ, a and b."""
        chosen = state.parameters
        return {"step": chosen.step, "secant": chosen.secant, "momentum": chosen.momentum}

    def _direction(self, S: Tensor, W: Tensor, state: DualAscentState) -> tuple[Tensor, Parameters]:
        point, spectrum, last = state.point, state.spectrum, state.parameters
        free = (~state.bound).to(S)
        G, y, s = point.X * free, state.y * free, state.s * free
        residual = (G.detach() / la.outer(spectrum.scales)).square().sum(-1)
        rows = Rows(residual, (G * s).sum(-1), (y * s).sum(-1), 1 - free.mean(-1))
        context = rows.context(point, has_pair=rows.curvature.sum(-1) > TINY)
        log_scales, factors = last.log_scales, last.factors
        if self.xi_variables is not None:
            log_scales = self.xi_variables(rows, point, spectrum, log_scales, context)
        weights = la.outer(log_scales.exp() / spectrum.scales) * free
        scaled = torch.stack([G * weights, y * weights], -3)
        gram, parts = scaled.flatten(-2) @ scaled.flatten(-2).mT, Parts.of(scaled, spectrum)
        if self.eta is not None:
            factors = self.eta(parts, gram[..., 0, 0], spectrum, factors, context)
        stretched = parts.stretched(spectrum, factors)
        scale, step, a, b = self._quasi_newton(gram + stretched.gram(parts), rows, state, context)

        def mixed(pair: Tensor) -> Tensor:
            return pair[..., 0, :, :] - la.per_matrix(a) * pair[..., 1, :, :]

        metric = mixed(scaled) + assemble(mixed(stretched.core), mixed(stretched.cross), spectrum)
        lengths = la.per_matrix(step) * weights
        direction = lengths * metric + la.per_matrix(b) * s
        if self.xi_entries is not None:
            typical = (
                lengths.detach() * la.per_matrix(gram[..., 0, 0].detach()).sqrt() / S.shape[-1]
            )
            steps = (direction, lengths * scaled[..., 0, :, :], s)
            corrected = self.xi_entries(steps, 2 * typical, (S, W, point.U), context)
            # Only this block could turn the step downhill, so it is left out after a rejection.
            accepted = la.per_matrix(state.trial.value == point.value)
            direction = torch.where(accepted, corrected, direction)
        return direction, Parameters(scale, log_scales, factors, step, a, b)

    def _quasi_newton(
        self, gram: Tensor, rows: Rows, state: DualAscentState, context: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """BFGS from γ·M and the one pair (s, y): γ, and the corrected γ, a and b."""
        has_pair, last = context[..., 2] > 0, state.parameters.scale
        curvature = torch.where(has_pair, rows.curvature.sum(-1), 1.0)
        alpha = has_pair * rows.slope.sum(-1) / curvature
        gy, yy = gram[..., 0, 1], gram[..., 1, 1] + TINY
        scale = torch.where(has_pair, curvature / yy, last)
        fix = Corrections()
        if self.controller is not None:
            growth = rows.degree.mean(-1) / state.spectrum.density - 1
            fix = self.controller(gram, (scale, last), alpha, growth, state.spectrum, context)
        step, a, b = corrected_step(scale, alpha, curvature, gy, yy, fix)
        return scale, step, a, has_pair * b


def _require_precision(problem: SpectralProblem) -> None:
    if not isinstance(problem, PrecisionProblem) or problem.floor is not None:
        raise ValueError(
            "The dual-ascent network takes only a precision problem with no floor. "
            "For any other, train with model=solver."
        )
