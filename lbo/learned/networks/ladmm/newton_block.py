"""An η that takes an inexact Newton step on the splitting, for the price of matrix products."""

import torch
from torch import Tensor

from lbo import registry
from lbo.learned.architecture import RunSettings
from lbo.learned.layers import Pointwise, zero_linear
from lbo.learned.networks.ladmm.parts import Eta, positive_factor, require_spectral_prox
from lbo.linalg import diagonal, outer, per_matrix, symmetrize
from lbo.linalg.rounding import LARGE
from lbo.problems import SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers import AndersonADMM
from lbo.solvers.splitting.step import Iterate, Steps, prox_point

# The untrained step length, damping and momentum: the best of a search on synthetic cases. Steps
# of 0.9 diverge on tables with strong factors.
_LENGTH, _DAMPING, _MOMENTUM = 0.6, 0.1, 0.2
_FEATURES = 4
# The logarithms that it reads go no lower than that of this, and are read in units of 3.
_SMALL, _LOG_UNIT = 1e-3, 3


@registry.architectures.register("newton_eta")
class NewtonEta(Eta):
    """η: the exact prox of F, then a few iterations of the splitting with that prox linearised.

    ADMM seeks the Z = Y + U/γ at which E = X − Y is zero. In the basis of the prox's eigenvectors,
    its derivative multiplies each entry by a divided difference K, so a move D of Z leaves

        E(D) = E + K∘(2ΔY − D) − ΔY,   where ΔY = prox of R at Z + D, less Y.

    If the prox of R passes on the share M of a move in some direction, the diagonal of −E′ is
    K(1 − M) + M(1 − K). Each iteration divides E(D) by that, which lengthens the step where ADMM
    crawls, as along a strong factor. The schedule's context corrects each iteration's length,
    damping and momentum, and a factor for each eigenvector. D is zero at the optimum for any
    weights, so it is computed in float32.

    Parameters
    ----------
    iterations : int
        How many it takes. Each costs four matrix products.
    hidden : int
        The width of the hidden layer that gives the eigenvectors' factors.
    context : int
        The width of the schedule's context, which steers it.
    """

    # A stage costs two or three iterations of `AndersonADMM`, so it soon gives way to that.
    run_settings = RunSettings(patience=8, single_from=LARGE, safeguard=AndersonADMM())

    def __init__(self, iterations: int = 5, hidden: int = 8, context: int = 32) -> None:
        super().__init__()
        require_positive(iterations=iterations, hidden=hidden)
        self.iterations, self.hidden, self.context = iterations, hidden, context
        self.scalars = zero_linear(context, 3 * iterations)
        self.factors = Pointwise(_FEATURES, hidden, 2, context)

    def check(self, problem: SpectralProblem) -> None:
        if type(problem).linearised_prox is SpectralProblem.linearised_prox:
            require_spectral_prox(problem, "The learned η")

    def forward(
        self, problem: SpectralProblem, iterate: Iterate, steps: Steps, context: Tensor
    ) -> tuple[Tensor, Tensor]:
        """The new X, and D in place of the residual."""
        X, Q, K = problem.linearised_prox(prox_point(iterate, steps), steps.alpha)
        penalty, step = problem.regularizer, 1 / steps.gamma
        Z = torch.addcmul(iterate.Y, step, iterate.U)
        E = X - iterate.Y
        with torch.no_grad():
            M = Q.squared().into(penalty.prox_slopes(Z + E, step).float())
        of_length, of_damping = self._eigenvector_factors(K, M, context)
        curvature = torch.lerp(K, 1 - K, M)
        scalars = per_matrix(self.scalars(context).float()).unflatten(-3, (self.iterations, 3))
        residual = first = Q.into(E.float())
        D = move = torch.zeros_like(first)
        for iteration, chosen in enumerate(scalars.unbind(-4)):
            if iteration:
                moved = penalty.prox(Z + Q.out_of(D), step) - iterate.Y
                moved = Q.into(moved.float())
                residual = torch.addcmul(first - moved, K, 2 * moved - D)
            length, damping, momentum = chosen.unbind(-3)
            damped = torch.addcmul(curvature, _DAMPING * positive_factor(damping), of_damping)
            scaled = residual * of_length / damped
            move = (_MOMENTUM + momentum.tanh()) * move
            move = torch.addcmul(move, _LENGTH * positive_factor(length), scaled)
            D = D + move
        return X, symmetrize(Q.out_of(D)).to(X.dtype)

    def _eigenvector_factors(self, K: Tensor, M: Tensor, context: Tensor) -> tuple[Tensor, ...]:
        """Two matrices gᵢgⱼ, from how freely each eigenvector moves under the two proxes."""
        with torch.no_grad():
            # The padding of a shorter block has no eigenvectors, and so an M of zero.
            own = (diagonal(M) > 0).float()[..., None]
            means = [(A @ own)[..., 0] / own.sum(-2).clamp(min=1) for A in (K, M)]
            shares = torch.stack([diagonal(K), diagonal(M), *means], -2)
            features = (shares + _SMALL).log().to(context) / _LOG_UNIT
        return outer(positive_factor(self.factors(features, context)).sqrt().float()).unbind(-3)
