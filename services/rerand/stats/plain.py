"""The method in plain NumPy, written to be read beside docs/algorithm.md.

It starts from the raw covariates at every cohort. The kernel must give the same assignments,
and `rerand verify` uses this code to check that it did.
"""

import math
from collections.abc import Callable, Iterator
from fractions import Fraction
from typing import Any

import numpy as np

from rerand.stats import budgets, rules
from rerand.stats.arrays import Arms, Floats, Words, pack
from rerand.stats.design import Design
from rerand.stats.record import Allocation, Draws

Candidates = Callable[[range], Arms]
"""The candidates with these draw numbers, counted from 0, one to a row."""


class Run:
    """One run of a trial, cohort by cohort."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.sizes: list[int] = []
        self.coded = np.empty((0, design.width))
        self.arms = np.empty(0, np.int8)
        self.distance = 0.0

    def candidates(self, seed: bytes, run: int, size: int) -> Candidates:
        """The candidates that the seed gives this run for its next cohort."""
        key = rules.keys(seed, [run], len(self.sizes) + 1)[0]
        share = self.design.share
        chance = float(rules.chance_of_larger_count(share, size, len(self.arms), self.arms.sum()))
        return lambda numbers: draw(key, numbers, size, share, chance)

    def allocate(self, cohort: Floats, candidates: Candidates) -> Allocation:
        size, enrolled, previous = len(cohort), len(self.arms), self.distance
        self.sizes.append(size)
        self.coded = np.vstack([self.coded, cohort])
        rows = whiten(self.coded)
        rank = rows.shape[1]
        allowance = budgets.allowance(self.design, self.sizes)
        threshold = float(rules.threshold(rank, size, enrolled, previous, allowance.budget))

        packed, measured = [], []
        for numbers in _batches(allowance, size):
            batch = candidates(numbers)
            packed.append(pack(batch))
            measured.append(distances(rows, self.arms, batch))
            if (measured[-1] < threshold).any():
                break
        found = np.concatenate(measured)
        if (found < threshold).any():
            accepted = int(np.argmax(found < threshold))
            found = found[: accepted + 1]
        else:
            best = found.min()
            accepted = int(np.argmax(found <= best + rules.TIE_TOLERANCE * max(1, best)))

        draws = Draws(found, np.concatenate(packed)[: len(found)])
        allocation = Allocation(size, rank, allowance, previous, threshold, draws, accepted)
        self.arms = np.concatenate([self.arms, allocation.arms])
        self.distance = allocation.distance
        return allocation


def replay(design: Design, cohorts: list[Floats], seed: bytes, run: int) -> list[Allocation]:
    trial = Run(design)
    return [trial.allocate(cohort, trial.candidates(seed, run, len(cohort))) for cohort in cohorts]


def whiten(coded: Floats) -> Floats:
    """Rows with mean 0 and covariance I, in as many columns as the data have directions."""
    columns = []
    for column in coded.T:
        observed = column[~np.isnan(column)]
        if len(observed) and observed.min() < observed.max():
            shifted = (column - observed[0]) / np.ptp(observed)
            centred = np.nan_to_num(shifted - np.nanmean(shifted))  # missing stands at the mean
            columns.append(centred / np.linalg.norm(centred))
    if not columns:
        return np.empty((len(coded), 0))
    directions, lengths, _ = np.linalg.svd(np.column_stack(columns), full_matrices=False)
    rows: Floats = directions[:, lengths > rules.RANK_TOLERANCE * lengths[0]]
    return rows * math.sqrt(len(coded) - 1)


def distances(rows: Floats, past: Arms, candidates: Arms) -> Floats:
    """M over everyone for each candidate: N/(N_T·N_C) times the first arm's squared row sum."""
    sums = past @ rows[: len(past)] + candidates @ rows[len(past) :]
    treated = past.sum() + candidates.sum(axis=1)
    pairs = treated * (len(rows) - treated)
    return np.where(pairs > 0, len(rows) / np.maximum(pairs, 1) * (sums**2).sum(axis=1), 0.0)


def draw(key: Words, numbers: range, size: int, share: Fraction, chance: float) -> Arms:
    """Candidates that are uniform over all allocations with their count."""
    words = stream(key, numbers)
    counts = np.full(len(numbers), math.floor(share * size))
    if share * size % 1:
        counts += (next(words) >> 11) * 2.0**-53 < chance

    digits = f"{rules.density(share):0{rules.DENSITY_BITS}b}".rstrip("0")
    blocks = np.zeros((len(numbers), (size + 63) // 64), "<u8")
    for block in blocks.T:
        for digit in reversed(digits):
            block[:] = block | next(words) if digit == "1" else block & next(words)
    arms = np.unpackbits(blocks.view(np.uint8), axis=1, count=size, bitorder="little").view(np.int8)

    # Move random subjects out of the arm that has too many. No subject is favoured.
    surplus = arms.sum(axis=1) - counts
    width = max(1, (size - 1).bit_length())
    while surplus.any():
        word = next(words)
        for piece in range(64 // width):
            places = (word >> piece * width & 2**width - 1).astype(np.int64)
            (rows,) = np.nonzero((surplus != 0) & (places < size))
            rows = rows[arms[rows, places[rows]] == (surplus[rows] > 0)]
            arms[rows, places[rows]] ^= 1
            surplus[rows] -= np.sign(surplus[rows])
    return arms


def stream(key: Words, numbers: range) -> Iterator[Words]:
    """Each draw's own SFC64 generator, side by side: every step yields one word for each."""
    steps = np.arange(numbers.start + 1, numbers.stop + 1, dtype=np.uint64)
    a, b, c = (_splitmix(word + steps * np.uint64(0x9E3779B97F4A7C15)) for word in key)
    counter = np.ones_like(a)
    while True:
        word = a + b + counter
        a, b, c, counter = b ^ b >> 11, c + (c << 3), (c << 24 | c >> 40) + word, counter + 1
        yield word


def _splitmix(z: Any) -> Any:
    z = (z ^ z >> 30) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ z >> 27) * np.uint64(0x94D049BB133111EB)
    return z ^ z >> 31


def _batches(allowance: budgets.Allowance, size: int) -> Iterator[range]:
    step = max(16, min(allowance.budget, 4096, 2**22 // size))
    return (range(i, min(i + step, allowance.cap)) for i in range(0, allowance.cap, step))
