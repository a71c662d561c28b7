"""The network that predicts the weights of a graphical lasso."""

import math

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned.layers import bounded
from lbo.learned.penalty import evidence as features
from lbo.learned.penalty.base import PenaltyArchitecture, head
from lbo.learned.penalty.diagonals import Diagonals, passes, symmetric_from
from lbo.learned.penalty.evidence import Evidence
from lbo.learned.penalty.network import PenaltyConfig

# Untrained, it is an adaptive lasso: a threshold of this many standard errors, which falls as one
# over the z-score beyond the knee.
_THRESHOLD, _KNEE = 1.5, 3.0
# The network changes a threshold by less than e to this power. So every weight stays positive,
# and a singular S has an answer.
_LARGEST_CORRECTION = 4.0


@registry.architectures.register("precision_penalty")
class PrecisionPenaltyNetwork(PenaltyArchitecture):
    """Wᵢⱼ = tᵢⱼ·√(SᵢᵢSⱼⱼ/n), where a small MLP corrects each entry's threshold t.

    It reads the `Evidence` of the entry, of its two variables and of the whole matrix. The
    diagonal is not penalised.
    """

    kind = "precision"

    def __init__(self, config: PenaltyConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or PenaltyConfig()
        hidden, context = config.hidden, features.VARIABLE_FEATURES + features.SUMMARY_FEATURES
        self.entry = nn.Linear(features.ENTRY_FEATURES, hidden)
        self.variable = nn.Sequential(
            nn.Linear(context, hidden), nn.SiLU(), nn.Linear(hidden, hidden)
        )
        self.head = head(hidden, 1)
        self.float()  # As the features are, whatever torch's default dtype.

    def forward(self, kind: str, S: Tensor, n: float) -> Tensor:
        units = la.outer(la.diagonal(S).sqrt())
        evidence = Evidence(S / units, n)
        variables = self.embed_variables(evidence)
        parts = [(at.flat, self.log_thresholds(evidence, variables, at).exp()) for at in passes(S)]
        return symmetric_from(parts, S) * units / math.sqrt(n)

    def embed_variables(self, evidence: Evidence) -> Tensor:
        """What each variable, and the whole matrix, adds to the hidden layer of its entries."""
        summary = evidence.summary.expand(len(evidence.variables), -1)
        return self.variable(torch.cat([evidence.variables, summary], -1))

    def log_thresholds(self, evidence: Evidence, variables: Tensor, at: Diagonals) -> Tensor:
        """log t of these entries."""
        ends = variables.index_select(0, at.i) + variables.index_select(0, at.j)
        correction = self.head(self.entry(evidence.at(at)) + ends)[:, 0]
        hand_set = math.log(_THRESHOLD) - (at.of(evidence.z) / _KNEE).square().log1p() / 2
        return hand_set + bounded(correction, _LARGEST_CORRECTION)
