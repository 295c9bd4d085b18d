"""SIMD vectors for numba, as LLVM vector types.

LLVM lowers them to whatever the processor has, so one kernel serves AVX-512, AVX2, NEON and
plain scalar code, with the same results. A primitive can only be called from compiled code.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 16
_I32 = ir.IntType(32)
_I64 = ir.IntType(64)

Lanes = Any
"""A vector, which exists only in compiled code."""


class Vector(types.Type):  # type: ignore[misc]
    def __init__(self, element: Any) -> None:
        self.element = element
        self.llvm = ir.VectorType(ir.IntType(element.bitwidth), LANES)
        super().__init__(f"{element} x {LANES}")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, vector: Vector) -> None:
        super().__init__(manager, vector, vector.llvm)


WORDS = Vector(types.uint64)
SHORTS = Vector(types.int16)


def aligned(rows: int, kind: type[Any]) -> Any:
    """Zeros, LANES wide and starting on a cache line: a split load costs double."""
    length = rows * LANES * np.dtype(kind).itemsize
    raw = np.zeros(length + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + length].view(kind).reshape(rows, LANES)


def primitive(typer: Callable[..., Any]) -> Any:
    """A function that is written in LLVM. `typer` gives its signature and what emits its code."""
    return intrinsic(typer)


def in_every_lane(context: Any, builder: Any, value: Any, kind: Any, vector: Vector = WORDS) -> Any:
    """An integer in every lane. A vector stays as it is."""
    if isinstance(kind, Vector):
        return value
    return repeated(builder, context.cast(builder, value, kind, vector.element))


def repeated(builder: Any, value: Any) -> Any:
    """One of LLVM's own values in every lane."""
    zeros = ir.Constant(ir.VectorType(value.type, LANES), None)
    first = builder.insert_element(zeros, value, _I32(0))
    return builder.shuffle_vector(first, first, ir.Constant(ir.VectorType(_I32, LANES), None))


def call(builder: Any, name: str, result: Any, *arguments: Any) -> Any:
    """Call one of LLVM's own functions."""
    kind = ir.FunctionType(result, [argument.type for argument in arguments])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, arguments)


def data_of(context: Any, builder: Any, kind: Any, array: Any, element: Any) -> Any:
    """The address of an array's data, read as elements of this LLVM type."""
    data = context.make_array(kind)(context, builder, array).data
    return builder.bitcast(data, element.as_pointer())


def pick(builder: Any, left: Any, right: Any, places: Sequence[int]) -> Any:
    """The elements at these places, counting through both vectors."""
    return builder.shuffle_vector(left, right, ir.VectorType(_I32, len(places))([*places]))


def _define(symbol: Any, on_words: Callable[..., Any]) -> None:
    """Give vectors a binary operator. The right side may be an integer."""

    @primitive
    def apply(_: Any, left: Any, right: Any) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            other = in_every_lane(context, builder, values[1], signature.args[1], left)
            return on_words(builder, values[0], other)

        return left(left, right), emit

    def select(left: Any, right: Any) -> Any:
        if not isinstance(left, Vector):
            return None
        return lambda left, right: apply(left, right)

    overload(symbol, strict=False)(select)


def _comparison(symbol: str) -> Callable[..., Any]:
    """Signed, with all bits set in the lanes where it holds."""
    return lambda builder, a, b: builder.sext(builder.icmp_signed(symbol, a, b), a.type)


_define(operator.add, ir.IRBuilder.add)
_define(operator.sub, ir.IRBuilder.sub)
_define(operator.mul, ir.IRBuilder.mul)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(operator.xor, ir.IRBuilder.xor)
_define(operator.lshift, ir.IRBuilder.shl)
_define(operator.rshift, ir.IRBuilder.lshr)
_define(operator.lt, _comparison("<"))
_define(operator.eq, _comparison("=="))
_define(operator.ne, _comparison("!="))


@primitive
def spread(_: Any, value: Any) -> Any:
    """An integer in every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return in_every_lane(context, builder, values[0], signature.args[0])

    return WORDS(value), emit


@primitive
def lane_numbers(_: Any) -> Any:
    return WORDS(), lambda *_: ir.Constant(WORDS.llvm, list(range(LANES)))


def _row_of(array: Any) -> Vector:
    return {types.uint64: WORDS, types.int16: SHORTS}[array.dtype]


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = signature.args[0]
    rows = data_of(context, builder, kind, values[0], _row_of(kind).llvm)
    row = context.cast(builder, values[1], signature.args[1], types.int64)
    return builder.gep(rows, [row])


@primitive
def load(_: Any, array: Any, row: Any) -> Any:
    """Row `row` of a contiguous array that is LANES wide. Nothing checks the bounds."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, signature, values), align=8)

    return _row_of(array)(array, row), emit


@primitive
def store(_: Any, array: Any, row: Any, vector: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, signature, values), align=8)
        return context.get_dummy_value()

    return types.void(array, row, vector), emit


@primitive
def count_ones(_: Any, words: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return call(builder, f"llvm.ctpop.v{LANES}i64", WORDS.llvm, values[0])

    return WORDS(words), emit


@primitive
def choose(_: Any, condition: Any, chosen: Any, other: Any) -> Any:
    """In each lane, `chosen` if the condition is not zero, and otherwise `other`."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.icmp_unsigned("!=", values[0], ir.Constant(WORDS.llvm, None))
        return builder.select(flags, values[1], values[2])

    return WORDS(condition, chosen, other), emit


@primitive
def bit_at(_: Any, places: Any) -> Any:
    """In each lane, a word with one bit set, at that lane's place modulo 64."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        one = ir.Constant(WORDS.llvm, [1] * LANES)
        return call(builder, f"llvm.fshl.v{LANES}i64", WORDS.llvm, one, one, values[0])

    return WORDS(places), emit


@primitive
def any_set(_: Any, words: Any) -> Any:
    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        flags = builder.icmp_unsigned("!=", values[0], ir.Constant(words.llvm, None))
        mask = builder.bitcast(flags, ir.IntType(LANES))
        return builder.icmp_unsigned("!=", mask, mask.type(0))

    return types.boolean(words), emit


@primitive
def lowest_bit(_: Any, word: Any) -> Any:
    """The place of the lowest set bit of one word."""

    def emit(_context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        return call(builder, "llvm.cttz.i64", _I64, values[0], ir.IntType(1)(0))

    return types.int64(word), emit


@primitive
def align_stack(_: Any) -> Any:
    """Otherwise LLVM spills vectors across cache lines, which slows some processes by half."""

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        slot = cgutils.alloca_once(builder, ir.IntType(8))
        slot.align = 64
        # Empty, but the optimizer cannot know that, and so keeps the slot.
        builder.asm(ir.FunctionType(ir.VoidType(), [slot.type]), "", "r", [slot], True)
        return context.get_dummy_value()

    return types.void(), emit
