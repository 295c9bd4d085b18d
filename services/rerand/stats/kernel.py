"""The tuned search for an acceptable candidate.

Single precision, through one table of partial sums for each eight subjects, only screens out
candidates that clearly fail. Every decision is made in double precision, with sums in a fixed
order, so that neither the processor nor the way runs are split can change it.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats, Ints, Words
from rerand.stats.compiling import compiled, inlined
from rerand.stats.lanes import LANES, load, lowest_bit, store, total
from rerand.stats.rules import TIE_TOLERANCE
from rerand.stats.sampler import Shape, aligned, fill, workspace

Singles = NDArray[np.float32]


class Stage(NamedTuple):
    """One cohort, as every run meets it."""

    shape: Shape
    total: int
    """N_k"""
    cap: int
    rows: Floats
    """The cohort's whitened rows."""
    projection: Floats
    """Takes a run's sums of earlier subjects' features to the sum of their whitened rows."""
    features: Floats
    tables: Singles


class Scratch(NamedTuple):
    """One thread's working memory."""

    batch: Words
    spare: Words
    past: Floats
    sums: Floats
    screen: Singles
    leaders: Ints
    leading: Floats
    """The draws that were the best so far when drawn, and their distances."""


def scratch_for(stage: Stage) -> Scratch:
    rank = stage.rows.shape[1]
    return Scratch(
        *workspace(stage.shape),
        past=np.zeros(rank),
        sums=np.zeros(rank),
        screen=aligned(_groups(rank), np.float32),
        leaders=np.empty(stage.cap, np.int64),
        leading=np.empty(stage.cap),
    )


def tables_for(rows: Floats) -> Singles:
    """For each LANES columns and each eight subjects, the sums of all 256 subsets."""
    size, rank = rows.shape
    padded = np.zeros((-(-size // 8) * 8, _groups(rank) * LANES), np.float32)
    padded[:size, :rank] = rows
    by_group = padded.reshape(len(padded), -1, LANES).transpose(1, 0, 2).reshape(-1, LANES)
    tables: Singles = aligned(len(by_group) * 32, np.float32)
    _tabulate(np.ascontiguousarray(by_group), tables)
    return tables


def _groups(rank: int) -> int:
    return max(1, -(-rank // LANES))


@compiled
def _tabulate(rows: Singles, tables: Singles) -> None:
    for table in range(len(rows) // 8):
        start = 256 * table
        for subject in range(8):
            row = load(rows, 8 * table + subject)
            for subset in range(start, start + (1 << subject)):
                store(tables, subset + (1 << subject), load(tables, subset) + row)


@compiled
def search(
    stage: Stage,
    scratch: Scratch,
    keys: Words,
    chances: Floats,
    thresholds: Floats,
    sums: Floats,
    assignments: Words,
    distances: Floats,
    draws: Ints,
    accepted: Ints,
) -> None:
    """Allocate the cohort in each run, and add its first arm's features to the run's `sums`."""
    shape, batch = stage.shape, scratch.batch
    reach = np.zeros(stage.rows.shape[1])
    for subject in range(shape.size):
        for column in range(len(reach)):
            reach[column] += abs(stage.rows[subject, column])

    for run in range(len(keys)):
        treated = _recall(stage, scratch, sums, run)
        slack = _rounding_error(shape, scratch.past, reach)
        count = treated + shape.smaller
        scale = min(_scale(stage.total, count), _scale(stage.total, count + shape.two_counts))
        best, limit, led, first = np.inf, np.float32(np.inf), 0, 0
        while first < stage.cap and best >= thresholds[run]:
            fill(shape, keys, run, chances[run], first, batch, scratch.spare)
            for lane in range(min(LANES, stage.cap - first)):
                if _screen(stage, scratch, lane) > limit:
                    continue
                distance = _distance(stage, scratch, lane, treated)
                if distance < best:
                    best = distance
                    scratch.leaders[led], scratch.leading[led] = first + lane, distance
                    led += 1
                    if best < thresholds[run]:
                        break
                    if scale > 0:
                        limit = np.float32((math.sqrt(best / scale) + slack) ** 2 * 1.001)
            first += LANES

        winner = led - 1
        if best < thresholds[run]:
            draws[run] = scratch.leaders[winner] + 1
        else:
            draws[run] = stage.cap
            while winner and scratch.leading[winner - 1] <= best + TIE_TOLERANCE * max(1, best):
                winner -= 1
        accepted[run], distances[run] = scratch.leaders[winner], scratch.leading[winner]
        lane = accepted[run] % LANES
        if accepted[run] - lane != first - LANES:
            fill(shape, keys, run, chances[run], accepted[run] - lane, batch, scratch.spare)
        for word in range(shape.words):
            assignments[run, word] = batch[word, lane]
        _add_first_arm(shape, batch, lane, stage.features, sums[run])


@compiled
def list_draws(
    stage: Stage,
    scratch: Scratch,
    keys: Words,
    chance: float,
    sums: Floats,
    assignments: Words,
    distances: Floats,
) -> None:
    """The first draws of one run, each with its distance, for the record."""
    treated = _recall(stage, scratch, sums, 0)
    for first in range(0, len(distances), LANES):
        fill(stage.shape, keys, 0, chance, first, scratch.batch, scratch.spare)
        for lane in range(min(LANES, len(distances) - first)):
            distances[first + lane] = _distance(stage, scratch, lane, treated)
            for word in range(stage.shape.words):
                assignments[first + lane, word] = scratch.batch[word, lane]


@inlined
def _recall(stage: Stage, scratch: Scratch, sums: Floats, run: int) -> int:
    """Load the whitened sum of the run's first arm so far, and return that arm's size."""
    for column in range(len(scratch.past)):
        past = 0.0
        for feature in range(sums.shape[1]):
            past += sums[run, feature] * stage.projection[feature, column]
        scratch.past[column] = past
        scratch.screen[column // LANES, column % LANES] = past
    return int(sums[run, 0])


@inlined
def _rounding_error(shape: Shape, past: Floats, reach: Floats) -> float:
    """A bound on how far single precision can move a candidate's sum."""
    squared = 0.0
    for column in range(len(past)):
        squared += (abs(past[column]) + reach[column]) ** 2
    additions = shape.size / 8 + 10
    return math.sqrt(squared) * additions * 2.0**-23


@inlined
def _screen(stage: Stage, scratch: Scratch, lane: int) -> np.float32:
    """The squared length of the first arm's sum, in single precision."""
    tables, batch = stage.tables, scratch.batch
    whole, rest = stage.shape.size >> 6, ((stage.shape.size & 63) + 7) >> 3
    squared, table = np.float32(0), 0
    for group in range(len(scratch.screen)):
        sums = load(scratch.screen, group)
        for word in range(whole):
            bits = np.int64(batch[word, lane])
            low = _four_bytes(tables, table, bits)
            sums = sums + (low + _four_bytes(tables, table + 1024, bits >> 32))
            table += 2048
        if rest:
            bits = np.int64(batch[whole, lane])
            for byte in range(8):
                if byte < rest:
                    sums = sums + load(tables, table + 256 * byte + (bits >> 8 * byte & 255))
            table += 256 * rest
        squared += total(sums * sums)
    return squared


@inlined
def _four_bytes(tables: Singles, table: int, bits: np.int64) -> Singles:
    first = load(tables, table + (bits & 255)) + load(tables, table + 256 + (bits >> 8 & 255))
    third = load(tables, table + 512 + (bits >> 16 & 255))
    result: Singles = first + (third + load(tables, table + 768 + (bits >> 24 & 255)))
    return result


@inlined
def _distance(stage: Stage, scratch: Scratch, lane: int, treated: int) -> float:
    sums = scratch.sums
    for column in range(len(sums)):
        sums[column] = scratch.past[column]
    treated += _add_first_arm(stage.shape, scratch.batch, lane, stage.rows, sums)
    squared = 0.0
    for column in range(len(sums)):
        squared += sums[column] * sums[column]
    return _scale(stage.total, treated) * squared


@inlined
def _add_first_arm(shape: Shape, batch: Words, lane: int, rows: Floats, sums: Floats) -> int:
    count = 0
    for word in range(shape.words):
        bits = batch[word, lane]
        while bits:
            subject = 64 * word + lowest_bit(bits)
            for column in range(len(sums)):
                sums[column] += rows[subject, column]
            bits &= bits - np.uint64(1)
            count += 1
    return count


@inlined
def _scale(subjects: int, treated: int) -> float:
    """N/(N_T·N_C), or 0 if an arm is empty."""
    pairs = treated * (subjects - treated)
    return subjects / pairs if pairs > 0 else 0.0
