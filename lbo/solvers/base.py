"""The interface between an algorithm and the driver loop."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Generic, Self, TypeVar

from lbo.problems import Certificate, Pair, Problem
from lbo.problems.prediction import Previous, as_pair
from lbo.solvers.budget import Budget

P = TypeVar("P", bound=Problem)
State = TypeVar("State")


class Stalled(ArithmeticError):
    """Raised by a step that cannot make progress. Its state must still give a candidate."""


class Solver(ABC, Generic[P, State]):
    """An algorithm's settings and its step. What changes during a solve lives in a state.

    The driver owns the loop, the budget and the stopping test, and the problem scores every
    answer. `step` may overwrite its state, but never a tensor from `start` or from `candidate`.

    A solver needs `init`, `step` and `candidate` alone. The other six methods are optional: `aim`
    and `prepare` see the budget, `begin` and `estimate` save work, `review` sees each certificate,
    and `label` names what ran.

    Attributes
    ----------
    name : str
        Shown in results and messages. By default the name of the class.
    solves : tuple of types
        The problems that it takes. By default none is refused.
    batched : bool
        Whether it takes a batch at once. If not, `lbo.solve` passes the matrices one by one.
    honours_floor : bool
        If not, `lbo.solve` drops the floor and raises an error if the answer falls below it.
    certifies_start : bool
        False skips the certificate of a cold start that cannot be the answer.
    uses_scipy : bool
        Whether its steps run on SciPy's LAPACK or in kernels, so that its certificates should too.
    matrices : int
        About how many float64 matrices like S a solve holds at its peak, besides S and W.
    max_iter : int
        The budget when the caller gives none.
    """

    name: ClassVar[str]
    solves: ClassVar[tuple[type[Problem], ...]] = (Problem,)
    batched: ClassVar[bool] = True
    honours_floor: ClassVar[bool] = True
    certifies_start: ClassVar[bool] = True
    uses_scipy: ClassVar[bool] = False
    matrices: ClassVar[int] = 20
    max_iter: ClassVar[int] = 5000

    def __init_subclass__(cls, **settings: Any) -> None:
        super().__init_subclass__(**settings)
        if not hasattr(cls, "name"):
            cls.name = cls.__name__

    @abstractmethod
    def init(self, problem: P, start: Pair) -> State:
        """The state at the problem's starting point."""

    @abstractmethod
    def step(self, problem: P, state: State) -> State:
        """One iteration."""

    @abstractmethod
    def candidate(self, problem: P, state: State) -> Pair:
        """The exactly symmetric primal and dual points to be certified."""

    # All that follows is optional.

    def aim(self, tol: float) -> Self:
        """This solver, set for a tolerance."""
        return self

    def prepare(self, problem: P, budget: Budget) -> Any:
        """The solver to run on this problem with this budget, or a `running.Guarded` one."""
        return self.aim(budget.tol)

    def begin(self, problem: P, previous: Previous) -> State:
        """The state at a start that is not certified, and so need not be formed."""
        return self.init(problem, problem.start(as_pair(problem, previous)))

    def estimate(self, problem: P, state: State) -> float | None:
        """A cheap figure roughly proportional to the gap, or None to certify every iteration.

        The driver learns the proportion, and skips certificates that could not end the solve.
        """
        return None

    def review(self, problem: P, state: State, certificate: Certificate) -> State:
        """The state, after a look at the certificate of its candidate."""
        return state

    def label(self, state: State | None) -> str:
        """What to report as having run. The state is None if the start was already the answer."""
        return self.name
