"""A proximal quasi-Newton stage in a learned metric, for latent and joint problems."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo import registry
from lbo.learned.architecture import Architecture, RunSettings
from lbo.learned.layers import bounded
from lbo.learned.secant.blocks import Steering
from lbo.learned.secant.form import Face, Form, Point, Spectrum, symmetric_product
from lbo.learned.secant.joint import JointDual
from lbo.learned.secant.latent import LatentPrimal
from lbo.problems import JointProblem, LatentProblem, Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.released.networks import iterate_from_gradient
from lbo.solvers import AndersonADMM

# What a rejection leaves of γ, and how many roundings the cost may rise by without one.
_BACK_OFF, _ROUNDINGS = 0.4, 16
# The eigenvectors change fast at first, and then hardly at all.
_EARLY_REFRESHES, _REFRESH_EVERY = (1, 2, 4, 7), 6
# More eigenvectors than one for this many variables cost more time than they save.
_VARIABLES_PER_VECTOR = 5
# Keeps a ratio finite. Its square is still a normal float32 number.
_TINY = 1e-18
# The true gap is rarely below this share of the rough one.
_ROUGH_SHARE = 0.25
# A failed certificate costs several stages, so each makes the next wait for a gap this much lower.
_SAFETY_GROWTH = 1.2
# Below this gap every stage is certified, so that the driver sees where rounding ends the descent.
_NEAR_ROUNDING = 1e-15


@dataclass(frozen=True)
class SecantConfig:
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


class Frame(NamedTuple):
    """What is renewed only now and then: the spectrum, d, and (dᵢdⱼ)² for all blocks together."""

    spectrum: Spectrum
    scales: Tensor
    steps: Tensor


class SecantState(NamedTuple):
    """Everything that passes from one stage to the next.

    A short probing step from `point` leads to `probed`, with `partner`; `gradient` is G, that
    step's direction. `s` is the last change of x and `y` the fall of G; a rejection clears s.
    """

    stage: int
    form: Any
    point: Point
    basis: Tensor | None
    frame: Frame
    probed: Tensor
    partner: Tensor
    gradient: Tensor
    s: Tensor
    y: Tensor
    scale: Tensor
    context: Tensor
    chosen: tuple[Tensor, ...] = ()
    rough_gap: Tensor | None = None

    @property
    def pair(self) -> Pair:
        return Pair(*map(la.symmetrize, self.form.pair(self.point, self.partner)))

    @property
    def iterate(self) -> Any:
        """Only for losses that were written for earlier releases."""
        return iterate_from_gradient(self)


@registry.architectures.register("secant")
class SecantNetwork(Architecture):
    """Stages that each take one Cholesky inverse for each group, and no full eigendecomposition.

    A `Form` writes the problem as min f(x) + h(x). With the gradient mapping G, its partner
    Z ∈ ∂h, and the last changes s and y, a stage is

        x ← prox(x + γ·M[G − a·y] + b·s + γ·Z, γ·h),

    which is taken back, with a shorter γ, if the cost rises. BFGS with one pair gives γ, a and b.
    On the face where h is smooth, the metric M follows the covariance's leading eigenvectors. The
    controller corrects γ, a and b, η the eigenvalues, and ξ each variable's scale. At the optimum
    G is zero, so that stays a fixed point for any weights.

    Parameters
    ----------
    config : SecantConfig, optional
        The architecture. By default `SecantConfig()`.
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

    def __init__(self, config: SecantConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or SecantConfig()
        self.steering = Steering(config.hidden, config.width)
        self.double()

    def start(self, problem: SpectralProblem, start: Pair) -> SecantState:
        form = _form(problem)
        point, basis = form.evaluate(form.first(start), None)
        frame, still = self._frame(form, point, None), torch.zeros_like(point.x)
        probe = _probe(form, point, frame)
        scale = torch.full_like(point.cost, form.first_step)
        context = scale.new_zeros((*scale.shape, self.config.hidden))
        return SecantState(0, form, point, basis, frame, *probe, still, still, scale, context)

    def forward(self, problem: SpectralProblem, state: SecantState) -> SecantState:
        form, old, stage = state.form, state.point, state.stage + 1
        if form.problem is not problem:  # The caller has changed its precision.
            form = _form(problem)
        state, direction, step = self._direction(state._replace(form=form))
        push = la.symmetrize(torch.addcdiv(state.partner, direction, step))
        trial, basis = form.evaluate(form.prox(old.x, push, step)[0], state.basis)
        accepted = trial.cost < old.cost + _ROUNDINGS * old.rounding
        new, frame = trial.where(accepted, old), state.frame
        if stage in _EARLY_REFRESHES or stage % _REFRESH_EVERY == 0:
            frame = self._frame(form, new, frame.spectrum)
        probed, partner, gradient = _probe(form, new, frame)
        return state._replace(
            stage=stage,
            point=new,
            basis=basis if accepted.any() else state.basis,
            frame=frame,
            probed=probed,
            partner=partner,
            gradient=gradient,
            s=new.x - old.x,
            y=state.gradient - gradient,
            scale=torch.where(accepted, state.scale, _BACK_OFF * state.scale),
            rough_gap=_rough_gap(new, gradient, frame),
        )

    def may_pass(
        self, problem: SpectralProblem, state: SecantState, tol: float, failures: int
    ) -> bool:
        """By the rough gap first, and then by the second-order gap, which costs a product."""
        assert state.rough_gap is not None
        rough_gap = float(state.rough_gap.max())
        if rough_gap < _NEAR_ROUNDING:
            return True
        if _ROUGH_SHARE * rough_gap > tol:
            return False
        E = state.form.error(state.point, state.gradient)
        return _SAFETY_GROWTH**failures * float(la.inner(E, E.mT).mean()) / (2 * problem.p) <= tol

    def parameters_of(self, state: SecantState) -> dict[str, Tensor]:
        """The last stage's γ, a and b."""
        return dict(zip(("step", "secant", "momentum"), state.chosen, strict=True))

    def _frame(self, form: Form, point: Point, earlier: Spectrum | None) -> Frame:
        rank = max(min(self.config.rank, point.x.shape[-1] // _VARIABLES_PER_VECTOR), 1)
        spectrum = Spectrum.of(point, rank, earlier)
        scales = form.scales(point, spectrum)
        # The prox takes one step for all blocks, so it suits the stiffer ones.
        return Frame(spectrum, scales, la.outer(1 / scales.pow(-2).mean(-2, keepdim=True)))

    def _direction(self, state: SecantState) -> tuple[SecantState, Tensor, Tensor]:
        """The state with its new γ and context; γ·M[G − a·y] + b·s; and the prox's step."""
        G, y, s, frame = state.gradient, state.y, state.s, state.frame
        face = state.form.face(state.probed, state.partner, frame.steps)
        rows = torch.stack([(G * s).sum(-1), (y * s).sum(-1)])
        slope, curvature = rows.sum((-2, -1))
        has_pair = curvature > _TINY
        curvature = torch.where(has_pair, curvature, 1.0)
        undershoot = has_pair * slope / curvature
        both = torch.stack([G, y])
        on_face = face.project(both)
        off_face = (both - on_face) * frame.steps
        context, scales, cover, gains = self._steer(state, face, rows, has_pair, undershoot)
        weights = la.outer(scales)
        scaled = on_face * weights
        w = state.form.correction(scaled, frame.spectrum, face.mask, cover, gains)
        # ⟨y, M[·]⟩ for G and y, without forming the low-rank part of either.
        products = _dot(scaled, scaled[1]) + _dot(off_face, y)
        gy, yy = products + 2 * _dot(w, scaled[1] @ frame.spectrum.vectors)
        has_pair = has_pair & (yy > _TINY)
        yy = torch.where(has_pair, yy, 1.0)
        scale = torch.where(has_pair, curvature / yy, state.scale)
        features = [undershoot, has_pair * gy / yy, scale.log(), (scale / state.scale).log()]
        fix = self.steering.corrections(context, bounded(torch.stack(features, -1).detach(), 3.0))
        gamma, a = scale * fix.step, has_pair * undershoot * fix.secant
        b = has_pair * (a - fix.momentum * gamma * (gy - a * yy) / curvature + fix.inertia)

        def mixed(pair: Tensor) -> Tensor:
            return torch.addcmul(pair[0], _each(-a), pair[1])

        metric = mixed(scaled) + symmetric_product(mixed(w), frame.spectrum.vectors)
        metric = torch.addcmul(face.project(metric * weights), _each(fix.off_face), mixed(off_face))
        la.diagonal(metric).mul_(fix.diagonal[..., None, None])
        direction = torch.addcmul(_each(gamma) * metric, _each(b), s)
        state = state._replace(scale=scale, context=context, chosen=(gamma, a, b))
        return state, direction, _each(gamma) * frame.steps

    def _steer(
        self, state: SecantState, face: Face, rows: Tensor, has_pair: Tensor, undershoot: Tensor
    ) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The controller's new state, ξ's scales, the cover and η's gains."""
        (V, values, log_bulk), point = state.frame.spectrum, state.point
        with torch.no_grad():
            cover, degree = face.mask @ V.square(), face.mask.mean(-1)
            share = (cover * V.square()).sum(-2)
            spread = (la.diagonal(point.precision) * la.diagonal(point.covariance)).log()
            typical = rows[1].abs().mean(-1, keepdim=True) + _TINY
            local = bounded(rows[0] / (rows[1].abs() + typical), 2.0)
            by_variable = [
                spread,
                _logit(degree),
                local,
                (V.square().mean(-1) * V.shape[-2]).log1p(),
            ]
            one = torch.ones_like(state.scale)
            statistics = [
                one / (1 + state.stage),
                one * (state.stage == 0),
                one * (getattr(state.form.problem, "coupling_kind", None) == "fused"),
                has_pair.to(one),
                undershoot,
                state.scale.log(),
                _logit(degree.mean((-2, -1))),
                _logit(share[..., -1].mean(-1)),
                values[..., -1].log().mean(-1) / 2,
                values[..., 0].log().mean(-1),
                log_bulk.mean(-1),
                spread.mean((-2, -1)),
            ]
            summary = bounded(torch.stack(statistics, -1), 4.0)
        context = self.steering.observe(summary, state.context)
        scales = state.frame.scales * self.steering.scales(torch.stack(by_variable, -2), context)
        gains = self.steering.gains(torch.stack([values.log(), _logit(share)], -2), context)
        return context, scales, cover, gains


def _form(problem: SpectralProblem) -> Form:
    if isinstance(problem, JointProblem):
        return JointDual(problem)
    if isinstance(problem, LatentProblem):
        return LatentPrimal(problem)
    raise ValueError(
        "The secant network takes only a latent or a joint problem. For any other, train with "
        "model=solver."
    )


def _probe(form: Form, point: Point, frame: Frame) -> tuple[Tensor, Tensor, Tensor]:
    probed, partner = form.prox(point.x, point.force, form.probe_step * frame.steps)
    return probed, partner, point.force - partner


@torch.no_grad()
def _rough_gap(point: Point, gradient: Tensor, frame: Frame) -> Tensor:
    """What Newton's step would gain for each variable if all eigenvalues were those of the bulk."""
    blocks, p = gradient.shape[-3:-1]
    gain = (gradient.square() * frame.steps).sum((-3, -2, -1)) / (2 * blocks * p)
    return gain.masked_fill(point.cost == torch.inf, torch.inf)


def _dot(A: Tensor, B: Tensor) -> Tensor:
    return torch.linalg.vecdot(A.flatten(-3), B.flatten(-3))


def _each(values: Tensor) -> Tensor:
    """One value for each problem, with axes that broadcast over its blocks and entries."""
    return values[..., None, None, None]


def _logit(share: Tensor) -> Tensor:
    return torch.logit(share, 1e-3) / 3
