"""From a solver's name to an answer: `solve`, the `auto` policy, and paths of penalties."""

from lbo.dispatch.names import SOLVERS, solver_names
from lbo.dispatch.solving import solve, solve_quietly
from lbo.solvers.running import AnySolver

__all__ = ["SOLVERS", "AnySolver", "solve", "solve_quietly", "solver_names"]
