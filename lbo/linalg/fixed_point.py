"""Products of unit vectors in 16-bit fixed point, with a bound on their error.

One x86 instruction multiplies twice as many 16-bit integers as float32 numbers, and adds them in
pairs. No BLAS offers that product, so it is written here in the way of Goto and van de Geijn: both
factors are packed into narrow panels, and a micro-kernel keeps a block of sums in registers.
"""

import math
from functools import partial
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.registry import cpu_target
from numpy import ndarray

from lbo.linalg.compiled import intrinsic, kernel
from lbo.linalg.team import together

_FEATURES = cpu_target.target_context.codegen().magic_tuple()[2].split(",")
# Other processors give the same result, but no sooner than their BLAS does in float32.
IS_FAST = "+avx2" in _FEATURES

# The integer that stands for 1. By Cauchy–Schwarz a sum is at most about its square: half of 2³¹.
_ONE = 32_000
# The 32-bit sums in a vector register.
_LANES = 16 if "+avx512bw" in _FEATURES else 8
# A block of sums takes 12 of AVX2's 16 registers, which leaves enough for the factors.
_HEIGHT, _WIDTH = 6, 2 * _LANES
# Panels of A in one call. With some hundred columns they stay in the second-level cache.
_PANELS_PER_CALL = 32


def product_error(n: int) -> float:
    """The most by which an entry of `product` can be wrong, for rows of n numbers."""
    rounding = math.sqrt(n) / 2 / _ONE  # The norm of what is rounded off one row.
    return 2 * rounding + rounding**2 + 4 * float(np.finfo(np.float32).eps)


def product(A: ndarray, B: ndarray) -> ndarray:
    """About ABᵀ, in float32. No row of A or B may have a norm above 1."""
    left, right = _packed(A, _HEIGHT), _packed(B, _WIDTH)
    out = np.empty((len(left), _HEIGHT, len(right) * _WIDTH), np.float32)
    parts = (slice(a, a + _PANELS_PER_CALL) for a in range(0, len(left), _PANELS_PER_CALL))
    together(*(partial(_multiply, left[part], right, out[part]) for part in parts))
    return np.ascontiguousarray(out.reshape(-1, out.shape[-1])[: len(A), : len(B)])


def _packed(A: ndarray, size: int) -> ndarray:
    """Panels of `size` rows, padded with zeros. An int32 holds two entries of one row."""
    panels = np.zeros((math.ceil(len(A) / size), math.ceil(A.shape[1] / 2), size), np.int32)
    _pack(A, panels)
    return panels


@kernel
def _pack(A: ndarray, panels: ndarray) -> None:
    _, depth, size = panels.shape
    rounded = np.zeros(2 * depth, np.int16)
    pairs = rounded.view(np.int32)
    for i in range(len(A)):
        row, panel, place = A[i], panels[i // size], np.uintp(i % size)
        for k in range(len(row)):
            rounded[k] = np.int32(np.rint(np.float64(row[k]) * _ONE))
        for k in range(depth):
            panel[k, place] = pairs[k]


@kernel
def _multiply(left: ndarray, right: ndarray, out: ndarray) -> None:
    for b in range(len(right)):
        for a in range(len(left)):
            _multiply_panels(left[a], right[b], out[a], b * _WIDTH)


@intrinsic
def _multiply_panels(_: Any, left: Any, right: Any, out: Any, first: Any) -> Any:
    """Put the product of two panels into the columns of `out` from `first` on.

    It is in LLVM's vectors, since Numba's loops do not vectorise across a block of sums.
    """
    integers, floats = (ir.VectorType(t, _LANES) for t in (ir.IntType(32), ir.FloatType()))

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        def address(argument: int, row: Any, column: Any, kind: Any) -> Any:
            array_type = signature.args[argument]
            array = context.make_array(array_type)(context, builder, arguments[argument])
            entry = cgutils.get_item_pointer(context, builder, array_type, array, [row, column])
            return builder.bitcast(entry, kind.as_pointer())

        index = cgutils.intp_t
        places = [(row, column) for row in range(_HEIGHT) for column in range(0, _WIDTH, _LANES)]
        sums = {place: cgutils.alloca_once_value(builder, integers(None)) for place in places}
        panel = context.make_array(signature.args[0])(context, builder, arguments[0])
        with cgutils.for_range(builder, builder.extract_value(panel.shape, 0)) as loop:
            for (row, column), total in sums.items():
                a = builder.load(address(0, loop.index, index(row), integers.element))
                b = builder.load(address(1, loop.index, index(column), integers), align=4)
                products = _pair_products(builder, _broadcast(builder, a, integers), b)
                builder.store(builder.add(builder.load(total), products), total)
        for (row, column), total in sums.items():
            values = builder.fmul(builder.sitofp(builder.load(total), floats), floats(_ONE**-2))
            target = address(2, index(row), builder.add(arguments[3], index(column)), floats)
            builder.store(values, target, align=4)
        return context.get_dummy_value()

    return types.none(left, right, out, types.intp), generate


def _broadcast(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(None), value, vector.element(0))
    return builder.shuffle_vector(first, first, vector(None))


def _pair_products(builder: Any, a: Any, b: Any) -> Any:
    """a₀b₀ + a₁b₁ of the two int16 in each lane. LLVM makes one `pmaddwd` instruction of it."""
    short, wide = (ir.VectorType(ir.IntType(bits), 2 * _LANES) for bits in (16, 32))
    products = builder.mul(*(builder.sext(builder.bitcast(x, short), wide) for x in (a, b)))
    even, odd = (a.type(list(range(start, 2 * _LANES, 2))) for start in (0, 1))
    return builder.add(*(builder.shuffle_vector(products, products, half) for half in (even, odd)))
