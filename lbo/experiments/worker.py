"""A process for each solver, so that a crash or a hang costs one row and not the study."""

import multiprocessing
import time
from contextlib import suppress
from multiprocessing.connection import Connection

import psutil

from lbo.experiments.measure import Job, Outcome, measure, warm_up, warm_up_sizes
from lbo.load import await_own_threads
from lbo.training.spawning import able_to_spawn

_POLL_SECONDS = 0.05
# OpenBLAS's threads spin this long after loading a case or running a rival, and would take a core.
_SETTLE_SECONDS = 0.15
# A solver stops itself between iterations. It is killed if one run overruns by this much.
_GRACE_FACTOR, _GRACE_SECONDS = 2.0, 10.0


class InProcess:
    """Runs jobs in this process, warmed up once for each kind of problem, size and precision."""

    def __init__(self) -> None:
        self._warm: set[tuple[str, int, bool]] = set()

    def warm(self, job: Job) -> None:
        """Do what the first run would otherwise have on its clock."""
        for p in warm_up_sizes(job):
            if (job.case.problem, p, job.traces) not in self._warm:
                with suppress(ValueError):  # The run itself will say what is wrong.
                    warm_up(job, p)
                self._warm.add((job.case.problem, p, job.traces))

    def run(self, job: Job) -> Outcome:
        self.warm(job)
        await_own_threads(_SETTLE_SECONDS)
        return measure(job)

    def close(self) -> None:
        """There is nothing to end."""


class Worker:
    """Runs jobs in a child process that stays warm, and starts another if that one dies."""

    def __init__(self) -> None:
        self._process: multiprocessing.process.BaseProcess | None = None

    def run(self, job: Job) -> Outcome:
        """The outcome, with the process's peak resident memory during the job."""
        try:
            if self._process is None:
                self._start()
            self._pipe.send(job)
            self._pipe.recv()  # The child is warm, and the clock starts.
            return self._watch(job)
        except (EOFError, OSError, psutil.NoSuchProcess):
            self.close()
            return Outcome.failure("crashed", "The solver's process died.")

    def close(self) -> None:
        """End the child and whatever it started."""
        if self._process is not None:
            with suppress(psutil.NoSuchProcess):
                for child in psutil.Process(self._process.pid).children(recursive=True):
                    child.kill()
            self._process.kill()
            self._process.join()
            self._pipe.close()
            self._process = None

    def _start(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs,))
        with able_to_spawn():
            self._process.start()
        theirs.close()

    def _watch(self, job: Job) -> Outcome:
        assert self._process is not None
        child, began = psutil.Process(self._process.pid), time.perf_counter()
        allowed = job.time_limit and _GRACE_FACTOR * job.time_limit + _GRACE_SECONDS
        peak, finished = child.memory_info().rss, False
        outcome = Outcome.failure("time_limit", "")
        while not finished:
            if self._pipe.poll(_POLL_SECONDS):
                (finished, outcome), began = self._pipe.recv(), time.perf_counter()
            elif allowed and time.perf_counter() - began > allowed:
                self.close()
                outcome.values["message"] = f"A run was killed after {allowed:g} seconds."
                break
            else:
                peak = max(peak, child.memory_info().rss)
        outcome.values["peak_memory_mb"] = round(peak / 1e6)
        return outcome


def _serve(pipe: Connection) -> None:
    process = InProcess()
    with suppress(EOFError, BrokenPipeError, KeyboardInterrupt):
        while True:
            job = pipe.recv()
            process.warm(job)
            time.sleep(_SETTLE_SECONDS)
            pipe.send(None)
            pipe.send((True, measure(job, lambda so_far: pipe.send((False, so_far)))))
            del job
