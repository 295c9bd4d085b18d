"""Tables of subset sums, in 16-bit whole numbers, by which candidates are screened.

A table for each eight subjects holds the rounded sums of all their subsets. Sums may wrap around:
that can only let a large sum pass for a small one, and double precision then rejects it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from rerand.stats.arrays import Floats, Shorts
from rerand.stats.kernel.compiling import compiled
from rerand.stats.kernel.lanes import LANES, aligned, pick

COLUMNS = 16
"""Summed at once."""
ENTRY = ir.VectorType(ir.IntType(16), COLUMNS)
"""One subset's sum, as LLVM has it."""

_I32 = ir.IntType(32)
_I64 = ir.IntType(64)


def column_sets(rank: int) -> int:
    return max(1, math.ceil(rank / COLUMNS))


def tables_for(rows: Floats, unit: float) -> Shorts:
    """(sets of columns × tables × 256 subsets, COLUMNS), from rows of (tables, 8, rank)."""
    count, _, rank = rows.shape
    sets = column_sets(rank)
    padded = np.zeros((count, 8, sets * COLUMNS))
    padded[:, :, :rank] = rows * unit
    by_set = padded.reshape(count, 8, sets, COLUMNS).transpose(2, 0, 1, 3)
    tables: Shorts = aligned(sets * count * 256, np.int16)
    _tabulate(np.ascontiguousarray(by_set).reshape(-1, 8, COLUMNS), tables)
    return tables


@compiled
def _tabulate(rows: Floats, tables: Shorts) -> None:
    """For each eight rows, the rounded sums of their 256 subsets."""
    sums = np.zeros((256, COLUMNS))
    for table in range(len(rows)):
        for subject in range(8):
            for subset in range(1 << subject):
                for column in range(COLUMNS):
                    sums[subset + (1 << subject), column] = (
                        sums[subset, column] + rows[table, subject, column]
                    )
        for subset in range(len(sums)):
            for column in range(COLUMNS):
                tables[256 * table + subset, column] = np.int32(np.rint(sums[subset, column]))


# What follows writes LLVM, for the primitives of the two screens.


def emit_sums(
    builder: Any, tables: Any, count: Any, start: Any, subsets_of: Callable[[Any], list[Any]]
) -> list[Any]:
    """Each lane's sum: `start`, and an entry from each of `count` tables.

    `subsets_of` takes a table's number, and gives the address of each lane's subset.
    """
    sums = [cgutils.alloca_once_value(builder, start) for _ in range(LANES)]
    with cgutils.for_range(builder, count) as loop:
        table = builder.gep(tables, [builder.shl(loop.index, _I64(8))])
        for total, address in zip(sums, subsets_of(loop.index), strict=True):
            subset = builder.zext(builder.load(address), _I64)
            entry = builder.load(builder.gep(table, [subset]), align=2)
            builder.store(builder.add(builder.load(total), entry), total)
    return [builder.load(total) for total in sums]


def emit_norms(builder: Any, sums: list[Any], dropped_bits: int = 0) -> Any:
    """A vector of each lane's squared length in 32 bits, divided by 2 to the `dropped_bits`."""

    def fold(left: Any, right: Any) -> Any:
        """Sums of neighbours, through both vectors."""
        even = pick(builder, left, right, range(0, 2 * COLUMNS, 2))
        odd = pick(builder, left, right, range(1, 2 * COLUMNS, 2))
        return builder.add(even, odd)

    def squares(left: Any, right: Any) -> Any:
        """In the form that LLVM turns into one multiply-and-add instruction."""
        both = pick(builder, left, right, range(2 * COLUMNS))
        both = builder.sext(both, ir.VectorType(_I32, 2 * COLUMNS))
        squared = fold(builder.mul(both, both), ir.Constant(both.type, ir.Undefined))
        return builder.lshr(squared, squared.type([dropped_bits] * COLUMNS))

    parts = [squares(*pair) for pair in zip(sums[::2], sums[1::2], strict=True)]
    while len(parts) > 1:
        parts = [fold(*pair) for pair in zip(parts[::2], parts[1::2], strict=True)]
    return parts[0]
