"""Run compiled calls on several cores, from plain threads.

Numba's own parallel layers either abort when two Python threads use them or do not survive a fork.
Here the calling thread works too, beside helper threads from one shared pool, and never waits for
a helper that has not started. So a call ends even if the pool is busy with another caller's work.
"""

import os
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from functools import cache, partial
from typing import TypeVar

from lbo import threads

T = TypeVar("T")

# A pass over so many entries takes about as long as waking a thread does.
_ENTRIES_PER_PART = 1 << 17


@contextmanager
def helpers(count: int, work: Callable[[], object]) -> Iterator[list[Future[object]]]:
    """Up to `count` threads call `work` meanwhile. Afterwards the list holds those that began."""
    asked: list[Future[object]] = []
    try:
        with suppress(RuntimeError):  # The interpreter is shutting down, or may start no thread.
            for _ in range(count):
                asked.append(_pool().submit(work))
        yield asked
    finally:
        asked[:] = [helper for helper in asked if not helper.cancel()]


def together(*calls: Callable[[], T], most: int | None = None) -> list[T]:
    """The results of calls that release the GIL, from the available threads or `most` of them."""
    results: dict[int, T] = {}
    waiting = list(enumerate(calls))[::-1]

    def work() -> None:
        try:
            while True:
                try:
                    position, call = waiting.pop()
                except IndexError:
                    return
                results[position] = call()
        finally:
            waiting.clear()  # After an error or Ctrl-C, the others stop too.

    with helpers(min(most or threads.available(), len(calls)) - 1, work) as team:
        work()
    for helper in team:
        helper.result()
    return [results[position] for position in range(len(calls))]


def in_parts(call: Callable[[int, int], T], count: int, entries: float) -> list[T]:
    """Split range(count), and run call(first, last) on each part. An item reads `entries` numbers.

    The parts do not depend on the number of threads, so neither does a sum of the results.
    """
    size = max(int(_ENTRIES_PER_PART / entries), 1)
    if count <= size:
        return [call(0, count)]
    firsts = range(0, count, size)
    return together(*(partial(call, first, min(first + size, count)) for first in firsts))


@cache
def _pool() -> ThreadPoolExecutor:
    """One for all callers, so that together they start no more helpers than there are cores."""
    return ThreadPoolExecutor(max((os.cpu_count() or 1) - 1, 1), thread_name_prefix="lbo")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)
