"""A network that reads a covariance matrix and its sample size, and predicts the weights W.

It is the shipped penalty of a covariance, and "learned-0.1" of a precision. Those weights fix its
features, which is why it does not read the later ones of `Evidence`.
"""

import math
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from lbo import linalg as la
from lbo import registry
from lbo.learned.penalty.base import PenaltyArchitecture
from lbo.learned.penalty.diagonals import ENTRIES_PER_PASS
from lbo.learned.penalty.evidence import (
    LINK_CUTS,
    debiased_partials,
    excess_moments,
    neighbourhoods,
    pilot_problem,
    size_features,
)
from lbo.solvers import BCD
from lbo.solvers.driver import Budget, run
from lbo.solvers.parts import by_component

_FEATURES = 20
# In standard errors. It keeps every weight positive, so that a singular S has an answer.
_LEAST_THRESHOLD = 0.02


@dataclass(frozen=True)
class PenaltyConfig:
    """The architecture: the width of the two hidden layers. Nothing depends on p."""

    hidden: int = 32


@registry.architectures.register("penalty")
class PenaltyNetwork(PenaltyArchitecture):
    """Wᵢⱼ = tᵢⱼ·√(SᵢᵢSⱼⱼ/n), where one small MLP gives each entry's threshold t in standard errors.

    It reads the entry's z-score, its support from shared neighbours, and the densities of its
    rows and of the whole matrix. The diagonal is not penalised.
    """

    def __init__(self, config: PenaltyConfig | None = None) -> None:
        super().__init__()
        self.config = config = config or PenaltyConfig()
        self.layers = nn.Sequential(
            nn.Linear(_FEATURES, config.hidden),
            nn.SiLU(),
            nn.Linear(config.hidden, config.hidden),
            nn.SiLU(),
            nn.Linear(config.hidden, 1),
        )
        self.float()  # As the features are, whatever torch's default dtype.

    def forward(self, kind: str, S: Tensor, n: float) -> Tensor:
        units = la.outer(la.diagonal(S).sqrt())
        correlation = S / units
        evidence = _partial_correlations(correlation, n) if kind == "precision" else correlation
        features = _Features(evidence.float(), correlation.float(), n)
        W = torch.zeros_like(S)
        above_diagonal = torch.triu_indices(len(S), len(S), 1, device=S.device)
        for i, j in above_diagonal.split(ENTRIES_PER_PASS, 1):
            logits = self.layers(features.at(i, j))[:, 0]
            W[i, j] = (nn.functional.softplus(2 * logits + 1) + _LEAST_THRESHOLD).to(S.dtype)
        return (W + W.T) * units / math.sqrt(n)


@torch.no_grad()
def _partial_correlations(R: Tensor, n: float) -> Tensor:
    budget = Budget(tol=1e-8)
    pilot = by_component(pilot_problem(R, n), None, lambda block, _: run(block, BCD(), budget))
    return debiased_partials(pilot.pair.matrix, R)


class _Features:
    """What the MLP sees. No feature changes if variables are reordered or flip their signs.

    The offsets and divisors only bring each feature to about [−2, 2]. Stored weights rely on them.
    """

    def __init__(self, evidence: Tensor, correlation: Tensor, n: float) -> None:
        p, root_n = len(evidence), math.sqrt(n)
        evidence = evidence.clone().fill_diagonal_(0)
        z, sign = evidence * root_n, evidence.sign()
        self.entries = [z.abs(), evidence.abs(), correlation * sign * root_n]
        self.rows, summary = [], size_features(n, p)
        for cut in LINK_CUTS:
            degrees, shared, path = neighbourhoods(z, cut, root_n)
            self.entries += [shared, path * sign]
            self.rows.append((degrees + 0.1).log() / 2)
            summary.append(math.log(float(degrees.mean()) / p + 1e-5) / 3 + 1.5)
        self.summary = evidence.new_tensor(summary + excess_moments(z))

    def at(self, i: Tensor, j: Tensor) -> Tensor:
        """The features of the entries (i, j), of shape (len(i), features)."""
        z, size, marginal, shared, path, firm_shared, firm_path = (A[i, j] for A in self.entries)
        columns = [
            z.clamp(max=8) / 2 - 1,
            torch.tanh(z - 3.5),
            z.log1p(),
            2 * size.clamp(max=1.5),
            marginal.asinh() / 2,
            (4 * shared).log1p(),
            (4 * firm_shared).log1p(),
            torch.tanh(10 * firm_shared),
            (2 * path).asinh(),
            (2 * firm_path).asinh(),
            *(extreme(row[i], row[j]) for row in self.rows for extreme in (torch.min, torch.max)),
        ]
        return torch.cat([torch.stack(columns, -1), self.summary.expand(len(i), -1)], -1)
