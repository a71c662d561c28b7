"""SIMD vectors of eight numbers, for kernels whose loops are too short for LLVM's vectoriser.

Before each loop that it vectorises, LLVM tests whether the arrays overlap, and after it, it goes on
one number at a time. On rows of some dozens that is most of the time. These functions compile to
the processor's own vectors, whatever their width. They work only within kernels, on C-contiguous
arrays, and check no bounds.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import models, register_model

from lbo.linalg.compiled import intrinsic

LANES = 8

_LANE = ir.IntType(32)


class _Vector(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"lanes({dtype})")


@register_model(_Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: _Vector) -> None:
        number = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(number, LANES))


@intrinsic
def load(_: Any, row: Any, first: Any) -> Any:
    """row[first : first + LANES]."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.load(_address(context, builder, row, *arguments), align=1)

    return _Vector(row.dtype)(row, types.intp), generate


@intrinsic
def store(_: Any, row: Any, first: Any, vector: Any) -> Any:
    """row[first : first + LANES] = vector."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        builder.store(arguments[2], _address(context, builder, row, *arguments[:2]), align=1)

    return types.void(row, types.intp, _Vector(row.dtype)), generate


@intrinsic
def take(_: Any, row: Any, indices: Any) -> Any:
    """The entries of a row at a tuple of LANES indices."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = _data(context, builder, row, arguments[0])
        vector = ir.Constant(context.get_value_type(signature.return_type), ir.Undefined)
        for lane, index in enumerate(cgutils.unpack_tuple(builder, arguments[1])):
            entry = builder.load(builder.gep(data, [index]))
            vector = builder.insert_element(vector, entry, _LANE(lane))
        return vector

    return _Vector(row.dtype)(row, types.UniTuple(types.intp, LANES)), generate


@intrinsic
def plus_multiple(_: Any, total: Any, factor: Any, vector: Any) -> Any:
    """total + factor·vector, for a number `factor`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        total, factor, vector = arguments
        first = builder.insert_element(vector, factor, _LANE(0))
        factors = _shuffled(builder, first, first, [0] * LANES)
        product = builder.fmul(factors, vector, flags=["contract"])
        return builder.fadd(total, product, flags=["contract"])

    return vector(vector, vector.dtype, vector), generate


@intrinsic
def mirror_tile(_: Any, A: Any, top: Any, left: Any) -> Any:
    """Write the transpose of A's LANES × LANES tile at (top, left) to (left, top)."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        matrix, top, left = arguments
        width = builder.extract_value(context.make_array(A)(context, builder, matrix).shape, 1)

        def address(row: Any, offset: int, column: Any) -> Any:
            start = builder.mul(builder.add(row, row.type(offset)), width)
            return _address(context, builder, A, matrix, builder.add(start, column))

        rows = [builder.load(address(top, r, left), align=1) for r in range(LANES)]
        # Swap the off-diagonal quarters of every square of 2, then of 4, then of 8.
        for half in (1, 2, 4):
            upper = [LANES + i - half if i & half else i for i in range(LANES)]
            lower = [LANES + i if i & half else i + half for i in range(LANES)]
            rows = [
                _shuffled(builder, rows[r & ~half], rows[r | half], lower if r & half else upper)
                for r in range(LANES)
            ]
        for r, row in enumerate(rows):
            builder.store(row, address(left, r, top), align=1)

    return types.void(A, types.intp, types.intp), generate


def _data(context: Any, builder: Any, array_type: Any, array: Any) -> Any:
    if array_type.layout != "C":
        raise TypeError(f"Vectors need a C-contiguous array, but this is {array_type}.")
    return context.make_array(array_type)(context, builder, array).data


def _address(context: Any, builder: Any, array_type: Any, array: Any, offset: Any) -> Any:
    data = _data(context, builder, array_type, array)
    vector = context.get_value_type(_Vector(array_type.dtype))
    return builder.bitcast(builder.gep(data, [offset]), vector.as_pointer())


def _shuffled(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """These lanes of the two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_LANE, LANES), lanes))
