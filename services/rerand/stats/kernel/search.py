"""The tuned search for an acceptable candidate.

The screen only drops candidates that clearly fail. Every decision is made in double precision,
with sums in a fixed order, so that neither the processor nor the way runs are split can change it.
"""

from typing import Any

import numpy as np

from rerand.stats.arrays import Floats, Ints, Words
from rerand.stats.kernel import many_slots, sampler, two_arms, urn
from rerand.stats.kernel.compiling import by_first_argument, called, inlined, lean
from rerand.stats.kernel.lanes import LANES, align_stack, lowest_bit
from rerand.stats.kernel.shapes import Shape
from rerand.stats.rules import TIE_TOLERANCE

AnyLayout = two_arms.BitLayout | many_slots.SlotLayout
AnyInputs = two_arms.RunInputs | many_slots.SlotInputs
AnyScratch = two_arms.Scratch | many_slots.SlotScratch

_FIRST_CUTOFF = 1.3
"""At first, only candidates within this multiple of the threshold are measured.

If none is by the cap, the search starts again with no cutoff, to find the best.
"""


def _step(name: str) -> Any:
    """The function of this name in `two_arms` or in `many_slots`, whichever has the layout."""
    versions: dict[type, Any] = {
        two_arms.BitLayout: getattr(two_arms, name),
        many_slots.SlotLayout: getattr(many_slots, name),
    }
    return by_first_argument(versions)


_fill = by_first_argument({Shape: sampler.fill, urn.Urns: urn.fill})
"""Draws a batch."""
_prepare_screen = _step("prepare_screen")
"""Rounds a run's past as the tables are rounded, and answers the terms of its limits."""
_limit_at = _step("limit_at")
"""A limit on the screen's norm, which every candidate of at most some distance is within."""
_screen_batch = _step("screen_batch")
"""Fills `scratch.norms`, and answers a bit for each lane that is within a limit."""
_distance_of = _step("distance_of")
"""M of the candidate in one lane."""
_write = _step("write")
"""Copies the candidate in one lane to a row of words."""


@lean
def search(
    layout: AnyLayout,
    screen: Any,
    runs: AnyInputs,
    scratch: AnyScratch,
    words: Words,
    distances: Floats,
    draws: Ints,
    accepted: Ints,
) -> None:
    """Allocate the cohort in each run, and write its result to the last four arguments."""
    align_stack()
    for run in range(len(runs.keys)):
        threshold = runs.thresholds[run]
        terms = _prepare_screen(layout, screen, runs, run, scratch)
        cutoff = _first_cutoff(threshold, layout.cap)
        while True:
            best, improvements, last_batch = _draw_batches(
                layout, screen, terms, runs, run, scratch, cutoff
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
        _write(layout, scratch, lane, words, run)


@inlined
def _draw_batches(
    layout: AnyLayout,
    screen: Any,
    terms: Any,
    runs: AnyInputs,
    run: int,
    scratch: AnyScratch,
    cutoff: float,
) -> tuple[float, int, int]:
    """Draw until a candidate is below the threshold, or until the cap.

    An improvement is a draw below the cutoff and below all before it. `scratch` lists them.
    Returns the best distance (or the cutoff), the number of improvements, and the number of the
    last batch's first draw.
    """
    threshold = runs.thresholds[run]
    best = cutoff
    limit = _limit_at(layout, screen, terms, best)
    improvements = 0

    first = 0  # the number of the batch's first draw
    while first < layout.cap:
        _fill(layout.shape, runs.keys, runs.chances, run, first, scratch.batch, scratch.spare)
        passing = _screen_batch(layout, screen, scratch, limit)

        # Measure those that passed exactly, in the order of their draws.
        while passing:
            lane = lowest_bit(np.uint64(passing))
            passing = passing & (passing - 1)  # clears that bit
            draw = first + lane
            # An improvement in this same batch may have lowered the limit.
            if draw >= layout.cap or scratch.norms[lane] > limit:
                continue
            distance = _distance_of(layout, runs, run, scratch, lane)
            if distance < best:
                best = distance
                scratch.best_draws[improvements] = draw
                scratch.best_distances[improvements] = distance
                improvements += 1
                if best < threshold:
                    return best, improvements, first
                limit = _limit_at(layout, screen, terms, best)
        first += LANES
    return best, improvements, first - LANES


@inlined
def _first_cutoff(threshold: float, cap: int) -> float:
    """There is none for a method that takes the best draw, or if one batch holds all the draws."""
    if threshold > 0 and cap > LANES:
        return threshold * _FIRST_CUTOFF
    return np.inf


@inlined
def _earliest_tie(best_distances: Floats, improvements: int) -> int:
    """The first of the improvements that ties with the last, which is the best."""
    earliest = improvements - 1
    largest_tie = _tied_with(best_distances[earliest])
    while earliest and best_distances[earliest - 1] <= largest_tie:
        earliest -= 1
    return earliest


@called
def _refill(shape: Any, runs: AnyInputs, run: int, first: int, scratch: AnyScratch) -> None:
    """`_fill`, compiled once for the callers that seldom need it."""
    _fill(shape, runs.keys, runs.chances, run, first, scratch.batch, scratch.spare)


@lean
def list_draws(
    layout: AnyLayout,
    runs: AnyInputs,
    scratch: AnyScratch,
    start: int,
    words: Words,
    distances: Floats,
) -> None:
    """Some draws of the only run, each with its distance, for the record."""
    run = len(runs.keys) - 1  # for a literal 0, numba would compile the sampler once more
    for first in range(0, len(distances), LANES):
        _refill(layout.shape, runs, run, start + first, scratch)
        for lane in range(min(LANES, len(distances) - first)):
            distances[first + lane] = _distance_of(layout, runs, run, scratch, lane)
            _write(layout, scratch, lane, words, first + lane)


@inlined
def _tied_with(best: float) -> float:
    """The largest distance that ties with this one."""
    return best + TIE_TOLERANCE * max(1, best)
