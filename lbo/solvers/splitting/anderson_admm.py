"""ADMM with every classical acceleration: the rival that a learned solver has to beat."""

import math
from dataclasses import dataclass, field, replace
from typing import Self

import torch
from torch import Tensor

from lbo import linalg as la
from lbo.linalg.rounding import working_dtype
from lbo.problems import Pair, SpectralProblem
from lbo.problems.validation import require_positive
from lbo.solvers.accelerators.anderson import Anderson
from lbo.solvers.accelerators.balancing import Balance
from lbo.solvers.base import Solver
from lbo.solvers.budget import Budget
from lbo.solvers.settings import require_relaxation, require_whole
from lbo.solvers.splitting.admm import RELAXATION
from lbo.solvers.splitting.step import initial_rho

# Float64 takes over at this relative residual, a few hundred roundings of float32.
_SINGLE_UNTIL = 2e-5
# A mixed point is dropped if its residual is this many times that of the point before it.
_TOLERATED_GROWTH = 2.0
# A change of ρ empties the memory, so ρ is held for this many iterations after each.
# In return, one change may be large.
_HOLD = 5
_LARGEST_CHANGE = 10.0
# Added to the diagonal of the residuals' cosines, which are singular if two are parallel.
_RIDGE = 1e-6
# A solve that has taken this many iterations moves slowly, so its residual predicts the gap.
_SLOW_FROM = 200


@dataclass
class AndersonADMMState:
    """The iteration runs on `problem`, which is normalised; `units` lead back to the caller's."""

    problem: SpectralProblem
    units: Pair
    working: SpectralProblem  # `problem` in the precision of the iterates.
    pair: Pair
    unmixed: Pair  # Where the last step led before it was mixed.
    balance: Balance
    memory: Anderson
    residual: Tensor
    held: int = 0
    n_iter: int = 0


@dataclass(frozen=True)
class AndersonADMM(Solver[SpectralProblem, AndersonADMMState]):
    """Over-relaxed ADMM with residual balancing, as a fixed point with Anderson mixing.

        X = prox(Y − U/ρ, F/ρ);  Z = U + ρY + rρ(X − Y), mixed;  Y, U = the split of Z

    It takes the learned solver's shortcuts too: it works free of units, starts large problems in
    float32, and skips certificates that cannot pass.

    Parameters
    ----------
    rho : float, optional
        A fixed penalty parameter, for the problem free of units. By default it starts at 1 and
        adapts.
    relaxation : float, optional
        r, between 0 and 2. By default 1.6.
    depth : int
        How many steps are mixed. Each keeps two points in memory.
    tol : float
        The gap that decides when to certify. `lbo.solve` replaces it with its own.
    single_precision : bool
        Run the early iterations of large problems in float32.
    """

    rho: float | None = None
    relaxation: float | None = None
    depth: int = 8
    tol: float = 1e-6
    single_precision: bool = field(default=True, kw_only=True)

    name = "anderson_admm"
    solves = (SpectralProblem,)
    certifies_start = False
    matrices = 32
    max_iter = 2000

    def __post_init__(self) -> None:
        require_positive(rho=self.rho)
        require_whole(1, depth=self.depth)
        require_relaxation(self.relaxation)

    def prepare(self, problem: SpectralProblem, budget: Budget) -> Self:
        single_precision = self.single_precision and not budget.traces
        return replace(self, tol=budget.tol, single_precision=single_precision)

    def init(self, problem: SpectralProblem, start: Pair) -> AndersonADMMState:
        scaled, units = problem.normalized()
        dtype = working_dtype(problem.S) if self.single_precision else torch.float64
        working = scaled.astype(dtype)
        pair = Pair(*((A / unit).to(dtype) for A, unit in zip(start, units, strict=True)))
        balance = Balance.at(initial_rho(working, self.rho))
        residual = torch.full_like(balance.rho, math.inf)
        memory = Anderson(self.depth)
        return AndersonADMMState(scaled, units, working, pair, pair, balance, memory, residual)

    def step(self, problem: SpectralProblem, state: AndersonADMMState) -> AndersonADMMState:
        working, (Y, U) = state.working, state.pair
        state.n_iter += 1
        step = working.per_block(1 / state.balance.rho)
        rho = la.per_matrix(1 / step)
        E = working.prox(Y - U / rho, step) - Y
        residual = working.norm(E)
        worse = residual > _TOLERATED_GROWTH * state.residual
        if len(state.memory.outputs) > 1 and worse.any():
            state.pair, state.memory = state.unmixed, Anderson(self.depth)
            return state
        Z = U + rho * torch.add(Y, E, alpha=self.relaxation or RELAXATION)
        state.unmixed = _split(working, Z, rho)
        state.memory = state.memory.push(Z, E, len(working.block_shape))
        state.pair = _split(working, state.memory.mix(_RIDGE), rho)
        state.residual, state.held = residual, state.held + 1
        if self.rho is None and state.held >= _HOLD:
            self._rebalance(state, E, Y)
        if working is not state.problem and (residual < _SINGLE_UNTIL * working.norm(Y)).any():
            _to_double(state)
        return state

    def candidate(self, problem: SpectralProblem, state: AndersonADMMState) -> Pair:
        return Pair(*(A.double() * unit for A, unit in zip(state.pair, state.units, strict=True)))

    def estimate(self, problem: SpectralProblem, state: AndersonADMMState) -> float | None:
        if problem.residual_predicts_gap:
            return float((state.residual / state.working.norm(state.pair.matrix)).max()) ** 2
        if not problem.may_pass(self.candidate(problem, state), self.tol):
            return math.inf
        return float(state.residual.max()) if state.n_iter > _SLOW_FROM else None

    def _rebalance(self, state: AndersonADMMState, E: Tensor, old: Tensor) -> None:
        norm, (Y, U), before = state.working.norm, state.unmixed, state.balance
        moved = Y - old
        primal = norm((self.relaxation or RELAXATION) * E - moved) * norm(U)
        state.balance = before.after(primal, before.rho * norm(moved) * norm(Y), _LARGEST_CHANGE)
        if not torch.equal(state.balance.rho, before.rho):
            state.memory, state.held = Anderson(self.depth), 0


def _split(problem: SpectralProblem, Z: Tensor, rho: Tensor) -> Pair:
    return Pair(*problem.regularizer.split(la.symmetrize(Z), 1 / rho))


def _to_double(state: AndersonADMMState) -> None:
    state.working, state.memory = state.problem, state.memory.to(torch.float64)
    state.pair = Pair(*map(Tensor.double, state.pair))
    state.unmixed = Pair(*map(Tensor.double, state.unmixed))
    state.balance = Balance(*map(Tensor.double, state.balance))
