"""Screening out candidates that clearly fail, in 16-bit whole numbers.

A table for each eight subjects holds the rounded sums of all their subsets. Sums may wrap around:
that can only let a large sum pass for a small one, and double precision then rejects it.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numpy.typing import NDArray

from rerand.stats.arrays import Floats, Ints
from rerand.stats.kernel.compiling import compiled, inlined
from rerand.stats.kernel.lanes import LANES, in_every_lane, pick, primitive
from rerand.stats.kernel.sampler import aligned

Shorts = NDArray[np.int16]

COLUMNS = 16
"""Summed at once."""
ANY = 2**32 - 1
"""A limit that every candidate is within."""


class Screen(NamedTuple):
    tables: Shorts
    """(groups of columns × tables × 256 subsets, COLUMNS)"""
    offsets: Ints
    """Where each table's byte lies in a batch, for the first lane."""
    unit: float
    """What a sum is multiplied by before it is rounded."""
    slack: float
    """How far rounding can move a sum."""


def screen_for(slots: Floats, reach: float) -> Screen:
    """`slots` has a row for each bit of a candidate. `reach` is the longest sum they add to."""
    rank = slots.shape[1]
    groups = max(1, math.ceil(rank / COLUMNS))
    padded = np.pad(slots, ((0, 0), (0, groups * COLUMNS - rank)))
    by_table = padded.reshape(-1, 8, groups, COLUMNS)
    kept = np.flatnonzero(by_table.any(axis=(1, 2, 3)))

    longest_usual_sum = reach + math.sqrt((slots**2).sum()) / 2
    unit = 20_000 / (longest_usual_sum + 1e-100)
    by_group = np.ascontiguousarray(by_table[kept].transpose(2, 0, 1, 3) * unit)
    tables = aligned(groups * len(kept) * 256, np.int16)
    _tabulate(by_group.reshape(-1, 8, COLUMNS), tables)
    offsets = kept // 8 * 8 * LANES + kept % 8
    slack = (len(kept) + 1) * 0.501 * math.sqrt(rank)
    return Screen(tables, offsets, unit, slack)


@compiled
def _tabulate(rows: Floats, tables: Shorts) -> None:
    """For each eight rows, the rounded sums of their 256 subsets."""
    sums = np.zeros((256, COLUMNS))
    for table in range(len(rows)):
        for slot in range(8):
            for subset in range(1 << slot):
                for column in range(COLUMNS):
                    sums[subset + (1 << slot), column] = (
                        sums[subset, column] + rows[table, slot, column]
                    )
        for subset in range(len(sums)):
            for column in range(COLUMNS):
                tables[256 * table + subset, column] = np.int32(np.rint(sums[subset, column]))


@inlined
def limit_for(screen: Screen, squared: float) -> int:
    """No sum whose squared length is at most this can have a rounded one above the limit.

    If it is too large, infinite or NaN, the limit lets every candidate through.
    """
    length = math.sqrt(squared) * screen.unit * 1.0001 + screen.slack
    return int(length * length) if length < 2**15 - 1 else ANY


@primitive
def add_norms(
    _: Any, tables: Any, offsets: Any, batch: Any, group: Any, start: Any, norms: Any
) -> Any:
    """Add each lane's squared sum, over one group of columns, to `norms`."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        byte = ir.IntType(8)
        i32 = ir.IntType(32)
        i64 = ir.IntType(64)
        row = ir.VectorType(ir.IntType(16), COLUMNS)
        wide = ir.VectorType(i32, COLUMNS)
        tables_at, offsets_at, batch_at, group_at, start_at, norms_at = range(6)  # the arguments

        def array(place: int) -> Any:
            return context.make_array(signature.args[place])(context, builder, values[place])

        def data(place: int, kind: Any) -> Any:
            return builder.bitcast(array(place).data, kind.as_pointer())

        def fold(left: Any, right: Any) -> Any:
            """Sums of neighbours, through both vectors."""
            even = pick(builder, left, right, range(0, 2 * COLUMNS, 2))
            odd = pick(builder, left, right, range(1, 2 * COLUMNS, 2))
            return builder.add(even, odd)

        def squares(left: Any, right: Any) -> Any:
            """In the form that LLVM turns into one multiply-and-add instruction."""
            both = pick(builder, left, right, range(2 * COLUMNS))
            both = builder.sext(both, ir.VectorType(i32, 2 * COLUMNS))
            return fold(builder.mul(both, both), ir.Constant(both.type, ir.Undefined))

        # Each lane's sum begins as the run's past, and takes one entry from each table.
        number = values[group_at]
        count = builder.extract_value(array(offsets_at).shape, 0)
        first = builder.load(builder.gep(data(start_at, row), [number]), align=2)
        sums = [cgutils.alloca_once_value(builder, first) for _ in range(LANES)]
        with cgutils.for_range(builder, count) as loop:
            place = builder.shl(builder.add(builder.mul(number, count), loop.index), i64(8))
            table = builder.gep(data(tables_at, row), [place])
            offset = builder.load(builder.gep(data(offsets_at, i64), [loop.index]))
            subsets = builder.gep(data(batch_at, byte), [offset])
            for lane, total in enumerate(sums):
                subset = builder.zext(builder.load(builder.gep(subsets, [i64(8 * lane)])), i64)
                entry = builder.load(builder.gep(table, [subset]), align=2)
                builder.store(builder.add(builder.load(total), entry), total)

        # Square the sums, and fold them until one number is left for each lane.
        rows = [builder.load(total) for total in sums]
        parts = [squares(*pair) for pair in zip(rows[::2], rows[1::2], strict=True)]
        while len(parts) > 1:
            parts = [fold(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
        target = data(norms_at, wide)
        builder.store(builder.add(builder.load(target, align=4), parts[0]), target, align=4)
        return context.get_dummy_value()

    return types.void(tables, offsets, batch, types.int64, start, norms), emit


@primitive
def within(_: Any, norms: Any, limit: Any) -> Any:
    """A bit for each lane whose norm is at most the limit."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wide = ir.VectorType(ir.IntType(32), LANES)
        data = context.make_array(signature.args[0])(context, builder, values[0]).data
        found = builder.load(builder.bitcast(data, wide.as_pointer()), align=4)
        limits = builder.trunc(in_every_lane(context, builder, values[1], types.int64), wide)
        flags = builder.bitcast(builder.icmp_unsigned("<=", found, limits), ir.IntType(LANES))
        return builder.zext(flags, ir.IntType(64))

    return types.int64(norms, types.int64), emit
