"""The tuned search for an acceptable candidate.

The screen only drops candidates that clearly fail. Every decision is made in double precision,
with sums in a fixed order, so that neither the processor nor the way runs are split can change it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats, Ints, Words
from rerand.stats.kernel.compiling import inlined, lean
from rerand.stats.kernel.lanes import LANES, align_stack, lowest_bit
from rerand.stats.kernel.sampler import SPARE_ROWS, aligned, fill
from rerand.stats.kernel.screen import COLUMNS, Screen, Shorts, add_norms, limit_for, within
from rerand.stats.kernel.shapes import Shape
from rerand.stats.rules import TIE_TOLERANCE

_FIRST_CUTOFF = 1.3
"""At first, only candidates within this multiple of the threshold are measured.

If none is by the cap, the search starts again with no cutoff, to find the best.
"""


class SlotLayout(NamedTuple):
    """A cohort, with a slot for each bit of a candidate: a subject, a pair or padding."""

    shape: Shape
    slots: Floats
    """What a set bit adds to the sum."""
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


def scratch_for(layout: SlotLayout) -> Scratch:
    rank = layout.slots.shape[1]
    return Scratch(
        batch=aligned(int(layout.shape.starts[-1]), np.uint64),
        spare=aligned(SPARE_ROWS + int(layout.shape.starts[-1]), np.uint64),
        sums=np.zeros(rank),
        start=aligned(max(1, math.ceil(rank / COLUMNS)), np.int16),
        norms=aligned(1, np.uint32)[0],
        best_draws=np.empty(layout.cap, np.int64),
        best_distances=np.empty(layout.cap),
    )


@lean
def search(
    layout: SlotLayout,
    screen: Screen,
    runs: RunInputs,
    scratch: Scratch,
    words: Words,
    distances: Floats,
    draws: Ints,
    accepted: Ints,
) -> None:
    """Allocate the cohort in each run, and write its result to the last four arguments."""
    align_stack()
    for run in range(len(runs.keys)):
        threshold = runs.thresholds[run]
        _round_past_sum(screen, runs, run, scratch)

        cutoff = _first_cutoff(threshold, layout.cap)
        while True:
            best, improvements, last_batch = _draw_batches(
                layout, screen, runs, run, scratch, cutoff
            )
            reached_threshold = best < threshold
            # At the cap, the cutoff may have hidden the best draw, or one that ties with it.
            nothing_hidden = _tied_with(best) < cutoff
            if reached_threshold or nothing_hidden:
                break
            cutoff = np.inf

        if reached_threshold:
            taken = improvements - 1
            draws[run] = scratch.best_draws[taken] + 1
        else:
            taken = _earliest_tie(scratch.best_distances, improvements)
            draws[run] = layout.cap
        accepted[run] = scratch.best_draws[taken]
        distances[run] = scratch.best_distances[taken]

        # Only the last batch is at hand, so an earlier one must be drawn again.
        lane = accepted[run] % LANES
        its_batch = accepted[run] - lane
        if its_batch != last_batch:
            _refill(layout.shape, runs, run, its_batch, scratch)
        for word in range(len(scratch.batch)):
            words[run, word] = scratch.batch[word, lane]


@inlined
def _draw_batches(
    layout: SlotLayout, screen: Screen, runs: RunInputs, run: int, scratch: Scratch, cutoff: float
) -> tuple[float, int, int]:
    """Draw until a candidate is below the threshold, or until the cap.

    An improvement is a draw below the cutoff and below all before it. `scratch` lists them.
    Returns the best distance (or the cutoff), the number of improvements, and the number of the
    last batch's first draw.
    """
    threshold = runs.thresholds[run]
    sum_per_distance = _sum_per_distance(layout, runs, run)
    best = cutoff
    limit = limit_for(screen, best * sum_per_distance)
    improvements = 0

    first = 0  # the number of the batch's first draw
    while first < layout.cap:
        fill(layout.shape, runs.keys, runs.chances, run, first, scratch.batch, scratch.spare)
        passing = _screen_batch(screen, scratch, limit)

        # Measure those that passed exactly, in the order of their draws.
        while passing:
            lane = lowest_bit(np.uint64(passing))
            passing = passing & (passing - 1)  # clears that bit
            draw = first + lane
            # An improvement in this same batch may have lowered the limit.
            if draw >= layout.cap or scratch.norms[lane] > limit:
                continue
            distance = _distance(layout, runs, run, scratch, lane)
            if distance < best:
                best = distance
                scratch.best_draws[improvements] = draw
                scratch.best_distances[improvements] = distance
                improvements += 1
                if best < threshold:
                    return best, improvements, first
                limit = limit_for(screen, best * sum_per_distance)
        first += LANES
    return best, improvements, first - LANES


@inlined
def _first_cutoff(threshold: float, cap: int) -> float:
    """There is none for a method that takes the best draw, or if one batch holds all the draws."""
    if threshold > 0 and cap > LANES:
        return threshold * _FIRST_CUTOFF
    return np.inf


@inlined
def _round_past_sum(screen: Screen, runs: RunInputs, run: int, scratch: Scratch) -> None:
    """Fill `scratch.start`."""
    for column in range(runs.sums.shape[1]):
        rounded = np.int32(np.rint(runs.sums[run, column] * screen.unit))
        scratch.start[column // COLUMNS, column % COLUMNS] = rounded


@inlined
def _screen_batch(screen: Screen, scratch: Scratch, limit: int) -> np.int64:
    """A bit for each lane of the batch whose norm is within the limit."""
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
def _earliest_tie(best_distances: Floats, improvements: int) -> int:
    """The first of the improvements that ties with the last, which is the best."""
    earliest = improvements - 1
    largest_tie = _tied_with(best_distances[earliest])
    while earliest and best_distances[earliest - 1] <= largest_tie:
        earliest -= 1
    return earliest


@lean
def _refill(shape: Shape, runs: RunInputs, run: int, first: int, scratch: Scratch) -> None:
    """`fill`, compiled once for the callers that seldom need it."""
    fill(shape, runs.keys, runs.chances, run, first, scratch.batch, scratch.spare)


@lean
def list_draws(
    layout: SlotLayout,
    runs: RunInputs,
    scratch: Scratch,
    start: int,
    words: Words,
    distances: Floats,
) -> None:
    """Some draws of the only run, each with its distance, for the record."""
    run = len(runs.keys) - 1  # for a literal 0, numba would compile the sampler once more
    for first in range(0, len(distances), LANES):
        _refill(layout.shape, runs, run, start + first, scratch)
        for lane in range(min(LANES, len(distances) - first)):
            distances[first + lane] = _distance(layout, runs, run, scratch, lane)
            for word in range(len(scratch.batch)):
                words[first + lane, word] = scratch.batch[word, lane]


@inlined
def _tied_with(best: float) -> float:
    """The largest distance that ties with this one."""
    return best + TIE_TOLERANCE * max(1, best)


@inlined
def _sum_per_distance(layout: SlotLayout, runs: RunInputs, run: int) -> float:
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
def _distance(layout: SlotLayout, runs: RunInputs, run: int, scratch: Scratch, lane: int) -> float:
    """M of the candidate in this lane of the batch."""
    sums = scratch.sums
    treated = runs.treated[run]
    first_word_of_pairs = layout.shape.starts[-2]
    for column in range(len(sums)):
        sums[column] = runs.sums[run, column]
    for word in range(len(scratch.batch)):
        bits = scratch.batch[word, lane]
        while bits:
            slot = np.uint64(64 * word + lowest_bit(bits))
            for column in range(len(sums)):
                sums[column] += layout.slots[slot, column]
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
