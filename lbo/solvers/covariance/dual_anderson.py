"""Anderson-accelerated projected gradient on the dual of the covariance or the barrier problem."""

from dataclasses import dataclass
from typing import NamedTuple

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.problems import BarrierProblem, CovarianceProblem, Pair
from lbo.solvers.accelerators.anderson import Anderson
from lbo.solvers.base import Solver
from lbo.solvers.settings import require_whole

Quadratic = CovarianceProblem | BarrierProblem

# The share of the dual value by which rounding alone may lower it.
_ROUNDING = 1e-13


class DualAndersonState(NamedTuple):
    Z: Tensor  # The next point to try.
    unmixed: Tensor  # The unaccelerated step from the last accepted point.
    value: Tensor  # That point's dual value.
    memory: Anderson


@dataclass(frozen=True)
class DualAnderson(Solver[Quadratic, DualAndersonState]):
    """U ← clip(U + Π(S − U), W), where Π is the Lagrangian's minimiser, with Anderson mixing.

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
    solves = (CovarianceProblem, BarrierProblem)
    matrices = 22

    def __post_init__(self) -> None:
        require_whole(1, depth=self.depth)

    def init(self, problem: Quadratic, start: Pair) -> DualAndersonState:
        Z = start.matrix + start.dual
        return DualAndersonState(Z, Z, Z.new_full(Z.shape[:-2], -torch.inf), Anderson(self.depth))

    def step(self, problem: Quadratic, state: DualAndersonState) -> DualAndersonState:
        U = problem.regularizer.project(state.Z)
        d, Q = torch.linalg.eigh(problem.S - U)
        value = problem.dual_value(U, d)
        rejected = value < state.value - _ROUNDING * state.value.abs()
        value = value.masked_fill(rejected, -torch.inf)  # The plain step needs no test.
        if rejected.all():
            return DualAndersonState(state.unmixed, state.unmixed, value, Anderson(self.depth))
        change = problem.minimiser_eigenvalues(d) - d
        moved = change.reshape(-1, problem.p).any(0)
        unmixed = problem.S + la.compose(Q[..., moved], change[..., moved])
        memory = state.memory.push(unmixed, unmixed - state.Z)
        Z = la.choose(rejected, state.unmixed, la.symmetrize(memory.mix()))
        return DualAndersonState(Z, unmixed, value, memory)

    def candidate(self, problem: Quadratic, state: DualAndersonState) -> Pair:
        return Pair(*problem.regularizer.split(state.Z))
