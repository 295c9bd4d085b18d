"""The steps of `search` for two arms. A subject is a bit, which is 1 for the first arm."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats, Ints, Shorts, Words
from rerand.stats.kernel.compiling import inlined
from rerand.stats.kernel.lanes import LANES, aligned, lowest_bit
from rerand.stats.kernel.sampler import SPARE_ROWS
from rerand.stats.kernel.screen import Screen, add_norms, limit_for, within
from rerand.stats.kernel.shapes import Shape
from rerand.stats.kernel.tables import COLUMNS, column_sets


class BitLayout(NamedTuple):
    """A cohort whose candidates have a bit for each subject of a group, and for each pair."""

    shape: Shape
    rows: Floats
    """What each bit adds to the sum if it is set. Padding adds zeros."""
    edges: Ints
    """Where each score's columns begin, and the last one's end."""
    total: int
    """N: everyone through this cohort."""
    cap: int


class RunInputs(NamedTuple):
    """What each run brings. Every pair is counted with its second subject in the first arm."""

    keys: Words
    chances: Floats
    sums: Floats
    treated: Ints
    thresholds: Floats
    weights: Floats


class Scratch(NamedTuple):
    """One thread's working memory."""

    batch: Words
    spare: Words
    sums: Floats
    start: Shorts
    """The run's past sum, rounded as the screen's tables are."""
    norms: NDArray[np.uint32]
    best_draws: Ints
    best_distances: Floats
    """The draws that were the best so far when drawn, and their distances."""


def scratch_for(layout: BitLayout) -> Scratch:
    rank = layout.rows.shape[1]
    return Scratch(
        batch=aligned(int(layout.shape.starts[-1]), np.uint64),
        spare=aligned(SPARE_ROWS + int(layout.shape.starts[-1]), np.uint64),
        sums=np.zeros(rank),
        start=aligned(column_sets(rank), np.int16),
        norms=aligned(1, np.uint32)[0],
        best_draws=np.empty(layout.cap, np.int64),
        best_distances=np.empty(layout.cap),
    )


@inlined
def write(layout: BitLayout, scratch: Scratch, lane: int, words: Words, row: int) -> None:
    for word in range(len(scratch.batch)):
        words[row, word] = scratch.batch[word, lane]


@inlined
def prepare_screen(
    layout: BitLayout, screen: Screen, runs: RunInputs, run: int, scratch: Scratch
) -> float:
    for column in range(runs.sums.shape[1]):
        rounded = np.int32(np.rint(runs.sums[run, column] * screen.unit))
        scratch.start[column // COLUMNS, column % COLUMNS] = rounded
    return _sum_per_distance(layout, runs, run)


@inlined
def limit_at(layout: BitLayout, screen: Screen, sum_per_distance: float, distance: float) -> int:
    return limit_for(screen, distance * sum_per_distance)


@inlined
def screen_batch(layout: BitLayout, screen: Screen, scratch: Scratch, limit: int) -> np.int64:
    norms = scratch.norms
    for lane in range(LANES):
        norms[lane] = 0

    # Each set of columns only adds to the norms, so the screen stops once no lane is left.
    passing = np.int64(0)
    for columns in range(len(scratch.start)):
        add_norms(screen.tables, screen.offsets, scratch.batch, columns, scratch.start, norms)
        passing = within(norms, limit)
        if not passing:
            break
    return passing


@inlined
def _sum_per_distance(layout: BitLayout, runs: RunInputs, run: int) -> float:
    """A candidate's squared sum is at most this times its distance."""
    # The fewest and the most that the first arm can have after this cohort.
    fewest = runs.treated[run]
    most = runs.treated[run]
    for group in range(len(layout.shape.smaller)):
        fewest += layout.shape.smaller[group]
        most += layout.shape.smaller[group] + layout.shape.two_counts[group]
    if fewest == 0 or most == layout.total:
        return np.inf
    inverses = 0.0
    for score in range(runs.weights.shape[1]):
        inverses += 1 / runs.weights[run, score]
    nearest_to_half = min(most, max(fewest, layout.total // 2))
    return inverses / _scale(layout.total, nearest_to_half)


@inlined
def distance_of(layout: BitLayout, runs: RunInputs, run: int, scratch: Scratch, lane: int) -> float:
    sums = scratch.sums
    treated = runs.treated[run]
    first_word_of_pairs = layout.shape.starts[-2]
    for column in range(len(sums)):
        sums[column] = runs.sums[run, column]
    for word in range(len(scratch.batch)):
        bits = scratch.batch[word, lane]
        while bits:
            bit = np.uint64(64 * word + lowest_bit(bits))
            for column in range(len(sums)):
                sums[column] += layout.rows[bit, column]
            bits &= bits - np.uint64(1)
            treated += word < first_word_of_pairs  # a pair's bit changes no count
    largest = 0.0
    for score in range(len(layout.edges) - 1):
        squared = 0.0
        for column in range(layout.edges[score], layout.edges[score + 1]):
            squared += sums[column] * sums[column]
        largest = max(largest, squared * runs.weights[run, score])
    return _scale(layout.total, treated) * largest


@inlined
def _scale(subjects: int, treated: int) -> float:
    """N/(N_T·N_C), or 0 if an arm is empty."""
    product = treated * (subjects - treated)
    return subjects / product if product > 0 else 0.0
