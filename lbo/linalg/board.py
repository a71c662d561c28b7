"""A board on which a compiled leader posts short tasks, and from which any thread claims them.

It serves tasks of microseconds, for which waking a thread would take too long. The leader waits
only for tasks that were claimed, so it also finishes if no helper ever comes.
"""

import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy import ndarray

from lbo.linalg.compiled import inlined

# Places on the board. The three counts only grow. What different threads write is a line apart.
_CLAIMED, _FINISHED, _POSTED, _FIRST, _KIND, _IS_CLOSED, _SIZE = 0, 16, 32, 33, 34, 48, 64
# After so many looks, about a tenth of a millisecond, the thread that we wait for may lack a core.
_PATIENCE = 100_000

# What `claim` gives in place of a kind.
ALL_FINISHED, CLOSED = -1, -2

# Kernels call these without their first argument, which Numba's own annotation does not show.
_instruction: Callable[[Any], Any] = intrinsic
_give_way = types.ExternalFunction(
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
    _add(board, _POSTED, count)


@inlined
def claim(board: ndarray, leads: bool) -> tuple[int, int]:
    """Wait for a kind and a task. Only the leader is told when all tasks are finished."""
    looks = 0
    while True:
        claimed, posted = _read(board, _CLAIMED), _read(board, _POSTED)
        if claimed < posted:
            if _replace(board, _CLAIMED, claimed, claimed + 1):
                return board[_KIND], claimed - board[_FIRST]
        elif _read(board, _IS_CLOSED):
            return CLOSED, 0
        elif leads and _read(board, _FINISHED) == posted:
            return ALL_FINISHED, 0
        looks += 1
        if looks > _PATIENCE:
            _give_way()


@inlined
def finish(board: ndarray) -> None:
    """Report a claimed task as done. What it wrote is then visible to the other threads."""
    _add(board, _FINISHED, 1)


def _address(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    array = context.make_array(signature.args[0])(context, builder, arguments[0])
    return builder.gep(array.data, [arguments[1]])


@_instruction
def _read(_: Any, board: Any, place: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load_atomic(_address(context, builder, signature, arguments), "acquire", 8)

    return types.int64(board, types.intp), generate


@_instruction
def _add(_: Any, board: Any, place: Any, amount: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        return builder.atomic_rmw("add", address, arguments[2], "acq_rel")

    return types.int64(board, types.intp, types.int64), generate


@_instruction
def _replace(_: Any, board: Any, place: Any, old: Any, new: Any) -> Any:
    """Write `new` if the place still holds `old`, and return whether it did."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        address = _address(context, builder, signature, arguments)
        outcome = builder.cmpxchg(address, *arguments[2:], "acq_rel", "acquire")
        return builder.extract_value(outcome, 1)

    return types.boolean(board, types.intp, types.int64, types.int64), generate
