"""The alternating direction method of multipliers."""

from dataclasses import dataclass
from typing import Literal, NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import CovarianceProblem, Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.accelerators.balancing import Balance
from lbo.solvers.base import Solver
from lbo.solvers.settings import require_relaxation
from lbo.solvers.splitting.step import Iterate, Steps, initial_rho, split_step

# The middle of the range, 1.5 to 1.8, that Eckstein found best.
RELAXATION = 1.6
_XUE_MU = 2.0


class ADMMState(NamedTuple):
    iterate: Iterate
    rho: Tensor
    changes: Tensor


@dataclass(frozen=True)
class ADMM(Solver[SpectralProblem, ADMMState]):
    """X ← prox(Y − U/ρ, F/ρ);  Y ← soft(X̂ + U/ρ, W/ρ);  U ← U + ρ(X̂ − Y);  X̂ = Y + r(X − Y).

    `ADMM(rho=1.0)` is the textbook method, equations (3) to (5) and (17) of Tian et al.

    Parameters
    ----------
    rho : float, optional
        The penalty parameter. By default 1 in units in which the mean variance is 1.
    adaptive : bool
        Double or halve ρ whenever the relative primal and dual residuals are out of balance.
    relaxation : float, optional
        r, between 0 and 2. By default 1.6 if adaptive, otherwise 1.
    splitting : {"tian", "xue"}
        "xue" is Algorithm 1 of Xue, Ma and Zou, for a `CovarianceProblem`: X only projects on
        the eigenvalue limits, and ½‖Y − S‖² joins the penalty. Their μ is 1/ρ, by default 2.
    """

    rho: float | None = None
    adaptive: bool = False
    relaxation: float | None = None
    splitting: Literal["tian", "xue"] = "tian"

    name = "admm"
    solves = (SpectralProblem,)

    def __post_init__(self) -> None:
        require_positive(rho=self.rho)
        require_relaxation(self.relaxation)
        if self.splitting not in ("tian", "xue"):
            raise ValueError(f"splitting is {self.splitting!r}, but it must be 'tian' or 'xue'.")

    def init(self, problem: SpectralProblem, start: Pair) -> ADMMState:
        iterate, rho = Iterate.at(start), initial_rho(problem, self.rho)
        if self.splitting == "xue":
            if not isinstance(problem, CovarianceProblem):
                raise ValueError(
                    f"splitting='xue' does not solve a {type(problem).__name__}, only a "
                    "CovarianceProblem. Use the default splitting."
                )
            iterate = iterate._replace(U=start.matrix + start.dual - problem.S)
            rho = initial_rho(problem, self.rho or 1 / _XUE_MU)
        return ADMMState(iterate, rho, torch.zeros_like(rho))

    def step(self, problem: SpectralProblem, state: ADMMState) -> ADMMState:
        relaxation = self.relaxation or (RELAXATION if self.adaptive else 1.0)
        if self.splitting == "xue":
            iterate = _xue_step(problem, state.iterate, la.per_matrix(state.rho), relaxation)
        else:
            steps = Steps.classical(problem.per_block(state.rho), relaxation=relaxation)
            iterate = split_step(problem, state.iterate, steps)
        if not self.adaptive:
            return state._replace(iterate=iterate)
        norm, new = problem.norm, iterate
        # ‖X − Y‖/‖Y‖ against ρ‖ΔY‖/‖U‖, multiplied out so that a zero U does no harm.
        primal = norm(new.X - new.Y) * norm(new.U)
        dual = state.rho * norm(new.Y - state.iterate.Y) * norm(new.Y)
        return ADMMState(new, *Balance(state.rho, state.changes).after(primal, dual))

    def candidate(self, problem: SpectralProblem, state: ADMMState) -> Pair:
        return state.iterate.pair

    def label(self, state: ADMMState | None) -> str:
        name = f"xue_{self.name}" if self.splitting == "xue" else self.name
        return f"adaptive_{name}" if self.adaptive else name


def _xue_step(problem: SpectralProblem, old: Iterate, rho: Tensor, relaxation: float) -> Iterate:
    """X ← Π(Y − U/ρ);  Y ← soft(S + U + ρX̂, W)/(1 + ρ);  U ← U + ρ(X̂ − Y). Their Λ is −U."""
    X = la.spectral_map(old.Y - old.U / rho, problem.limit)
    relaxed = torch.lerp(old.Y, X, relaxation)
    Y, subgradient = problem.regularizer.split(problem.S + old.U + rho * relaxed, 1 / (1 + rho))
    return Iterate(X, Y, old.U + rho * (relaxed - Y), subgradient)
