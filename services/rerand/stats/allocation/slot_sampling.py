"""Uniform candidates for more than two slots, in plain NumPy (docs/algorithm.md §7).

A group has a place for each subject, and the places are lined up slot by slot. Each subject in turn
takes one of those that are left, at random. The kernel's `urn` must give the same candidates.
"""

import math
from collections.abc import Iterator
from itertools import islice

import numpy as np

from rerand.stats.allocation.counts import count_chances
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.streams import Stream, random_words, uniform
from rerand.stats.arrays import Arms, Ints, Words


def draw_slots(stage: Stage, past: Past, stream: Stream, draws: range) -> Arms:
    """The slots of these draws. Each is uniform over all allocations that have its counts."""
    slots = np.empty((len(draws), stage.size), np.int8)
    for number, group in enumerate(stage.groups):
        words = stream.words(draws, number)
        (chances,) = count_chances(stage, past, number)
        chosen = np.searchsorted(chances.cumsum()[:-1], uniform(next(words)), side="right")
        counts = stage.counts[number][chosen]

        pieces = _pieces(words, len(group))
        places = _places(pieces, stream, draws, generators=len(stage.groups) + group)
        slots[:, group] = _take_in_turn(places, counts).T
    return slots


def _pieces(words: Iterator[Words], size: int) -> Ints:
    """(subjects, draws): sixteen random bits for each."""
    taken = np.column_stack(list(islice(words, math.ceil(size / 4))))
    pieces = taken.astype("<u8").view("<u2")
    return pieces.T[:size].astype(np.int64, order="C")


def _places(pieces: Ints, stream: Stream, draws: range, generators: Ints) -> Ints:
    """(subjects, draws): which of the n places that are left each subject takes.

    With a remainder that is uniform below n, piece·n + remainder is uniform below 65536·n.
    """
    left = np.arange(len(pieces), 0, -1)[:, None]
    scaled = pieces * left

    # Elsewhere, every remainder would give the same place.
    subjects, columns = np.nonzero(scaled % 2**16 + left > 2**16)
    words = random_words(stream.key, draws.start + columns, generators[subjects].astype(np.uint64))
    scaled[subjects, columns] += _uniform_below(left[subjects, 0], words)
    return scaled >> 16


def _uniform_below(limits: Ints, words: Iterator[Words]) -> Ints:
    """For each limit, the first word that is below it, once cut to as many bits as it has."""
    _, digits = np.frexp(limits)
    masks = (2**digits - 1).astype(np.uint64)
    values = limits
    while (values >= limits).any():
        cut = (next(words) & masks).astype(np.int64)
        values = np.where(values < limits, values, cut)
    return values


def _take_in_turn(places: Ints, counts: Ints) -> Arms:
    """(subjects, draws): the slot of each place that is taken. `counts` is (draws, slots)."""
    ends = counts.cumsum(axis=1).T.copy()  # the places left in each slot and in those before it
    slots = np.empty(places.shape, np.int8)
    for subject, place in enumerate(places):
        is_below = place < ends
        slots[subject] = len(ends) - is_below.sum(axis=0)
        ends -= is_below
    return slots
