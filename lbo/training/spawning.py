"""Starting processes from a sweep's job. Those processes import this, so it loads no Lightning."""

import multiprocessing
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def able_to_spawn() -> Iterator[None]:
    """A joblib worker would pass on its own start method, which a new Python does not know."""
    method = multiprocessing.get_start_method(allow_none=True)
    if method in (None, "fork", "forkserver", "spawn"):
        yield
        return
    multiprocessing.set_start_method("spawn", force=True)
    try:
        yield
    finally:
        multiprocessing.set_start_method(method, force=True)
