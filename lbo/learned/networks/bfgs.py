"""The safeguarded quasi-Newton step that `dual_ascent` and `quasi_newton` share.

G is the direction of steepest improvement, s the last step, and y the amount by which G then fell.
BFGS from the initial matrix γ·M and that one pair (Nocedal and Wright, algorithm 7.4) steps along

    γ·M[G − a·y] + b·s,    γ = ⟨y, s⟩/⟨y, My⟩,    a = α = ⟨G, s⟩/⟨y, s⟩,
                           b = a − γ⟨y, M[G − a·y]⟩/⟨y, s⟩.
"""

from typing import Any, NamedTuple

# A step that loses ground is taken back, and γ is multiplied by this.
BACK_OFF = 0.4
# It may lose this many roundings of the value, which is about the error of computing it.
ROUNDINGS = 16
# The metric's eigenvectors change fast at first, so they are renewed after each of these stages.
EARLY_REFRESHES = (1, 2, 4, 7)
# More eigenvectors than one for this many variables cost more time than they save.
_VARIABLES_PER_VECTOR = 5


class Corrections(NamedTuple):
    """What a controller does to BFGS, in numbers or in tensors. The defaults change nothing.

    Attributes
    ----------
    step, secant, momentum
        Factors on γ, on a, and on the second term of b.
    extra_momentum
        Added to b.
    """

    step: Any = 1.0
    secant: Any = 1.0
    momentum: Any = 1.0
    extra_momentum: Any = 0.0


def corrected_step(
    gamma: Any, alpha: Any, ys: Any, gy: Any, yy: Any, corrections: Corrections
) -> tuple[Any, Any, Any]:
    """The corrected γ, a and b, given `ys` = ⟨y, s⟩, `gy` = ⟨G, My⟩ and `yy` = ⟨y, My⟩."""
    gamma, a = gamma * corrections.step, alpha * corrections.secant
    b = a - corrections.momentum * gamma * (gy - a * yy) / ys + corrections.extra_momentum
    return gamma, a, b


def metric_rank(most: int, p: int) -> int:
    """How many leading eigenvectors the metric M follows for p variables."""
    return max(min(most, p // _VARIABLES_PER_VECTOR), 1)
