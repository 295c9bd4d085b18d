"""Drawing and accepting in plain NumPy, written to be read beside docs/algorithm.md.

The kernel must give the same assignments, and `rerand verify` uses this code to check that it did.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from rerand.stats import rules
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.record import Allocation
from rerand.stats.allocation.stage import Past, Stage, Stages
from rerand.stats.arrays import Arms, Floats, Words

Candidates = Callable[[range], Arms]
"""The candidates with these draw numbers, counted from 0, one to a row."""
Witness = Callable[[Arms, Floats], None]
"""Is shown every draw in turn, some at a time, with its distance."""


class Run:
    """One run of a trial, cohort by cohort."""

    def __init__(self, seed: bytes | None, number: int = 0) -> None:
        self.seed, self.number = seed, number
        self.sums, self.distance = np.zeros((1, 0, 0)), 0.0

    def allocate(
        self, stage: Stage, recorded: Candidates | None = None, witness: Witness = lambda *_: None
    ) -> Allocation:
        """Without a seed, the candidates are the `recorded` ones."""
        method, sums = stage.design.method, stage.widen(self.sums)
        projected = np.einsum("rsf,sfc->rc", sums, stage.projection)
        past = stage.past(sums, projected, np.array([self.distance]))
        criterion = method.criterion(stage, past)
        threshold, weights = float(criterion.thresholds[0]), criterion.weights[0]
        own = range(self.number, self.number + 1)
        keys = None if self.seed is None else rules.keys(self.seed, own, stage.number)

        def candidates(numbers: range) -> Arms:
            if keys is not None:
                return draw(stage, keys[0], numbers, past.chances[0])
            assert recorded
            return recorded(numbers)

        if method.revises_first_draw:
            trail = np.array(method.walk(stage, past, candidates(range(1))[0], keys))
            witness(trail, found := distances(stage, past, weights, trail))
            accepted, arms = len(trail) - 1, trail[-1]
        else:
            measured = []
            for numbers in batches(stage, stage.allowance.cap):
                batch = candidates(numbers)
                scores = distances(stage, past, weights, batch)
                below = np.flatnonzero(scores < threshold)
                measured.append(scores[: below[0] + 1] if len(below) else scores)
                witness(batch[: len(measured[-1])], measured[-1])
                if len(below):
                    break
            found = np.concatenate(measured)
            ties = found <= found.min() + rules.TIE_TOLERANCE * max(1, found.min())
            accepted = len(found) - 1 if len(below) else int(ties.argmax())
            last = accepted - numbers.start
            arms = batch[last] if last >= 0 else candidates(range(accepted, accepted + 1))[0]

        np.add.at(sums[0], stage.strata[arms == 1], stage.features[arms == 1])
        previous, self.sums, self.distance = self.distance, sums, float(found[accepted])
        return Allocation(
            stage, previous, threshold, weights, len(found), accepted, self.distance, arms
        )


def replay(cohorts: Sequence[CodedCohort], seed: bytes, number: int) -> list[Allocation]:
    stages, run = Stages(), Run(seed, number)
    return [run.allocate(stages.next(cohort)) for cohort in cohorts]


def distances(stage: Stage, past: Past, weights: Floats, candidates: Arms) -> Floats:
    """N/(N_T·N_C) times the first arm's squared row sum. Of several scores, the largest."""
    squares = (past.sums + candidates @ stage.rows) ** 2
    scores = np.stack(
        [part.sum(axis=1) for part in np.split(squares, stage.edges[1:-1], axis=1)], 1
    )
    treated = past.treated + candidates.sum(axis=1)
    pairs = treated * (stage.total - treated)
    return np.where(
        pairs > 0, stage.total / np.maximum(pairs, 1) * (scores * weights).max(axis=1), 0.0
    )


def draw(stage: Stage, key: Words, numbers: range, chances: Floats) -> Arms:
    """Candidates that are uniform over all allocations with their counts."""
    arms = np.empty((len(numbers), stage.size), np.int8)
    for place, (group, chance) in enumerate(zip(stage.groups, chances, strict=True)):
        arms[:, group] = draw_group(
            stream(key, numbers, place), len(group), stage.design.share, chance
        )
    if stage.pairs.size:
        coins = _bits(stream(key, numbers, len(stage.groups)), len(stage.pairs), "1")
        arms[:, stage.pairs[:, 0]], arms[:, stage.pairs[:, 1]] = coins, 1 - coins
    return arms


def draw_group(words: Iterator[Words], size: int, share: Fraction, chance: float) -> Arms:
    count = math.floor(share * size) + (uniform(next(words)) < chance if share * size % 1 else 0)
    digits = f"{rules.density(share):0{rules.DENSITY_BITS}b}".rstrip("0")
    starts = np.array([_bits(words, size, digits) for _ in range(rules.starts(share))])
    nearest = np.abs(starts.sum(axis=2) - count).argmin(axis=0)
    arms: Arms = starts[nearest, np.arange(len(nearest))]

    # Move random subjects out of the arm that has too many. No subject is favoured.
    surplus = arms.sum(axis=1) - count
    width = max(1, (size - 1).bit_length()) if size <= rules.NARROW else 16
    divisor = 1 if size <= rules.NARROW else 2**16 // size
    while surplus.any():
        word = next(words)
        for piece in range(64 // width):
            places = (word >> piece * width & 2**width - 1).astype(np.int64) // divisor
            (rows,) = np.nonzero((surplus != 0) & (places < size))
            rows = rows[arms[rows, places[rows]] == (surplus[rows] > 0)]
            arms[rows, places[rows]] ^= 1
            surplus[rows] -= np.sign(surplus[rows])
    return arms


def _bits(words: Iterator[Words], size: int, digits: str) -> Arms:
    """Each is 1 with the chance that has these binary digits."""
    blocks = []
    for _ in range((size + 63) // 64):
        block: Any = 0
        for digit in reversed(digits):
            block = block | next(words) if digit == "1" else block & next(words)
        blocks.append(block)
    packed = np.column_stack(blocks).astype("<u8").view(np.uint8)
    return np.unpackbits(packed, axis=1, count=size, bitorder="little").view(np.int8)


def stream(key: Words, numbers: range, group: int = 0) -> Iterator[Words]:
    """Each draw's own SFC64 generator, side by side: every step yields one word for each."""
    steps = (
        np.arange(numbers.start + 1, numbers.stop + 1, dtype=np.uint64) + group * rules.GROUP_STEP
    )
    a, b, c = (splitmix(word + steps * np.uint64(0x9E3779B97F4A7C15)) for word in key)
    counter = np.ones_like(a)
    while True:
        word = a + b + counter
        a, b, c, counter = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + word, counter + 1
        yield word


def splitmix(z: Any) -> Any:
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> 31


def uniform(words: Words) -> Floats:
    return (words >> 11).astype(np.float64) * 2.0**-53


def batches(stage: Stage, draws: int) -> Iterator[range]:
    step = max(16, min(stage.allowance.budget, 4096, 2**21 // stage.size))
    return (range(i, min(i + step, draws)) for i in range(0, draws, step))
