"""When a solve must stop."""

import time
from dataclasses import dataclass, field

from lbo.solvers.progress import Progress
from lbo.solvers.solution import Status

# At most so few iterations, with a tolerance below this, ask how far a method gets in them.
_FEW_ITERATIONS, _BEYOND_SINGLE = 50, 1e-10


@dataclass(frozen=True)
class Budget:
    """The limits of one solve, and its clock.

    Attributes
    ----------
    tol : float
        The relative gap at which to stop.
    max_iter : int, optional
        None leaves the count to the solver.
    time_limit : float, optional
        In seconds from `began`.
    patience : int
        Give up after this many iterations in which the gap has not fallen below `headway` times
        what it was. By default only a gap that stands still ends the solve.
    traces : bool
        Whether every iteration is certified, and every solver keeps to float64.
        By default so for at most 50 iterations with a `tol` below 1e-10: any of them may be the
        best, and float32's rounding would show. A copy with other limits keeps this choice.
    """

    tol: float
    max_iter: int | None = None
    time_limit: float | None = None
    began: float = field(default_factory=time.perf_counter)
    patience: int = 500
    headway: float = 1.0
    progress: Progress = field(default_factory=Progress, compare=False, repr=False)
    traces: bool | None = None

    def __post_init__(self) -> None:
        if self.traces is None:
            few = self.max_iter is not None and self.max_iter <= _FEW_ITERATIONS
            object.__setattr__(self, "traces", few and self.tol < _BEYOND_SINGLE)

    def elapsed(self) -> float:
        return time.perf_counter() - self.began

    @property
    def out_of_time(self) -> bool:
        return self.time_limit is not None and self.elapsed() >= self.time_limit

    def exhausted(self, n_iter: int, default_max_iter: int) -> Status | None:
        if n_iter >= (default_max_iter if self.max_iter is None else self.max_iter):
            return Status.MAX_ITER
        return Status.TIME_LIMIT if self.out_of_time else None
