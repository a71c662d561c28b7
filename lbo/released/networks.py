"""Networks and losses that were written for earlier releases.

There a state showed `stage` and an ADMM `iterate`, from which its pair and its residual were read.
This package lies below the solvers, so what it needs of them is imported on use.
"""

from importlib import import_module
from typing import Any


class NetworkHooks:
    """A released hook of `Architecture`, which `compiled` replaces."""

    def solver(self: Any, problem: Any) -> Any:
        """A `Solver` that takes the network's stages faster than torch does, if there is one."""
        backend = self.compiled(problem)
        return backend and import_module("lbo.learned.runner").Runner(self, backend)


def overrides(instance: Any, base: type, *names: str) -> bool:
    """Whether the instance's class redefines any of these methods of `base`."""
    return any(getattr(type(instance), name) is not getattr(base, name) for name in names)


def declared(network: Any, name: str) -> Any:
    """An attribute of a network's contract. A plain module is a penalty with the defaults."""
    if hasattr(network, name):
        return getattr(network, name)
    return getattr(import_module("lbo.learned.penalty").PenaltyArchitecture, name)


def pair_of(state: Any) -> Any:
    """The state's `pair`, or else that of its iterate."""
    return state.iterate.pair if _leaves_to_iterate(state, "pair") else state.pair


def rough_gap_of(problem: Any, state: Any) -> Any:
    """The state's `rough_gap`, or else the relative residual of its iterate, or else None."""
    if not _leaves_to_iterate(state, "rough_gap"):
        return getattr(state, "rough_gap", None)
    X, Y, _, _ = state.iterate
    return problem.norm(X - Y) / problem.norm(X)


def iterate_of(state: Any) -> Any:
    """The state's `iterate`, or else ADMM's at its pair."""
    return getattr(state, "iterate", None) or _iterate_class().at(state.pair)


def iterate_from_gradient(state: Any) -> Any:
    """`iterate` for a network that is no splitting method: X − Y is its state's `gradient`."""
    Y, U = state.pair
    return _iterate_class()(Y + state.gradient, Y, U, U)


def _leaves_to_iterate(state: Any, name: str) -> bool:
    return not hasattr(type(state), name) and hasattr(state, "iterate")


def _iterate_class() -> Any:
    return import_module("lbo.solvers.splitting").Iterate
