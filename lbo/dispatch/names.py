"""The built-in solvers' names, and which names apply to which problem."""

from collections.abc import Callable
from functools import partial
from typing import Any

from lbo import registry, solvers
from lbo.learned import LBO, Tian, UntrainedLBO
from lbo.problems import CovarianceProblem, PrecisionProblem, Problem
from lbo.solvers.running import AnySolver

Factory = Callable[[], AnySolver]

_xue_admm: Any = partial(solvers.ADMM, splitting="xue")
_xue_admm.solves = (CovarianceProblem,)
# The class takes any spectral problem, but weights ship only for these.
_tian: Any = partial(Tian)
_tian.solves = (CovarianceProblem, PrecisionProblem)

# A problem that is not spectral gets the first solver here that takes it as its `auto`.
_BUILT_IN: dict[str, Factory | tuple[Factory, ...]] = {
    "lbo": LBO,
    "lbo_untrained": UntrainedLBO,
    "tian": _tian,
    "admm": solvers.ADMM,
    "adaptive_admm": partial(solvers.ADMM, adaptive=True),
    "anderson_admm": solvers.AndersonADMM,
    "xue_admm": _xue_admm,
    "ladmm": solvers.LADMM,
    "cvxpy": solvers.CVXPY,
    "bcd": (solvers.BCD, solvers.BarrierBCD),
    "proxgrad": solvers.ProxGrad,
    "quic": solvers.QUIC,
    "spg": solvers.SPG,
    "dual_anderson": solvers.DualAnderson,
    "dual_newton": (solvers.DualNewton, solvers.CorrelationNewton),
    "dual_subspace": solvers.DualSubspace,
    "pfbs": solvers.PFBS,
    "backtracking_pfbs": partial(solvers.PFBS, backtracking=True),
    "fista": solvers.FISTA,
    "tosa": solvers.TOSA,
    "mm": solvers.MM,
    "newton": solvers.ToeplitzNewton,
    "dadmm": solvers.DualADMM,
    "padmm": solvers.PrimalADMM,
    "sau": solvers.SAU,
    "lorec": solvers.Lorec,
}
for _name, _entry in _BUILT_IN.items():
    registry.solvers.add(_name, _entry)


def solver_names(problem: type[Problem]) -> dict[str, Factory]:
    """The named solvers that take this class of problem."""
    return _registered(problem) | SOLVERS.get(problem.kind, {})


def _registered(problem: type[Problem]) -> dict[str, Factory]:
    """An entry is a `Solver` class, a `functools.partial` of one, or a tuple of those."""
    named: dict[str, Factory] = {}
    for name, entry in registry.solvers.items():
        for factory in entry if isinstance(entry, tuple) else (entry,):
            solves = getattr(getattr(factory, "func", factory), "solves", None)
            solves = getattr(factory, "solves", solves)
            if solves is None:
                raise ValueError(f"The solver {name!r} has no `solves`. Register a Solver class.")
            if issubclass(problem, solves):
                named.setdefault(name, factory)
    return named


# Names by kind of problem. Programs of release 0.1 add theirs here, in place of the registry.
SOLVERS: dict[str, dict[str, Factory]] = {
    kind: _registered(problem)
    for kind, problem in registry.problems.items()
    if problem.__module__.startswith("lbo.")
}
