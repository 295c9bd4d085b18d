"""Uniform candidates of more than two slots: the same as `allocation.slot_sampling`.

A group has a place for each subject, and the places are lined up slot by slot. Each subject in turn
takes one of those that are left, at random. A slot's `end` counts the places left in it and in the
slots before it. It falls by one when a subject takes a place below it, whatever the other ends do.
So each end is followed alone, and gives the subset of subjects in that slot or an earlier one.

Sixteen random bits give a subject's place to within one. The rest of the random number is drawn
only if an end lies in between. Only open slots appear here.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rerand.stats.arrays import Floats, Ints, Shorts, Words
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.generator import State, next_word, seeded_in_order
from rerand.stats.kernel.lanes import Lanes, aligned, any_set, choose, load, spread, store
from rerand.stats.kernel.shorts import (
    high_product,
    one_less,
    one_more,
    piece_order,
    pieces_of,
    shift_in,
    spread_short,
)

BLOCK = 8
"""The subjects in one subset. Each group begins a new block."""

# Working memory has three rows for each subject of a block: their random piece, and the lowest and
# the highest place that it can give. A row for each slot's end follows.
_PIECE = 0
_LOWEST = BLOCK
_HIGHEST = 2 * BLOCK
_END = SPARE_ROWS = 3 * BLOCK


class Urns(NamedTuple):
    """What the sampler needs to know of a cohort's groups."""

    sizes: Ints
    floors: Ints
    """(groups, slots): each slot's least count."""
    first_sets: Ints
    """Where each group's possible counts begin in `extras`, and the last one's end."""
    extras: Ints
    """For each set of possible counts, a bit for each slot that has one more than its floor."""
    subjects: Ints
    """(blocks, BLOCK): each subject's number in the cohort, or −1 past the end of a group."""


def urns_of(groups: Sequence[Ints], counts: Sequence[Ints]) -> Urns:
    """`counts` has (sets, slots) for each group."""
    floors = [own.min(axis=0) for own in counts]
    bits = 1 << np.arange(len(floors[0]))
    extras = [(own - floor) @ bits for own, floor in zip(counts, floors, strict=True)]
    subjects = []
    for group in groups:
        subjects += [group, np.full(-len(group) % BLOCK, -1)]
    return Urns(
        sizes=np.array([len(group) for group in groups]),
        floors=np.array(floors),
        first_sets=np.cumsum([0, *map(len, counts)]),
        extras=np.concatenate(extras),
        subjects=np.concatenate(subjects).reshape(-1, BLOCK),
    )


class Batch(NamedTuple):
    """Sixteen candidates. Each array is LANES wide."""

    subsets: Shorts
    """A row for each slot but the last, and within that for each block."""
    counts: Shorts
    """Of each slot, in the whole cohort."""


def empty_batch(urns: Urns) -> Batch:
    slots = urns.floors.shape[1]
    return Batch(
        subsets=aligned((slots - 1) * len(urns.subjects), np.int16),
        counts=aligned(slots, np.int16),
    )


@inlined
def fill(
    urns: Urns, keys: Words, chances: Floats, run: int, first: int, batch: Batch, spare: Shorts
) -> None:
    """Draw `first` to `first + LANES - 1`. `chances` add up over each group's sets of counts."""
    slots = len(batch.counts)
    blocks = len(urns.subjects)
    for slot in range(slots):
        store(batch.counts, slot, spread_short(0))

    block = 0
    for group in range(len(urns.sizes)):
        state = seeded_in_order(keys, run, first, group, piece_order())
        word, state = next_word(state)
        _draw_counts(urns, group, chances, run, word, batch.counts, spare)

        left = urns.sizes[group]
        while left > 0:
            state = _bound_places(left, spare, state)
            slot = 0
            while slot < slots - 1:
                subset, end, in_doubt = _take_places(spare, load(spare, _END + slot))
                if any_set(in_doubt):
                    _settle_places(urns, keys, run, first, block, left, spare)
                    continue
                store(batch.subsets, slot * blocks + block, subset)
                store(spare, _END + slot, end)
                slot += 1
            left -= BLOCK
            block += 1


@inlined
def _draw_counts(
    urns: Urns, group: int, chances: Floats, run: int, word: Lanes, counts: Shorts, spare: Shorts
) -> None:
    """Set the group's ends, and add its counts to the cohort's."""
    uniform = word >> 11  # the top 53 bits, as in a double
    extras = spread(urns.extras[urns.first_sets[group]])
    for later in range(urns.first_sets[group] + 1, urns.first_sets[group + 1]):
        limit = np.int64(math.ceil(chances[run, later - 1] * 2.0**53))
        extras = choose(uniform < limit, extras, spread(urns.extras[later]))

    bits = pieces_of(extras)[0]
    end = spread_short(0)
    for slot in range(len(counts)):
        count = (bits & 1) + urns.floors[group, slot]
        end = end + count
        store(counts, slot, load(counts, slot) + count)
        store(spare, _END + slot, end)
        bits = bits >> 1


@inlined
def _bound_places(left: int, spare: Shorts, state: State) -> State:
    """For the next block. Past the end of the group the place is 0, which is below no end."""
    choices = spread_short(left)
    for first in range(0, BLOCK, 4):
        word, state = next_word(state)
        pieces = pieces_of(word)
        for number in range(4):
            subject = first + number
            piece = pieces[number]
            store(spare, _PIECE + subject, piece)
            store(spare, _LOWEST + subject, high_product(piece, choices))
            store(spare, _HIGHEST + subject, high_product(one_more(piece), choices))
            choices = one_less(choices)
    return state


@inlined
def _take_places(spare: Shorts, end: Lanes) -> tuple[Lanes, Lanes, Lanes]:
    """Who takes a place below this end, the end after that, and the lanes where that is unsure."""
    subset = spread_short(0)
    end_if_highest = end
    for subject in range(BLOCK):
        # A comparison that holds gives -1.
        is_below = load(spare, _LOWEST + subject) < end
        end_if_highest = end_if_highest + (load(spare, _HIGHEST + subject) < end)
        end = end + is_below
        subset = shift_in(subset, is_below)
    return subset >> (16 - BLOCK), end, end ^ end_if_highest


@inlined
def _settle_places(
    urns: Urns, keys: Words, run: int, first: int, block: int, left: int, spare: Shorts
) -> None:
    """Make the block's places exact, with the remainders from its subjects' own generators."""
    for subject in range(BLOCK):
        lowest = load(spare, _LOWEST + subject)
        if any_set(lowest ^ load(spare, _HIGHEST + subject)):
            choices = left - subject
            generator = len(urns.sizes) + urns.subjects[block, subject]
            state = seeded_in_order(keys, run, first, generator, piece_order())
            remainder = pieces_of(_uniform_below(choices, state))[0]
            low_bits = load(spare, _PIECE + subject) * choices
            # With its top bit flipped, an unsigned number can be compared as a signed one.
            carries = ((low_bits + remainder) ^ 0x8000) < (low_bits ^ 0x8000)
            store(spare, _LOWEST + subject, lowest - carries)
            store(spare, _HIGHEST + subject, lowest - carries)


@inlined
def _uniform_below(choices: int, state: State) -> Lanes:
    """The first word that is below `choices`, once it is cut to as many bits as that has."""
    mask = 1
    while mask < choices:
        mask = 2 * mask + 1
    value = spread(choices)
    while any_set((value < choices) ^ -1):
        word, state = next_word(state)
        value = choose(value < choices, value, word & mask)
    return value
