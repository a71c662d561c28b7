"""How much more memory this process may take."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

import psutil

_MEMBERSHIP = Path("/proc/self/cgroup")
_CGROUPS = Path("/sys/fs/cgroup")
# The files of a control group's limit and use, and the line of memory.stat that counts its cache.
_VERSION_1 = ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file")
_VERSION_2 = ("memory.max", "memory.current", "inactive_file")


def free_memory() -> tuple[float, str]:
    """The bytes that the tightest limit leaves, and words such as "under ulimit -v" to name it."""
    return min(_host_limits())


def _host_limits() -> Iterator[tuple[float, str]]:
    """The bytes that each limit on this process leaves, and the limit's name."""
    yield psutil.virtual_memory().available, "on this machine"
    if sys.platform != "linux":
        return
    process = psutil.Process()
    used = process.memory_info()
    for resource, taken, flag in (
        (psutil.RLIMIT_AS, used.vms, "-v"),
        (psutil.RLIMIT_DATA, used.data, "-d"),
    ):
        limit = process.rlimit(resource)[0]
        if limit != psutil.RLIM_INFINITY:
            yield limit - taken, f"under ulimit {flag}"
    for folder, files in _control_groups():
        yield _free_in_group(folder, *files), "within the limit of the container or the job"


def _control_groups() -> Iterator[tuple[Path, tuple[str, str, str]]]:
    """Our own group and each one above it: Slurm limits the job, and runs us in a task below."""
    lines = []
    with suppress(OSError):
        lines = _MEMBERSHIP.read_text().splitlines()
    for line in lines:
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        root, files = (_CGROUPS / "memory", _VERSION_1) if controllers else (_CGROUPS, _VERSION_2)
        group = Path(name.lstrip("/"))
        for level in (group, *group.parents):
            yield root / level, files


def _free_in_group(folder: Path, limit_file: str, usage_file: str, cache_line: str) -> float:
    try:
        limit, used = (int((folder / name).read_text()) for name in (limit_file, usage_file))
    except (OSError, ValueError):  # A level that is not mounted here, or whose limit is "max".
        return math.inf
    with suppress(OSError, ValueError):
        counts = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        used -= int(counts.get(cache_line, 0))  # The kernel gives this up before it kills.
    return limit - used
