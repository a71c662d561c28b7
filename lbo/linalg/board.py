"""A lock-free task queue for compiled code: one thread posts tasks, and any thread claims them.

It serves tasks of microseconds, for which waking a thread would take too long, so waiting threads
spin. The board is an int64 array of counters. The thread that posts, the leader, claims tasks too
and waits only for those that were claimed, so it finishes even if no other thread ever joins.
"""

import sys
from typing import Any

import numpy as np
from numba import types
from numpy import ndarray

from lbo.linalg.compiled import inlined, intrinsic

# Indices into the board: the running totals of claimed, finished and posted tasks; the number of
# the current batch's first task, and its kind. Fields that different threads write lie in different
# cache lines, to avoid false sharing.
_CLAIMED, _FINISHED, _POSTED, _FIRST, _KIND, _IS_CLOSED, _SIZE = 0, 16, 32, 33, 34, 48, 64
# About a tenth of a millisecond. After that, the thread that is awaited may lack a core.
_SPINS_BEFORE_YIELD = 100_000

# What `claim` returns in place of a task's kind when there is no task.
ALL_FINISHED, CLOSED = -1, -2

_yield_core = types.ExternalFunction(
    "SwitchToThread" if sys.platform == "win32" else "sched_yield", types.intc()
)


def new_board() -> ndarray:
    return np.zeros(_SIZE, np.int64)


def close(board: ndarray) -> None:
    """Let no thread wait any longer: the work is done, or a thread has failed."""
    board[_IS_CLOSED] = 1


@inlined
def post(board: ndarray, kind: int, count: int) -> None:
    """Offer tasks 0 to count − 1 of some kind. All earlier ones must be finished."""
    board[_FIRST], board[_KIND] = board[_POSTED], kind
    _atomic_add(board, _POSTED, count)


@inlined
def claim(board: ndarray, leads: bool) -> tuple[int, int]:
    """Wait for a task, and return its kind and number. Only the leader gets `ALL_FINISHED`."""
    spins = 0
    while True:
        claimed, posted = _atomic_load(board, _CLAIMED), _atomic_load(board, _POSTED)
        if claimed < posted:
            if _compare_and_swap(board, _CLAIMED, claimed, claimed + 1):
                return board[_KIND], claimed - board[_FIRST]
        elif _atomic_load(board, _IS_CLOSED):
            return CLOSED, 0
        elif leads and _atomic_load(board, _FINISHED) == posted:
            return ALL_FINISHED, 0
        spins += 1
        if spins > _SPINS_BEFORE_YIELD:
            _yield_core()


@inlined
def finish(board: ndarray) -> None:
    """Report a claimed task as done. What it wrote is then visible to the other threads."""
    _atomic_add(board, _FINISHED, 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@intrinsic
def _atomic_load(_: Any, board: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.intp), generate


@intrinsic
def _atomic_add(_: Any, board: Any, place: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "acq_rel")

    return types.int64(board, types.intp, types.int64), generate


@intrinsic
def _compare_and_swap(_: Any, board: Any, place: Any, old: Any, new: Any) -> Any:
    """Write `new` if the place still holds `old`, and return whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        outcome = builder.cmpxchg(address, *arguments[2:], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(board, types.intp, types.int64, types.int64), generate
