"""Screening out candidates of two arms that clearly fail, through `tables`."""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types

from rerand.stats.arrays import Floats, Ints, Shorts
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.lanes import LANES, data_of, in_every_lane, primitive
from rerand.stats.kernel.tables import ENTRY, emit_norms, emit_sums, tables_for

ANY = 2**32 - 1
"""A limit that every candidate is within."""


class Screen(NamedTuple):
    tables: Shorts
    offsets: Ints
    """Where each table's byte lies in a batch, for the first lane."""
    unit: float
    """What a sum is multiplied by before it is rounded."""
    slack: float
    """How far rounding can move a sum."""


def screen_for(rows: Floats, reach: float) -> Screen:
    """`rows` has one for each bit of a candidate. `reach` is the longest sum they add to."""
    bits, rank = rows.shape
    by_table = rows.reshape(bits // 8, 8, rank)
    kept = np.flatnonzero(by_table.any(axis=(1, 2)))

    longest_usual_sum = reach + math.sqrt((rows**2).sum()) / 2
    unit = 20_000 / (longest_usual_sum + 1e-100)
    offsets = kept // 8 * 8 * LANES + kept % 8
    slack = (len(kept) + 1) * 0.501 * math.sqrt(rank)
    return Screen(tables_for(by_table[kept], unit), offsets, unit, slack)


@inlined
def limit_for(screen: Screen, squared: float) -> int:
    """No sum whose squared length is at most this can have a rounded one above the limit.

    If it is too large, infinite or NaN, the limit lets every candidate through.
    """
    length = math.sqrt(squared) * screen.unit * 1.0001 + screen.slack
    return int(length * length) if length < 2**15 - 1 else ANY


@primitive
def add_norms(
    _: Any, tables: Any, offsets: Any, batch: Any, columns: Any, start: Any, norms: Any
) -> Any:
    """Add each lane's squared sum, over one set of columns, to `norms`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        i64 = ir.IntType(64)
        wide = ir.VectorType(ir.IntType(32), LANES)
        tables_at, offsets_at, batch_at, columns_at, start_at, norms_at = range(6)  # the arguments

        def data(place: int, kind: Any) -> Any:
            return data_of(context, builder, signature.args[place], values[place], kind)

        def subsets_of(table: Any) -> list[Any]:
            offset = builder.load(builder.gep(data(offsets_at, i64), [table]))
            subsets = builder.gep(data(batch_at, ir.IntType(8)), [offset])
            return [builder.gep(subsets, [i64(8 * lane)]) for lane in range(LANES)]

        # Each lane's sum begins as the run's past, and takes one entry from each table.
        number = values[columns_at]
        shape = context.make_array(offsets)(context, builder, values[offsets_at]).shape
        count = builder.extract_value(shape, 0)
        past = builder.load(builder.gep(data(start_at, ENTRY), [number]), align=2)
        first_entry = builder.shl(builder.mul(number, count), i64(8))
        own_tables = builder.gep(data(tables_at, ENTRY), [first_entry])
        sums = emit_sums(builder, own_tables, count, past, subsets_of)

        target = data(norms_at, wide)
        added = builder.add(builder.load(target, align=4), emit_norms(builder, sums))
        builder.store(added, target, align=4)
        return context.get_dummy_value()

    return types.void(tables, offsets, batch, types.int64, start, norms), emit


@primitive
def within(_: Any, norms: Any, limit: Any) -> Any:
    """A bit for each lane whose norm is at most the limit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        found = builder.load(data_of(context, builder, norms, values[0], wide), align=4)
        limits = builder.trunc(in_every_lane(context, builder, values[1], types.int64), wide)
        flags = builder.bitcast(builder.icmp_unsigned("<=", found, limits), ir.IntType(LANES))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(norms, types.int64), emit
