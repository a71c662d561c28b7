"""The blocks of the paper's network. They shape the residual X − Y, and leave the proxes exact.

At the optimum the residual is zero, so it stays a fixed point whatever the weights. For the same
reason a rounding error in a block is only a share of the residual, and they work in float32.
"""

from dataclasses import replace

import torch
from torch import Tensor, nn

from lbo import registry
from lbo.learned.networks.ladmm.parts import (
    LEAST_WEIGHT,
    Eta,
    Xi,
    crossing,
    perceptron,
    positive_factor,
    require_spectral_prox,
    weights_by_block,
)
from lbo.linalg import add_diagonal, spectral_map, symmetrize
from lbo.linalg.spectral import Eigenpairs, divided_differences_of
from lbo.problems import SpectralProblem
from lbo.solvers.splitting.step import Iterate, Steps, prox_point

# η sees each eigenvalue against these multiples of 2√α, where the prox of −α·log bends.
_WIDTHS = (0.03, 0.3, 1.5)
# The trial step starts as over-relaxed ADMM's.
_TRIAL_RELAXATION = 1.5
# The logarithms that η reads reach about ±7, so they are read in units of this.
_LOG_UNIT = 3
# Y's least eigenvalue lies below its least value along X's eigenvectors, so the lift must exceed 1.
_LIFT_SCALE = 3
_LEAST_OVERLAP = 1e-4  # Keeps its logarithm finite where the support is empty.
# A perceptron's output is a sum over its units, so each gets a share of the optimiser's step.
_OUTPUT_SCALE = 0.3
_ENTRY_FEATURES = 5
# An entry of Y that is this many thresholds from zero is safely in the support.
_FAR_FROM_ZERO = 3


@registry.architectures.register("residual_eta")
class ResidualEta(Eta):
    """η: the exact prox of F, and a prediction of how the next one will answer this stage.

    A trial step of the penalty's prox shows the change D that the stage is about to make in
    Y − U/γ, the next argument of F's prox. With the eigenvectors Q and the eigenvalues d that the
    prox has just computed, the residual becomes

        X − Y + Q (H ∘ QᵀDQ) Qᵀ + δI

    The derivative of the prox has this form, with the divided differences Kᵢⱼ of its eigenvalue
    map for H. Here Hᵢⱼ is a learned function of Kᵢⱼ, dᵢ and dⱼ. So a stage can do the work of two
    iterations with one eigendecomposition, for six more matrix products.

    The optimum is definite, but Y may not be. δ is a learned multiple of how far Y is below zero
    along the eigenvectors, and so is zero near the optimum. H and δ start at zero.

    Parameters
    ----------
    hidden : int
        The width of the perceptron's hidden layer.
    """

    def __init__(self, hidden: int = 8) -> None:
        super().__init__()
        self.hidden, self.terms = hidden, perceptron(len(_WIDTHS) + 3, hidden, 4)
        self.coefficients = nn.Parameter(torch.zeros(5))
        self.lift = nn.Parameter(torch.zeros(()))
        # The logarithm of a factor on the trial's relaxation, and a share of X − Y that joins D.
        self.trial = nn.Parameter(torch.zeros(2))

    def check(self, problem: SpectralProblem) -> None:
        require_spectral_prox(problem, "The learned η")

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The new X, and the shaped residual."""

        def eigenvalue_map(d: Tensor) -> Tensor:
            return problem.limit(problem.prox_eigenvalues(d, steps.alpha))

        # The prediction has no gradient through Q, which would be proportional to the residual,
        # and unbounded where eigenvalues are nearly equal.
        A, d, Q = Eigenpairs.of(problem.prox_argument(prox_point(iterate, steps), steps.alpha))
        X = spectral_map(A, eigenvalue_map, (d, Q))
        E = X - iterate.Y
        D, support = self._trial_step(problem, iterate, E, steps.gamma)
        Q, K = Q.float(), divided_differences_of(eigenvalue_map, d)
        H = self._gains(K, d / (2 * steps.alpha[..., None].sqrt()), _overlaps(Q, support))
        along_eigenvectors = torch.linalg.vecdot(Q, iterate.Y.float() @ Q, dim=-2)
        shortfall = (-along_eigenvectors.amin(-1, keepdim=True)).relu()
        lift = _LIFT_SCALE * self.lift.float() * shortfall
        return X, E + symmetrize(Q @ add_diagonal(H * (Q.mT @ D @ Q), lift) @ Q.mT)

    def _trial_step(
        self, problem: SpectralProblem, iterate: Iterate, E: Tensor, gamma: Tensor
    ) -> tuple[Tensor, Tensor]:
        """D, and the support of the trial's Y. If Y + U/γ moves by ΔZ, then D is 2ΔY − ΔZ."""
        log_factor, share = self.trial
        step = _TRIAL_RELAXATION * log_factor.exp() * E
        trial = problem.regularizer.prox(iterate.Y + iterate.U / gamma + step, 1 / gamma)
        D = 2 * (trial - iterate.Y) - step + share * E
        return D.float(), (trial != 0).float()

    def _gains(self, K: Tensor, d: Tensor, overlaps: Tensor) -> Tensor:
        """H, in float32. The eigenvalues d rise, and are in units of the prox's bend.

        H is a cubic in K, whose first two coefficients depend on dᵢ and dⱼ, and a term for the
        directions in which K is near zero, such as a strong factor's. There X cannot move, and Y
        takes only the share of a step that lies on its support. That share grows with the overlap
        and with the number of such directions, and its reciprocal is the gain that they need.
        """
        p = d.shape[-1]
        quantiles = (torch.arange(1, p + 1, dtype=d.dtype, device=d.device) / p).expand_as(d)
        sides = d[..., None] * torch.rsqrt(d[..., None].square() + d.new_tensor(_WIDTHS).square())
        logs = torch.stack([d.asinh(), overlaps.to(d).log(), quantiles.log()], -1) / _LOG_UNIT
        terms = _OUTPUT_SCALE * self.terms(torch.cat([sides, logs], -1)).float()
        constant, linear = terms[..., :2].unbind(-1)
        of_overlap, of_quantile = positive_factor(terms[..., 2:]).unbind(-1)
        share = of_overlap * overlaps + of_quantile * quantiles.float()
        c0, c1, c2, c3, c4 = self.coefficients.float()
        centred = 2 * K - 1
        slope = 2 * c1 + _pair_sums(linear) + centred * (c2 + centred * c3)
        cubic = c0 + _pair_sums(constant) + centred * slope
        return cubic - c4 / (K + 2 / _pair_sums(1 / share))


def _pair_sums(v: Tensor) -> Tensor:
    return v[..., :, None] + v[..., None, :]


def _overlaps(Q: Tensor, support: Tensor) -> Tensor:
    """For each eigenvector q, the largest share of a matrix q uᵀ that can lie on the support."""
    return (support @ Q.square()).amax(-2) + _LEAST_OVERLAP


@registry.architectures.register("residual_xi")
class ResidualXi(Xi):
    """ξ: a perceptron from an entry's state to a factor on its residual and one on its step β.

    The threshold is β∘W for the same β that scales the entry, so zeros stay exact. A penalty that
    is not separable takes one step for all entries, and so gets only the first factor.

    Parameters
    ----------
    hidden : int
        The width of the perceptron's hidden layer.
    """

    def __init__(self, hidden: int = 8) -> None:
        super().__init__()
        self.hidden, self.factors = hidden, perceptron(_ENTRY_FEATURES, hidden, 2)

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, E: Tensor, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Steps]:
        """The rescaled residual, and the steps with a β for each entry."""
        features = _entry_features(problem, iterate, E, steps.gamma)
        weights = {name: weight.float() for name, weight in self.factors.named_parameters()}
        outputs = torch.func.functional_call(self.factors, weights, features)
        factors = positive_factor(_OUTPUT_SCALE * outputs)
        of_residual, of_step = symmetrize(factors.movedim(-1, 0))
        if problem.regularizer.separable:
            steps = replace(steps, beta=steps.beta * of_step)
        return of_residual * E, steps


@torch.no_grad()
def _entry_features(problem: SpectralProblem, iterate: Iterate, E: Tensor, gamma: Tensor) -> Tensor:
    """Numbers in [−1, 1] for each entry, on a last axis. A variable's sign does not change them."""
    Y, U, E, gamma = (A.float() for A in (iterate.Y, iterate.U, E, gamma))
    W = weights_by_block(problem).float() + LEAST_WEIGHT
    features = [
        Y.sign().abs(),
        2 * (U.abs() / W).clamp(max=1) - 1,
        torch.tanh(gamma * Y.abs() / (_FAR_FROM_ZERO * W)),
        crossing(torch.addcmul(U, gamma, Y + E), W),
        torch.eye(problem.p, dtype=Y.dtype, device=Y.device).expand_as(Y),
    ]
    return torch.stack(features, -1)
