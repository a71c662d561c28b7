"""Which cores are in use at this moment, and by whom. Only Linux says so cheaply."""

import os
import time
from contextlib import suppress
from pathlib import Path

# A thread of the system may run for an instant, so a core counts as busy only if it is so at each
# of these looks, which are this many seconds apart.
_LOOKS, _PAUSE = 3, 5e-4


def free_cores(wanted: int) -> int:
    """How many of `wanted` threads would find a core of their own: at least one."""
    cores, free = os.cpu_count() or wanted, 1
    for look in range(_LOOKS):
        if look:
            time.sleep(_PAUSE)
        try:
            running = _running_threads()
            # Reading this process's threads takes longer, and on an idle machine it is not needed.
            others = running - (1 if cores - running + 1 >= wanted else _own_running_threads())
        except (OSError, ValueError, IndexError):
            return wanted
        free = max(free, cores - others)
        if free >= wanted:
            return wanted
    return free


def await_own_threads(seconds: float) -> None:
    """Wait until no other thread of this process runs, but for no longer than this."""
    deadline = time.monotonic() + seconds
    with suppress(OSError):
        while _own_running_threads() > 1 and time.monotonic() < deadline:
            time.sleep(_PAUSE)


def _running_threads() -> int:
    """Those of the whole machine that run or wait for a core: the 2 in "0.4 0.3 0.1 2/345 678"."""
    return int(Path("/proc/loadavg").read_text().split()[3].split("/")[0])


def _own_running_threads() -> int:
    """The caller, and any of BLAS's or torch's threads that still spin after their last call."""
    count = 0
    for task in Path("/proc/self/task").iterdir():
        with suppress(FileNotFoundError, ProcessLookupError):  # The thread has ended.
            state = (task / "stat").read_bytes().rpartition(b")")[2].split()[0]
            count += state == b"R"
    return count
