"""Linearised ADMM."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.base import Solver
from lbo.solvers.splitting.step import Iterate, Steps, initial_rho, split_step

# Just above 1, from where convergence is proved.
DEFAULT_PHI = 1.01
# Backtracking takes a step back if its movement is above this share of the last one,
# and multiplies φ₁ by this.
_NO_PROGRESS = 0.99
_GROWTH = 1.5


class LADMMState(NamedTuple):
    iterate: Iterate
    rho: Tensor
    phi1: Tensor
    movement: Tensor


@dataclass(frozen=True)
class LADMM(Solver[SpectralProblem, LADMMState]):
    """ADMM with linearised coupling terms: equations (14) and (19) of Tian et al.

        X ← prox(X − (X − Y + U/ρ)/φ₁, F/(ρφ₁))
        Y ← soft(Y + (X − Y + U/ρ)/φ₂, W/(ρφ₂))
        U ← U + ρ(X − Y)

    Parameters
    ----------
    rho : float, optional
        The penalty parameter. By default 1 in units in which the mean variance is 1.
    phi1, phi2 : float
        The proximal weights. Convergence is proved for values above 1.
    backtracking : bool
        Allows a bold `phi1` below 1. For safe weights the movement
        ρ|φ₁ − 1|‖ΔX‖² + ρφ₂‖ΔY‖² + ‖ΔU‖²/ρ never grows. A step that fails to shrink it is
        taken back, still counting as an iteration, and φ₁ is raised by half, to at most 1.01.
    """

    rho: float | None = None
    phi1: float = DEFAULT_PHI
    phi2: float = DEFAULT_PHI
    backtracking: bool = False

    name = "ladmm"
    solves = (SpectralProblem,)

    def __post_init__(self) -> None:
        require_positive(rho=self.rho, phi1=self.phi1, phi2=self.phi2)

    def init(self, problem: SpectralProblem, start: Pair) -> LADMMState:
        rho = initial_rho(problem, self.rho)
        phi1, movement = torch.full_like(rho, self.phi1), torch.full_like(rho, torch.inf)
        return LADMMState(Iterate.at(start), rho, phi1, movement)

    def step(self, problem: SpectralProblem, state: LADMMState) -> LADMMState:
        old, rho, phi1, last_movement = state
        steps = Steps.classical(problem.per_block(rho), problem.per_block(phi1), self.phi2)
        new = split_step(problem, old, steps)
        if not self.backtracking:
            return state._replace(iterate=new)
        dX, dY, dU = (problem.norm(a - b) ** 2 for a, b in zip(new[:3], old[:3], strict=True))
        movement = rho * ((phi1 - 1).abs() * dX + self.phi2 * dY) + dU / rho
        rejected = (movement > _NO_PROGRESS * last_movement) & (phi1 < 1)
        return LADMMState(
            old.where(rejected, new),
            rho,
            torch.where(rejected, (_GROWTH * phi1).clamp(max=DEFAULT_PHI), phi1),
            movement.masked_fill(rejected, torch.inf),
        )

    def candidate(self, problem: SpectralProblem, state: LADMMState) -> Pair:
        return state.iterate.pair
