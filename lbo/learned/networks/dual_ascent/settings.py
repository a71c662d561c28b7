"""What the torch stages and the compiled ones share: the architecture and its hand-set values.

The values are the best of a search, one at a time, on synthetic development cases. They are all
that `lbo_untrained` has.
"""

from dataclasses import dataclass

from lbo.learned.networks.bfgs import EARLY_REFRESHES, metric_rank
from lbo.problems.validation import require_positive

# The metric inverts a model of the dual's curvature. Take eigenvectors v and v' of S + U, with
# eigenvalues e and e' relative to the bulk, and let ρ be the share of the squared entries of vv'ᵀ
# at which U is on its bound. The curvature along vv'ᵀ is about 1/(e·e')^POWER + slope·ρ + base.
# With POWER = 1 and no last two terms, the step would be Newton's if U had no bounds.
POWER = 0.85
CROSS_SLOPE, CROSS_BASE = 0.5, 0.07  # One leading eigenvector, and any direction of the rest.
CORE_SLOPE, CORE_BASE = 0.35, 0.05  # Two leading eigenvectors.
# The first γ, as a share of Newton's step along the eigenvectors that do not lead.
FIRST_STEP = 0.8
# The logarithms of learned factors stay within these limits, so that any weights give a metric.
VARIABLE_LIMIT, GAIN_LIMIT, SLOPE_LIMIT, STEP_LIMIT = 1.0, 2.0, 3.0, 1.5
# Keeps a ratio finite. Its square is still a normal float32 number.
TINY = 1e-17
# A warm dual this close to its bound is put on it, because a change of units rounds it inwards.
ON_BOUND = 1 - 1e-6
# Steps of orthogonal iteration at the start, where one finds too little of the leading space.
FIRST_PRODUCTS = 2

# After the early stages the eigenvectors and the support hardly change.
_REFRESH_EVERY = 10


@dataclass(frozen=True)
class DualAscentConfig:
    """The architecture. No weight depends on the number of variables.

    Attributes
    ----------
    stages : int
        How many stages may run before ADMM takes over.
    rank : int
        The most eigenvectors of the covariance that the metric follows.
    controller, eta, xi : bool
        Whether the step and momentum, the eigenvalue map, and the entrywise metric are learned.
    hidden, entry_hidden : int
        The widths of the blocks, and of the part of ξ that runs on every entry.
    """

    stages: int = 1000
    rank: int = 32
    controller: bool = True
    eta: bool = True
    xi: bool = True
    hidden: int = 24
    entry_hidden: int = 4

    def __post_init__(self) -> None:
        require_positive(
            stages=self.stages, rank=self.rank, hidden=self.hidden, entry_hidden=self.entry_hidden
        )

    def rank_for(self, p: int) -> int:
        """How many eigenvectors the metric follows for p variables."""
        return metric_rank(self.rank, p)


def refreshes(stage: int) -> bool:
    """Whether the metric's eigenvectors are renewed after this many stages."""
    return stage in EARLY_REFRESHES or stage % _REFRESH_EVERY == 0
