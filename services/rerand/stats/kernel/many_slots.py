"""The steps of `search` for a design of more than two slots. Only the open ones appear here.

A candidate is written with a word for each block, and in it a byte for each subject's slot.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numpy.typing import NDArray

from rerand.stats.arrays import Floats, Ints, Shorts, Words
from rerand.stats.kernel import urn
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.lanes import LANES, aligned, data_of, load, primitive, store
from rerand.stats.kernel.shorts import spread_short
from rerand.stats.kernel.slot_screen import (
    DROPPED_BITS,
    SlotScreen,
    add_slot_norms,
    not_above,
    set_sizes,
)
from rerand.stats.kernel.tables import COLUMNS, column_sets
from rerand.stats.kernel.urn import BLOCK, Batch, Urns

ADDED_AT_ONCE = 4
"""A row is padded with zeros to a multiple of this many columns."""

_BITS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1, bitorder="little")
_ABSENT = (1 - _BITS).view(np.uint64)[:, 0].copy()
"""For each subset of a block, a word with a byte of 1 for each subject who is not in it."""


class SlotLayout(NamedTuple):
    """A cohort whose subjects are in blocks, group by group."""

    shape: Urns
    rows: Floats
    """(blocks × BLOCK, padded columns): what each subject adds to their slot's sum."""
    cohort_sum: Floats
    edges: Ints
    """Where each score's columns begin, and the last one's end."""
    cap: int


class SlotInputs(NamedTuple):
    """What each run brings."""

    keys: Words
    chances: Floats
    """For each set of counts, the chance of that set or an earlier one of its group."""
    sums: Floats
    """(runs, slots, columns)"""
    sizes: Ints
    """(runs, slots)"""
    thresholds: Floats
    weights: Floats


class SlotScratch(NamedTuple):
    """One thread's working memory."""

    batch: Batch
    spare: Shorts
    sums: Floats
    means: Floats
    start: Shorts
    """For each set of columns and each slot: the rounded past sum, with the earlier slots'."""
    past_sizes: Ints
    earlier: Shorts
    sizes: NDArray[np.float32]
    norms: NDArray[np.float32]
    best_draws: Ints
    best_distances: Floats
    """The draws that were the best so far when drawn, and their distances."""


def scratch_for(layout: SlotLayout) -> SlotScratch:
    slots = layout.shape.floors.shape[1]
    columns = layout.rows.shape[1]
    return SlotScratch(
        batch=urn.empty_batch(layout.shape),
        spare=aligned(urn.SPARE_ROWS + slots, np.int16),
        sums=np.zeros((slots, columns)),
        means=np.zeros(columns),
        start=aligned(column_sets(columns) * slots, np.int16),
        past_sizes=np.zeros(slots, np.int64),
        earlier=aligned(LANES, np.int16),
        sizes=np.zeros(LANES, np.float32),
        norms=np.zeros(LANES, np.float32),
        best_draws=np.empty(layout.cap, np.int64),
        best_distances=np.empty(layout.cap),
    )


@inlined
def write(layout: SlotLayout, scratch: SlotScratch, lane: int, words: Words, row: int) -> None:
    blocks = len(layout.shape.subjects)
    for block in range(blocks):
        words[row, block] = _slots_in(scratch.batch, blocks, block, lane)


@inlined
def _slots_in(batch: Batch, blocks: int, block: int, lane: int) -> np.uint64:
    """A byte for each subject. Their slot is the number of subsets that lack them."""
    slots = np.uint64(0)
    for slot in range(len(batch.counts) - 1):
        slots += _ABSENT[np.uint8(batch.subsets[slot * blocks + block, lane])]
    return slots


@inlined
def prepare_screen(
    layout: SlotLayout, screen: SlotScreen, runs: SlotInputs, run: int, scratch: SlotScratch
) -> tuple[float, float, float]:
    """A candidate's norm is at most its distance times the first term, plus the second.

    Rounding adds at most the third to the root of that.
    """
    if not len(screen.tables):
        return 0.0, 0.0, 0.0
    _, slots, rank = runs.sums.shape

    squared_total = 0.0
    for column in range(rank):
        through_slot = 0.0
        for slot in range(slots):
            through_slot += runs.sums[run, slot, column]
            if slot == slots - 1:
                through_slot += layout.cohort_sum[column]  # so the last slot needs no tables
            rounded = np.int64(np.rint(through_slot * screen.unit))
            scratch.start[column // COLUMNS * slots + slot, column % COLUMNS] = rounded
        squared_total += through_slot * through_slot

    subjects = 0
    squared_error = 0.0
    for slot in range(slots):
        scratch.past_sizes[slot] = runs.sizes[run, slot]
        fewest = runs.sizes[run, slot]
        for group in range(len(layout.shape.sizes)):
            fewest += layout.shape.floors[group, slot]
        subjects += fewest
        # The first and the last slot take one sum from the tables, and the others two.
        sums_taken = 1 if slot == 0 or slot == slots - 1 else 2
        error = 0.501 * (sums_taken * len(layout.shape.subjects) + 2)
        squared_error += rank * error * error / max(1, fewest)

    inverses = 0.0
    for score in range(runs.weights.shape[1]):
        inverses += 1 / runs.weights[run, score]
    return inverses, squared_total / max(1, subjects), math.sqrt(squared_error)


@inlined
def limit_at(
    layout: SlotLayout, screen: SlotScreen, terms: tuple[float, float, float], distance: float
) -> float:
    factor, constant, slack = terms
    root = math.sqrt(distance * factor + constant) * screen.unit + slack
    return root * root * 1.0002 / (1 << DROPPED_BITS)


@inlined
def screen_batch(
    layout: SlotLayout, screen: SlotScreen, scratch: SlotScratch, limit: float
) -> np.int64:
    passing = np.int64(2**LANES - 1)
    if not len(screen.tables):
        return passing
    batch = scratch.batch
    slots = len(batch.counts)
    blocks = len(layout.shape.subjects)
    for lane in range(LANES):
        scratch.norms[lane] = 0

    # Each set of columns only adds to the norms, so the screen stops once no lane is left.
    columns = 0
    while passing and columns * slots < len(scratch.start):
        for lane in range(LANES):
            store(scratch.earlier, lane, spread_short(0))
        for slot in range(slots):
            set_sizes(scratch.sizes, scratch.past_sizes[slot], load(batch.counts, slot))
            add_slot_norms(
                screen.tables[columns * blocks * 256 :],
                batch.subsets[slot * blocks :],
                blocks if slot < slots - 1 else 0,
                scratch.start[columns * slots + slot :],
                scratch.earlier,
                scratch.sizes,
                scratch.norms,
            )
        passing = not_above(scratch.norms, limit)
        columns += 1
    return passing


@inlined
def distance_of(
    layout: SlotLayout, runs: SlotInputs, run: int, scratch: SlotScratch, lane: int
) -> float:
    """Each slot's sum is centred first, since a difference of squares would lose digits."""
    _, slots, rank = runs.sums.shape
    sums = scratch.sums
    means = scratch.means
    _add_up_slots(layout, runs, run, scratch, lane)

    subjects = 0
    for column in range(rank):
        means[column] = 0
    for slot in range(slots):
        subjects += runs.sizes[run, slot] + scratch.batch.counts[slot, lane]
        for column in range(rank):
            means[column] += sums[slot, column]
    for column in range(rank):
        means[column] /= subjects

    largest = 0.0
    for score in range(len(layout.edges) - 1):
        total = 0.0
        for slot in range(slots):
            size = runs.sizes[run, slot] + scratch.batch.counts[slot, lane]
            squared = 0.0
            for column in range(np.uint64(layout.edges[score]), np.uint64(layout.edges[score + 1])):
                excess = sums[slot, column] - size * means[column]
                squared += excess * excess
            if size > 0:
                total += squared / size
        largest = max(largest, total * runs.weights[run, score])
    return largest


@inlined
def _add_up_slots(
    layout: SlotLayout, runs: SlotInputs, run: int, scratch: SlotScratch, lane: int
) -> None:
    """Fill `scratch.sums`."""
    _, slots, rank = runs.sums.shape
    for slot in range(slots):
        for column in range(rank):
            scratch.sums[slot, column] = runs.sums[run, slot, column]

    blocks = len(layout.shape.subjects)
    width = layout.rows.shape[1]
    for block in range(blocks):
        word = np.int64(_slots_in(scratch.batch, blocks, block, lane))
        for column in range(0, width, ADDED_AT_ONCE):
            for subject in range(BLOCK):
                taken = (word >> 8 * subject) & 255
                row = block * BLOCK + subject
                _add_at_once(
                    scratch.sums, taken * width + column, layout.rows, row * width + column
                )


@primitive
def _add_at_once(_: Any, target: Any, target_place: Any, source: Any, source_place: Any) -> Any:
    """Add some neighbouring doubles to others. Places count through the whole array."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        def address(argument: int) -> Any:
            kind = signature.args[argument]
            doubles = data_of(context, builder, kind, values[argument], ir.DoubleType())
            first = builder.gep(doubles, [values[argument + 1]])
            vector = ir.VectorType(ir.DoubleType(), ADDED_AT_ONCE)
            return builder.bitcast(first, vector.as_pointer())

        total = builder.fadd(builder.load(address(0), align=8), builder.load(address(2), align=8))
        builder.store(total, address(0), align=8)
        return context.get_dummy_value()

    return types.void(target, types.int64, source, types.int64), emit
