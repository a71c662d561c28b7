"""Three-operator splitting for the covariance problem."""

from dataclasses import dataclass
from typing import NamedTuple

from torch import Tensor

from lbo import linalg as la
from lbo.problems import CovarianceProblem, Pair
from lbo.solvers.base import Solver

# Convergence is proved only below the limit of the relaxation, so the default is this share of it.
_SHARE_OF_LIMIT = 0.95


class TOSAState(NamedTuple):
    Z: Tensor
    pair: Pair


@dataclass(frozen=True)
class TOSA(Solver[CovarianceProblem, TOSAState]):
    """The splitting of Davis and Yin, over the eigenvalue limits, the penalty and ½‖X − S‖².

        X = Π(Z);  Y = soft(2X − Z − γ(X − S), γW);  Z ← Z + r(Y − X)

    With γ = r = 1, S − Z follows the same path as the dual variable of `PFBS`.

    Parameters
    ----------
    gamma : float
        The step γ, between 0 and 2.
    relaxation : float, optional
        r, between 0 and 2 − γ/2. By default 95% of that limit.
    """

    gamma: float = 1.0
    relaxation: float | None = None

    name = "tosa"
    solves = (CovarianceProblem,)

    def __post_init__(self) -> None:
        if not 0 < self.gamma < 2:
            raise ValueError(f"gamma is {self.gamma}, but it must lie between 0 and 2.")
        if self.relaxation is not None and not 0 < self.relaxation < self._relaxation_limit:
            raise ValueError(
                f"relaxation is {self.relaxation}, but with gamma={self.gamma} it must lie "
                f"between 0 and {self._relaxation_limit}."
            )

    @property
    def _relaxation_limit(self) -> float:
        return 2 - self.gamma / 2

    def init(self, problem: CovarianceProblem, start: Pair) -> TOSAState:
        return TOSAState(start.matrix + self.gamma * (problem.S - start.matrix - start.dual), start)

    def step(self, problem: CovarianceProblem, state: TOSAState) -> TOSAState:
        X = la.spectral_map(state.Z, problem.limit)
        argument = (2 * X - state.Z) / self.gamma - (X - problem.S)
        Y, U = problem.regularizer.split(argument, self.gamma)
        relaxation = self.relaxation or _SHARE_OF_LIMIT * self._relaxation_limit
        return TOSAState(state.Z + relaxation * (Y - X), Pair(Y, U))

    def candidate(self, problem: CovarianceProblem, state: TOSAState) -> Pair:
        return state.pair
