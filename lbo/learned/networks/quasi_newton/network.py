"""A proximal quasi-Newton stage in a learned metric, for latent and joint problems."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo import registry
from lbo.learned.architecture import Architecture, RunSettings
from lbo.learned.layers import bounded
from lbo.learned.networks.bfgs import (
    BACK_OFF,
    EARLY_REFRESHES,
    ROUNDINGS,
    corrected_step,
    metric_rank,
)
from lbo.learned.networks.quasi_newton.blocks import RecurrentController
from lbo.learned.networks.quasi_newton.composite import (
    Composite,
    Face,
    Point,
    Spectrum,
    symmetric_product,
)
from lbo.learned.networks.quasi_newton.joint import JointDual
from lbo.learned.networks.quasi_newton.latent import LatentPrimal
from lbo.problems import JointProblem, LatentProblem, Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.released.networks import iterate_from_gradient
from lbo.solvers import AndersonADMM

# After the early stages the eigenvectors hardly change.
_REFRESH_EVERY = 6
# Keeps a ratio finite. Its square is still a normal float32 number.
_TINY = 1e-18
# The true gap is rarely below this share of the rough one.
_ROUGH_SHARE = 0.25
# A failed certificate costs several stages, so each makes the next wait for a gap this much lower.
_SAFETY_GROWTH = 1.2
# Below this gap every stage is certified, so that the driver sees where rounding ends the descent.
_NEAR_ROUNDING = 1e-15


@dataclass(frozen=True)
class QuasiNewtonConfig:
    """The architecture. No weight depends on the number of variables or of groups.

    Attributes
    ----------
    stages : int
        How many stages may run before ADMM takes over.
    rank : int
        The most eigenvectors of each covariance that the metric follows.
    hidden, width : int
        The widths of the controller, and of η and ξ.
    """

    stages: int = 400
    rank: int = 16
    hidden: int = 24
    width: int = 8

    def __post_init__(self) -> None:
        require_positive(**vars(self))


class Scaling(NamedTuple):
    """The part of the metric that is renewed only now and then.

    `scales` are the d of `Composite.scales`, and `steps` is (dᵢdⱼ)², averaged over the blocks.
    """

    spectrum: Spectrum
    scales: Tensor
    steps: Tensor


class QuasiNewtonState(NamedTuple):
    """Everything that passes from one stage to the next.

    A short proximal gradient step from `point` leads to `probed`, where h has `subgradient`.
    `gradient` is that step's direction G, the negative gradient mapping. The last step added `s` to
    x and subtracted `y` from G; a rejection clears s. `scale` is BFGS's γ, `context` the
    controller's state, and `chosen` the corrected γ, a and b.
    """

    stage: int
    composite: Any
    point: Point
    basis: Tensor | None
    scaling: Scaling
    probed: Tensor
    subgradient: Tensor
    gradient: Tensor
    s: Tensor
    y: Tensor
    scale: Tensor
    context: Tensor
    rough_gap: Tensor
    chosen: tuple[Tensor, ...] = ()

    @property
    def pair(self) -> Pair:
        return Pair(*map(la.symmetrize, self.composite.pair(self.point, self.subgradient)))

    @property
    def iterate(self) -> Any:
        """Only for losses that were written for earlier releases."""
        return iterate_from_gradient(self)


@registry.architectures.register("quasi_newton")
class QuasiNewtonNetwork(Architecture):
    """Stages that each take one Cholesky inverse for each group, and no full eigendecomposition.

    A `Composite` writes the problem as min f(x) + h(x). With the gradient mapping G, its
    subgradient Z ∈ ∂h, and the last changes s and y, a stage is

        x ← prox(x + γ·M[G − a·y] + b·s + γ·Z, γ·h),

    which is taken back, with a shorter γ, if the cost rises. BFGS with one pair gives γ, a and b.
    On the face where h is smooth, the metric M follows the covariance's leading eigenvectors. The
    controller corrects γ, a and b, η the eigenvalues, and ξ each variable's scale. At the optimum
    G is zero, so that stays a fixed point for any weights.

    Parameters
    ----------
    config : QuasiNewtonConfig, optional
        The architecture. By default `QuasiNewtonConfig()`.
    """

    # After 24 stages without halving, ADMM, whose iteration costs about three stages, is the better
    # bet. Below 64 variables float32 saves a stage nothing.
    run_settings = RunSettings(
        patience=24,
        progress=0.5,
        judged_by_certificate=False,
        single_from=64,
        single_until=1e-10,
        restarts_in_double=True,
        batched=False,
        safeguard=AndersonADMM(),
    )

    def __init__(self, config: QuasiNewtonConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or QuasiNewtonConfig()
        # The controller. Its tensors have this name in the stored weights.
        self.steering = RecurrentController(config.hidden, config.width)
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> QuasiNewtonState:
        composite = _composite(problem)
        point, basis = composite.evaluate(composite.first(start), None)
        scaling, still = self._scaling(composite, point, None), torch.zeros_like(point.x)
        probe = _probe(composite, point, scaling)
        rough_gap = _rough_gap(point, probe[-1], scaling)
        scale = torch.full_like(point.cost, composite.first_step)
        context = scale.new_zeros((*scale.shape, self.config.hidden))
        return QuasiNewtonState(
            0, composite, point, basis, scaling, *probe, still, still, scale, context, rough_gap
        )

    def forward(self, problem: SpectralProblem, state: QuasiNewtonState) -> QuasiNewtonState:
        composite, old, stage = state.composite, state.point, state.stage + 1
        if composite.problem is not problem:  # The caller has changed its precision.
            composite = _composite(problem)
        state, move, step = self._direction(state._replace(composite=composite))
        # With the subgradient added, the prox leaves x in place if the step is zero.
        direction = la.symmetrize(torch.addcdiv(state.subgradient, move, step))
        trial, basis = composite.evaluate(composite.prox(old.x, direction, step)[0], state.basis)
        accepted = trial.cost < old.cost + ROUNDINGS * old.rounding
        new, scaling = trial.where(accepted, old), state.scaling
        if stage in EARLY_REFRESHES or stage % _REFRESH_EVERY == 0:
            scaling = self._scaling(composite, new, scaling.spectrum)
        probed, subgradient, gradient = _probe(composite, new, scaling)
        return state._replace(
            stage=stage,
            point=new,
            basis=basis if accepted.any() else state.basis,
            scaling=scaling,
            probed=probed,
            subgradient=subgradient,
            gradient=gradient,
            s=new.x - old.x,
            y=state.gradient - gradient,
            scale=torch.where(accepted, state.scale, BACK_OFF * state.scale),
            rough_gap=_rough_gap(new, gradient, scaling),
        )

    def may_pass(
        self, problem: SpectralProblem, state: QuasiNewtonState, tol: float, failures: int
    ) -> bool:
        """By the rough gap first, and then by the second-order gap, which costs a product."""
        rough_gap = float(state.rough_gap.max())
        if rough_gap < _NEAR_ROUNDING:
            return True
        if _ROUGH_SHARE * rough_gap > tol:
            return False
        E = state.composite.error(state.point, state.gradient)
        return _SAFETY_GROWTH**failures * float(la.inner(E, E.mT).mean()) / (2 * problem.p) <= tol

    def parameters_of(self, state: QuasiNewtonState) -> dict[str, Tensor]:
        """The last stage's γ, a and b."""
        return dict(zip(("step", "secant", "momentum"), state.chosen, strict=True))

    def _scaling(self, composite: Composite, point: Point, earlier: Spectrum | None) -> Scaling:
        rank = metric_rank(self.config.rank, point.x.shape[-1])
        spectrum = Spectrum.of(point, rank, earlier)
        scales = composite.scales(point, spectrum)
        # The prox takes one step for all blocks. This mean leans to the one with most curvature.
        return Scaling(spectrum, scales, la.outer(1 / scales.pow(-2).mean(-2, keepdim=True)))

    def _direction(self, state: QuasiNewtonState) -> tuple[QuasiNewtonState, Tensor, Tensor]:
        """The state with its new γ and context; γ·M[G − a·y] + b·s; and the prox's step."""
        G, y, s, scaling = state.gradient, state.y, state.s, state.scaling
        face = state.composite.face(state.probed, state.subgradient, scaling.steps)
        rows = torch.stack([(G * s).sum(-1), (y * s).sum(-1)])
        slope, curvature = rows.sum((-2, -1))
        has_pair = curvature > _TINY
        curvature = torch.where(has_pair, curvature, 1.0)
        alpha = has_pair * slope / curvature
        both = torch.stack([G, y])
        on_face = face.project(both)
        off_face = (both - on_face) * scaling.steps
        context, scales, cover, gains = self._run_blocks(state, face, rows, has_pair, alpha)
        weights = la.outer(scales)
        scaled = on_face * weights
        w = state.composite.correction(scaled, scaling.spectrum, face.mask, cover, gains)
        # ⟨y, M[·]⟩ for G and y, without forming the low-rank part of either.
        products = _dot(scaled, scaled[1]) + _dot(off_face, y)
        gy, yy = products + 2 * _dot(w, scaled[1] @ scaling.spectrum.vectors)
        has_pair = has_pair & (yy > _TINY)
        yy = torch.where(has_pair, yy, 1.0)
        scale = torch.where(has_pair, curvature / yy, state.scale)
        features = [alpha, has_pair * gy / yy, scale.log(), (scale / state.scale).log()]
        summary = bounded(torch.stack(features, -1).detach(), 3.0)
        corrections, off_face_factor, diagonal_factor = self.steering.corrections(context, summary)
        gamma, a, b = corrected_step(scale, alpha, curvature, gy, yy, corrections)
        a, b = has_pair * a, has_pair * b

        def mixed(pair: Tensor) -> Tensor:
            return torch.addcmul(pair[0], _each(-a), pair[1])

        metric = mixed(scaled) + symmetric_product(mixed(w), scaling.spectrum.vectors)
        metric = face.project(metric * weights)
        metric = torch.addcmul(metric, _each(off_face_factor), mixed(off_face))
        la.diagonal(metric).mul_(diagonal_factor[..., None, None])
        direction = torch.addcmul(_each(gamma) * metric, _each(b), s)
        state = state._replace(scale=scale, context=context, chosen=(gamma, a, b))
        return state, direction, _each(gamma) * scaling.steps

    def _run_blocks(
        self, state: QuasiNewtonState, face: Face, rows: Tensor, has_pair: Tensor, alpha: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The controller's new state, ξ's scales, the cover and η's gains."""
        (V, values, log_bulk), point = state.scaling.spectrum, state.point
        with torch.no_grad():
            cover, degree = face.mask @ V.square(), face.mask.mean(-1)
            share = (cover * V.square()).sum(-2)
            # The logarithm of each variable's variance inflation factor.
            inflation = (la.diagonal(point.precision) * la.diagonal(point.covariance)).log()
            typical = rows[1].abs().mean(-1, keepdim=True) + _TINY
            # BFGS's α, from each row alone.
            local = bounded(rows[0] / (rows[1].abs() + typical), 2.0)
            by_variable = [
                inflation,
                _logit(degree),
                local,
                (V.square().mean(-1) * V.shape[-2]).log1p(),
            ]
            one = torch.ones_like(state.scale)
            statistics = [
                one / (1 + state.stage),
                one * (state.stage == 0),
                one * state.composite.fused,
                has_pair.to(one),
                alpha,
                state.scale.log(),
                _logit(degree.mean((-2, -1))),
                _logit(share[..., -1].mean(-1)),
                values[..., -1].log().mean(-1) / 2,
                values[..., 0].log().mean(-1),
                log_bulk.mean(-1),
                inflation.mean((-2, -1)),
            ]
            summary = bounded(torch.stack(statistics, -1), 4.0)
        context = self.steering.observe(summary, state.context)
        scales = state.scaling.scales * self.steering.scales(torch.stack(by_variable, -2), context)
        gains = self.steering.gains(torch.stack([values.log(), _logit(share)], -2), context)
        return context, scales, cover, gains


def _composite(problem: SpectralProblem) -> Composite:
    if isinstance(problem, JointProblem):
        return JointDual(problem)
    if isinstance(problem, LatentProblem):
        return LatentPrimal(problem)
    raise ValueError(
        "The quasi-Newton network takes only a latent or a joint problem. For any other, train "
        "with model=solver."
    )


def _probe(composite: Composite, point: Point, scaling: Scaling) -> tuple[Tensor, Tensor, Tensor]:
    """A proximal gradient step: where it leads, the subgradient of h there, and G."""
    probed, subgradient = composite.prox(
        point.x, point.descent, composite.probe_step * scaling.steps
    )
    return probed, subgradient, point.descent - subgradient


@torch.no_grad()
def _rough_gap(point: Point, gradient: Tensor, scaling: Scaling) -> Tensor:
    """What Newton's step would gain for each variable if all eigenvalues were those of the bulk."""
    blocks, p = gradient.shape[-3:-1]
    gain = (gradient.square() * scaling.steps).sum((-3, -2, -1)) / (2 * blocks * p)
    return gain.masked_fill(point.cost == torch.inf, torch.inf)


def _dot(A: Tensor, B: Tensor) -> Tensor:
    return torch.linalg.vecdot(A.flatten(-3), B.flatten(-3))


def _each(values: Tensor) -> Tensor:
    """One value for each problem, with axes that broadcast over its blocks and entries."""
    return values[..., None, None, None]


def _logit(share: Tensor) -> Tensor:
    return torch.logit(share, 1e-3) / 3
