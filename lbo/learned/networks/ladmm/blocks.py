"""The learned proximal blocks: η acts on eigenvalues, and ξ on entries."""

from dataclasses import replace

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.layers import Pointwise, bounded, rms, zero_linear
from lbo.learned.networks.ladmm.parts import (
    LEAST_WEIGHT,
    Eta,
    Xi,
    crossing,
    positive_factor,
    require_separable,
    require_spectral_prox,
    weights_by_block,
)
from lbo.linalg import per_matrix, spectral_maps, symmetrize
from lbo.problems import SpectralProblem
from lbo.solvers.splitting.step import Iterate, Steps, prox_point

# η sees each eigenvalue against these multiples of the point at which the prox bends.
_WIDTHS = (0.03, 0.1, 0.3, 1.0, 3.0, 10.0)
# A bound on the terms that shape the residual.
_MOST_SHAPING = 8.0
_ENTRY_FEATURES = 4
# Added to a residual that may be zero. It is a normal number in float32.
_LEAST_RESIDUAL = 1e-30


@registry.architectures.register("spectral_block")
class SpectralBlock(Eta):
    """η: the prox of F with a learned eigenvalue map, and a relaxation shaped by the spectrum.

    The eigenvalues d move by ‖X − Y‖·g(d) before the exact map and the floor, so the new X is
    positive definite for any weights. A second map B = Q b(d) Qᵀ relaxes the residual E = X − Y
    by direction, to E + c₁(BE + EB) + c₂·BEB. Both corrections vanish at the optimum.

    Parameters
    ----------
    hidden : int
        The width of its hidden layer.
    context : int
        The width of the schedule's context, which steers it.
    """

    def __init__(self, hidden: int = 16, context: int = 32) -> None:
        super().__init__()
        self.hidden, self.context = hidden, context
        self.maps = Pointwise(len(_WIDTHS), hidden, 2, context)
        self.terms = zero_linear(context, 2)

    def check(self, problem: SpectralProblem) -> None:
        require_spectral_prox(problem, "The learned η")

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The new X, and the shaped residual."""
        residual = rms(iterate.X.detach() - iterate.Y.detach())[..., None]
        # The prox of −α·log bends at |d| ≈ 2√α.
        bends = 4 * per_matrix(steps.alpha) * context.new_tensor(_WIDTHS)[:, None].square()

        def maps(d: Tensor) -> list[Tensor]:
            features = d[..., None, :] * torch.rsqrt(d[..., None, :].square() + bends)
            shift, weight = self.maps(features, context).unbind(-2)
            x = problem.prox_eigenvalues(d + residual * torch.tanh(shift), steps.alpha)
            below_bend = (1 - features[..., 2, :]) / 2
            return [problem.limit(x), below_bend * positive_factor(weight)]

        argument = problem.prox_argument(prox_point(iterate, steps), steps.alpha)
        X, B = spectral_maps(argument, maps)
        terms = bounded(2 * self.terms(context), _MOST_SHAPING)
        one_sided, two_sided = per_matrix(terms).unbind(-3)
        E = X - iterate.Y
        BE = B @ E
        return X, symmetrize(E + one_sided * BE + two_sided * (BE @ B))


@registry.architectures.register("entrywise_block")
class EntrywiseBlock(Xi):
    """ξ: a step and a threshold for each entry, from where that entry stands in its soft threshold.

    The step multiplies only the residual, and the threshold is β∘W for the same β that scales
    the entry, so zeros stay exact and the optimum stays fixed.

    Parameters
    ----------
    hidden : int
        The width of its hidden layer.
    context : int
        The width of the schedule's context, which steers it.
    """

    def __init__(self, hidden: int = 8, context: int = 32) -> None:
        super().__init__()
        self.hidden, self.context = hidden, context
        self.network = Pointwise(_ENTRY_FEATURES, hidden, 2, context)

    def check(self, problem: SpectralProblem) -> None:
        require_separable(problem, "The learned ξ", "model.network.xi=false")

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, E: Tensor, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Steps]:
        """The rescaled residual, and the steps with a β for each entry."""
        outputs = self.network(_entry_features(problem, iterate, E, steps), context)
        factors = symmetrize(positive_factor(outputs).unflatten(-1, E.shape[-2:]))
        step, threshold = factors.unbind(-3)
        return step * E, replace(steps, beta=steps.beta * threshold)


@torch.no_grad()
def _entry_features(problem: SpectralProblem, iterate: Iterate, E: Tensor, steps: Steps) -> Tensor:
    """Four numbers in [−1, 1] for each entry, unchanged if a variable's sign flips."""
    Y, U, W = iterate.Y, iterate.U, weights_by_block(problem) + LEAST_WEIGHT
    before = torch.addcmul(U, steps.gamma, Y)
    after = torch.addcmul(before, steps.gamma, E)
    typical = per_matrix(rms(E)) / E.shape[-1] ** 0.5 + _LEAST_RESIDUAL
    features = [
        Y.sign().abs(),
        torch.tanh(before.abs() / W - 1),
        crossing(after, W),
        torch.tanh(E * before.sign() / (2 * typical)),
    ]
    return torch.stack(features, -3).flatten(-2)
