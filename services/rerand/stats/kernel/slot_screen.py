"""Screening out candidates of more than two slots that clearly fail, through `tables`.

A candidate's norm is Σ_j ‖S_j‖²/N_j over the open slots, from rounded sums and in single precision.
The tables give the sum of each slot together with those before it, and S_j is a difference of two.
"""

from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from rerand.stats.arrays import Floats, Shorts
from rerand.stats.kernel.lanes import LANES, aligned, call, data_of, primitive, repeated
from rerand.stats.kernel.tables import ENTRY, emit_norms, emit_sums, tables_for
from rerand.stats.kernel.urn import BLOCK

DROPPED_BITS = 4
"""A norm is divided by 2 to this power, so that sixteen squares fit in 32 bits."""

_USUAL_SUM = 12_000
"""What a sum of one standard deviation is rounded to. Few that wrap around then come out small."""

_SINGLES = ir.VectorType(ir.FloatType(), LANES)
_I64 = ir.IntType(64)


class SlotScreen(NamedTuple):
    tables: Shorts
    """With no tables, every candidate passes."""
    unit: float
    """What a sum is multiplied by before it is rounded."""


def no_screen() -> SlotScreen:
    return SlotScreen(aligned(0, np.int16), 0.0)


def slot_screen_for(rows: Floats, reach: float) -> SlotScreen:
    """`rows` come in blocks. `reach` is the largest value in the sums that they add to."""
    longest_column = np.sqrt((rows**2).sum(axis=0).max())
    unit = _USUAL_SUM / (reach / 2 + longest_column / 2 + 1e-100)
    by_table = rows.reshape(-1, BLOCK, rows.shape[1])
    return SlotScreen(tables_for(by_table, unit), float(unit))


@primitive
def add_slot_norms(
    _: Any,
    tables: Any,
    subsets: Any,
    count: Any,
    start: Any,
    earlier: Any,
    sizes: Any,
    norms: Any,
) -> Any:
    """Add one slot's part of each lane's norm, over one set of columns, to `norms`.

    The sum through this slot is `start` and an entry from each of `count` tables. `earlier` has
    each lane's sum through the slot before, and is left with this one. `sizes` has each N_j.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        tables_at, subsets_at, count_at, start_at, earlier_at, sizes_at, norms_at = range(7)

        def data(place: int, kind: Any) -> Any:
            return data_of(context, builder, signature.args[place], values[place], kind)

        def subsets_of(table: Any) -> list[Any]:
            first = builder.mul(table, _I64(LANES))
            row = builder.gep(data(subsets_at, ir.IntType(16)), [first])
            return [builder.gep(row, [_I64(lane)]) for lane in range(LANES)]

        past = builder.load(data(start_at, ENTRY), align=2)
        sums = emit_sums(builder, data(tables_at, ENTRY), values[count_at], past, subsets_of)
        own_sums = []
        for lane, through_slot in enumerate(sums):
            address = builder.gep(data(earlier_at, ENTRY), [_I64(lane)])
            own_sums.append(builder.sub(through_slot, builder.load(address, align=2)))
            builder.store(through_slot, address, align=2)

        squares = builder.sitofp(emit_norms(builder, own_sums, DROPPED_BITS), _SINGLES)
        part = builder.fdiv(squares, builder.load(data(sizes_at, _SINGLES), align=4))
        target = data(norms_at, _SINGLES)
        builder.store(builder.fadd(builder.load(target, align=4), part), target, align=4)
        return context.get_dummy_value()

    return types.void(tables, subsets, types.int64, start, earlier, sizes, norms), emit


@primitive
def set_sizes(_: Any, sizes: Any, past: Any, counts: Any) -> Any:
    """In each lane, the past's size plus the cohort's count, and at least 1."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        totals = builder.add(repeated(builder, values[1]), builder.sext(values[2], wide))
        totals = call(builder, f"llvm.smax.v{LANES}i32", wide, totals, wide([1] * LANES))
        target = data_of(context, builder, sizes, values[0], _SINGLES)
        builder.store(builder.sitofp(totals, _SINGLES), target, align=4)
        return context.get_dummy_value()

    return types.void(sizes, types.int32, counts), emit


@primitive
def not_above(_: Any, norms: Any, limit: Any) -> Any:
    """A bit for each lane whose norm is not above the limit. None is above NaN."""

    def emit(context: Any, builder: Any, _signature: Any, values: Any) -> Any:
        found = builder.load(data_of(context, builder, norms, values[0], _SINGLES), align=4)
        flags = builder.fcmp_unordered("<=", found, repeated(builder, values[1]))
        return builder.zext(builder.bitcast(flags, ir.IntType(LANES)), _I64)

    return types.int64(norms, types.float32), emit
