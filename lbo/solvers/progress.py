"""One line on a terminal that shows how a long solve is going."""

import math
import multiprocessing
import os
import sys
import threading

# Seconds. Most solves end sooner, and show nothing.
_SILENT_FOR = 2.0
_REDRAW_EVERY = 0.25


class Progress:
    """Redraws its line in place, and wipes it when it is closed. LBO_PROGRESS=0 turns it off."""

    def __init__(self) -> None:
        self._due, self._width = _SILENT_FOR, 0

    def show(self, seconds: float, solver: str, n_iter: int, gap: float, tol: float) -> None:
        """Note an iteration, `seconds` into the solve."""
        if seconds < self._due:
            return
        self._due = seconds + _REDRAW_EVERY if _has_the_terminal() else math.inf
        if self._due < math.inf:
            certified = f"gap {gap:.1e}" if gap < math.inf else "no certificate yet"
            self._draw(f"{solver}: iteration {n_iter}, {certified}, tol {tol:g}, {seconds:.0f} s")

    def close(self) -> None:
        if self._width:
            self._draw("")

    def _draw(self, line: str) -> None:
        print(f"\r{line.ljust(self._width)}\r", end="", file=sys.stderr, flush=True)
        self._width = len(line)


def _has_the_terminal() -> bool:
    """Not in a worker, and not while a caller's own progress bar has taken over the stream."""
    return (
        os.environ.get("LBO_PROGRESS") != "0"
        and sys.stderr is not None
        and sys.stderr.isatty()
        and sys.stderr is sys.__stderr__
        and threading.current_thread() is threading.main_thread()
        and multiprocessing.parent_process() is None
    )
