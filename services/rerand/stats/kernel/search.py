"""The tuned search for an acceptable candidate.

The screen only drops candidates that clearly fail. Every decision is made in double precision,
with sums in a fixed order, so that neither the processor nor the way runs are split can change it.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Arms, Floats, Ints, Words
from rerand.stats.kernel.compiling import compiled, inlined, lean
from rerand.stats.kernel.lanes import LANES, align_stack, lowest_bit
from rerand.stats.kernel.sampler import SPARE_ROWS, Shape, aligned, fill
from rerand.stats.kernel.screen import ANY, COLUMNS, Screen, Shorts, add_norms, limit_for, within
from rerand.stats.rules import TIE_TOLERANCE

_HOPE = 1.3
"""At first, only candidates within this multiple of the threshold are measured."""


class Layout(NamedTuple):
    """A cohort, with a slot for each bit of a candidate: a subject, a pair or padding."""

    shape: Shape
    slots: Floats
    """What a set bit adds to the sum."""
    edges: Ints
    total: int
    cap: int


class Runs(NamedTuple):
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
    norms: NDArray[np.uint32]
    leaders: Ints
    leading: Floats
    """The draws that were the best so far when drawn, and their distances."""


def scratch_for(layout: Layout) -> Scratch:
    rank = layout.slots.shape[1]
    return Scratch(
        batch=aligned(int(layout.shape.starts[-1]), np.uint64),
        spare=aligned(SPARE_ROWS + int(layout.shape.starts[-1]), np.uint64),
        sums=np.zeros(rank),
        start=aligned(max(1, -(-rank // COLUMNS)), np.int16),
        norms=aligned(1, np.uint32)[0],
        leaders=np.empty(layout.cap, np.int64),
        leading=np.empty(layout.cap),
    )


@lean
def search(
    layout: Layout,
    screen: Screen,
    runs: Runs,
    scratch: Scratch,
    words: Words,
    distances: Floats,
    draws: Ints,
    accepted: Ints,
) -> None:
    """Allocate the cohort in each run."""
    align_stack()
    shape, batch, norms = layout.shape, scratch.batch, scratch.norms
    for run in range(len(runs.keys)):
        threshold = runs.thresholds[run]
        stretch = _stretch(layout, runs, run)
        for column in range(runs.sums.shape[1]):
            rounded = np.int32(np.rint(runs.sums[run, column] * screen.unit))
            scratch.start[column // COLUMNS, column % COLUMNS] = rounded

        hope = threshold * _HOPE if threshold > 0 and layout.cap > LANES else np.inf
        best, led, first = hope, 0, 0
        while first < layout.cap and (best >= threshold or not led):
            limit = limit_for(screen, best * stretch) if best * stretch < np.inf else ANY
            fill(shape, runs.keys, runs.chances, run, first, batch, scratch.spare)
            for lane in range(LANES):
                norms[lane] = 0
            lanes = np.int64(0)
            for group in range(len(scratch.start)):
                add_norms(screen.tables, screen.spots, batch, group, scratch.start, norms)
                lanes = within(norms, limit)
                if not lanes:
                    break
            while lanes:
                lane, lanes = lowest_bit(np.uint64(lanes)), lanes & (lanes - 1)
                if first + lane >= layout.cap or norms[lane] > limit:
                    continue
                distance = _distance(layout, runs, run, scratch, lane)
                if distance < best:
                    best = distance
                    scratch.leaders[led], scratch.leading[led] = first + lane, distance
                    led += 1
                    if best < threshold:
                        break
                    limit = limit_for(screen, best * stretch) if stretch < np.inf else ANY
            first += LANES
            if first >= layout.cap and best >= threshold and _tied_with(best) >= hope:
                hope, best, led, first = np.inf, np.inf, 0, 0

        winner = led - 1
        if best < threshold:
            draws[run] = scratch.leaders[winner] + 1
        else:
            draws[run] = layout.cap
            while winner and scratch.leading[winner - 1] <= _tied_with(best):
                winner -= 1
        accepted[run], distances[run] = scratch.leaders[winner], scratch.leading[winner]
        lane = accepted[run] % LANES
        if accepted[run] - lane != first - LANES:
            _refill(shape, runs, run, accepted[run] - lane, scratch)
        for word in range(len(batch)):
            words[run, word] = batch[word, lane]


@lean
def _refill(shape: Shape, runs: Runs, run: int, first: int, scratch: Scratch) -> None:
    fill(shape, runs.keys, runs.chances, run, first, scratch.batch, scratch.spare)


@lean
def list_draws(
    layout: Layout, runs: Runs, scratch: Scratch, start: int, words: Words, distances: Floats
) -> None:
    """Some draws of the only run, each with its distance, for the record."""
    run = len(runs.keys) - 1  # for a literal 0, numba would compile the sampler once more
    for first in range(0, len(distances), LANES):
        _refill(layout.shape, runs, run, start + first, scratch)
        for lane in range(min(LANES, len(distances) - first)):
            distances[first + lane] = _distance(layout, runs, run, scratch, lane)
            for word in range(len(scratch.batch)):
                words[first + lane, word] = scratch.batch[word, lane]


@compiled
def project(sums: Floats, projection: Floats) -> Floats:
    """Each run's feature sums, as a sum of rows."""
    projected = np.zeros((len(sums), projection.shape[2]))
    for run in range(len(sums)):
        for stratum in range(sums.shape[1]):
            for feature in range(sums.shape[2]):
                value = sums[run, stratum, feature]
                for column in range(projection.shape[2]):
                    projected[run, column] += value * projection[stratum, feature, column]
    return projected


@lean
def add_first_arm(sums: Floats, arms: Arms, features: Floats, strata: Ints) -> None:
    for run in range(len(sums)):
        for subject in range(len(features)):
            arm, own = arms[run, subject], sums[run, strata[subject]]
            for feature in range(len(own)):
                own[feature] += arm * features[subject, feature]


@inlined
def _tied_with(best: float) -> float:
    return best + TIE_TOLERANCE * max(1, best)


@inlined
def _stretch(layout: Layout, runs: Runs, run: int) -> float:
    """A candidate's squared sum is at most this times its distance."""
    fewest = most = runs.treated[run]
    for group in range(len(layout.shape.smaller)):
        fewest += layout.shape.smaller[group]
        most += layout.shape.smaller[group] + layout.shape.two_counts[group]
    if fewest == 0 or most == layout.total:
        return np.inf
    inverses = 0.0
    for score in range(runs.weights.shape[1]):
        inverses += 1 / runs.weights[run, score]
    return inverses / _scale(layout.total, min(most, max(fewest, layout.total // 2)))


@inlined
def _distance(layout: Layout, runs: Runs, run: int, scratch: Scratch, lane: int) -> float:
    sums, treated, first_pairs = scratch.sums, runs.treated[run], layout.shape.starts[-2]
    for column in range(len(sums)):
        sums[column] = runs.sums[run, column]
    for word in range(len(scratch.batch)):
        bits = scratch.batch[word, lane]
        while bits:
            slot = np.uint64(64 * word + lowest_bit(bits))
            for column in range(len(sums)):
                sums[column] += layout.slots[slot, column]
            bits &= bits - np.uint64(1)
            treated += word < first_pairs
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
    pairs = treated * (subjects - treated)
    return subjects / pairs if pairs > 0 else 0.0
