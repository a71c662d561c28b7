"""From a solver's name to an answer: `solve`, the `auto` policy, and paths of penalties."""

from lbo.dispatch.solving import SOLVERS, AnySolver, solve, solve_quietly

__all__ = ["SOLVERS", "AnySolver", "solve", "solve_quietly"]
