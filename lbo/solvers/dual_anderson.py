"""Anderson-accelerated projected gradient on the dual of the covariance problem."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import CovarianceProblem, Pair
from lbo.problems.validation import require_positive
from lbo.solvers.anderson import Anderson
from lbo.solvers.base import Solver


class DualAndersonState(NamedTuple):
    Z: Tensor  # The next point to try.
    plain: Tensor  # The unaccelerated step from the last accepted point.
    value: Tensor  # That point's dual value.
    memory: Anderson


@dataclass(frozen=True)
class DualAnderson(Solver[CovarianceProblem, DualAndersonState]):
    """U ← clip(U + Π(S − U), W), where Π clips eigenvalues, with Anderson mixing.

    The iteration runs on Z = U + Π(S − U), which holds both candidates: U = clip(Z, W) and
    X = soft(Z, W). A mixed point that lowers the dual value is dropped for the plain step, which
    never does.

    Parameters
    ----------
    depth : int
        How many steps are mixed. Each keeps two matrices in memory.
    """

    depth: int = 6

    name = "dual_anderson"
    solves = (CovarianceProblem,)
    batched = False

    def __post_init__(self) -> None:
        require_positive(depth=self.depth)

    def init(self, problem: CovarianceProblem, start: Pair) -> DualAndersonState:
        Z = start.matrix + start.dual
        return DualAndersonState(Z, Z, Z.new_tensor(-torch.inf), Anderson(self.depth))

    def step(self, problem: CovarianceProblem, state: DualAndersonState) -> DualAndersonState:
        U = la.clip(state.Z, problem.weights)
        d, Q = torch.linalg.eigh(problem.S - U)
        value = problem.dual_value(U, d)
        if len(state.memory.outputs) > 1 and value < state.value - 1e-13 * state.value.abs():
            return state._replace(Z=state.plain, memory=Anderson(self.depth))
        change = problem.minimiser_eigenvalues(d) - d
        clipped = Q[:, change != 0]
        plain = problem.S + la.symmetrize((clipped * change[change != 0]) @ clipped.mT)
        memory = state.memory.push(plain, plain - state.Z)
        return DualAndersonState(la.symmetrize(memory.mix()), plain, value, memory)

    def candidate(self, problem: CovarianceProblem, state: DualAndersonState) -> Pair:
        U = la.clip(state.Z, problem.weights)
        return Pair(state.Z - U, U)
