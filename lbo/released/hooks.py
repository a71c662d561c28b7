"""Hooks of release 0.1, which a user's subclass may override or call."""

from typing import Any, Self


class SolverHooks:
    """`Solver.prepare` calls `aim`, and `run_solver` passes `review` to the driver."""

    def aim(self, tol: float) -> Self:
        """This solver, set for a tolerance. `Solver.prepare` replaces it."""
        return self

    def review(self, problem: Any, state: Any, certificate: Any) -> Any:
        """The state, after a look at the certificate of its candidate."""
        return state


class ProblemHooks:
    """The answers of a problem that has no shortcut of its own."""

    def may_pass(self, candidate: Any, tol: float) -> bool:
        """False if a test that is much cheaper than `certify` shows the gap to be above `tol`."""
        return True

    @property
    def scale_free(self) -> bool:
        """Whether the smooth term keeps its form when each variable gets a unit of its own."""
        return False
