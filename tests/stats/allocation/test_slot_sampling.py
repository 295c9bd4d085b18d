"""Candidates of more than two slots are uniform, and are those of docs/algorithm.md §7."""

import itertools
import math
from collections import Counter
from fractions import Fraction

import numpy as np
import pytest
from scipy import stats

from rerand.stats import Design, rules
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.slot_sampling import draw_slots
from rerand.stats.allocation.stage import empty_feature_sums
from rerand.stats.allocation.streams import Stream
from tests.support import designs
from tests.support.data import seed

(KEY,) = rules.keys(seed(1), range(1), cohort=1)


def first_candidates(weights, sites, draws, closed=()):
    """Of a first cohort whose subjects are at these sites, which are its strata."""
    mapping = designs.mapping("stratified-complete", [len(sites)], weights=weights)
    design = Design(**designs.with_closed(mapping, *closed))
    (cohort,) = designs.cohorts([len(sites)])
    (coded,) = designs.coded(design, [cohort | {"site": list(sites)}])
    stage = ALGORITHMS[1].new_stages().next(coded)
    sums = np.zeros((1, len(weights) - 1, stage.rank))
    past = stage.past(stage.widen(empty_feature_sums(1)), sums, np.zeros(1))
    return draw_slots(stage, past, Stream(KEY), draws)


def chances_of_allocations(weights, size):
    """By the count rule, with no slot behind: in proportion to the product of the fractions."""
    due = [Fraction(weight * size, sum(weights)) for weight in weights]
    by_counts = {}
    for allocation in itertools.product(range(len(weights)), repeat=size):
        counts = tuple(allocation.count(slot) for slot in range(len(weights)))
        if all(abs(count - own) < 1 for count, own in zip(counts, due, strict=True)):
            by_counts.setdefault(counts, []).append(allocation)
    chances = {}
    for counts, allocations in by_counts.items():
        fractions = [own % 1 for count, own in zip(counts, due, strict=True) if count > own]
        chances |= dict.fromkeys(allocations, math.prod(fractions) / len(allocations))
    total = sum(chances.values())
    return {allocation: float(chance / total) for allocation, chance in chances.items()}


def assert_drawn_with(chances, candidates):
    found = Counter(map(tuple, candidates.tolist()))
    assert found.keys() == chances.keys()
    observed = [found[allocation] for allocation in chances]
    expected = len(candidates) * np.array(list(chances.values()))
    assert stats.chisquare(observed, expected).pvalue > 0.001


@pytest.mark.parametrize(
    ("weights", "size", "closed"),
    [
        ((1, 1, 1), 1, ()),
        ((1, 1, 1), 5, ()),
        ((1, 1, 1), 6, ()),
        ((1, 1, 1, 1), 6, ()),
        ((1,) * 8, 3, ()),
        ((7, 5, 3), 6, ()),
        ((100, 1, 2), 4, ()),
        ((1, 1, 1), 7, (1,)),
    ],
)
def test_every_allocation_has_its_chance(weights, size, closed):
    candidates = first_candidates(weights, "a" * size, range(40_000), closed)
    open_weights = [0 if slot in closed else weight for slot, weight in enumerate(weights)]
    assert_drawn_with(chances_of_allocations(open_weights, size), candidates)


def test_groups_are_independent_and_so_are_neighbouring_draws():
    of_three = chances_of_allocations((1, 1, 1), 3)
    of_two = chances_of_allocations((1, 1, 1), 2)
    candidates = first_candidates((1, 1, 1), "aaabb", range(20_000))
    both_groups = {a + b: of_three[a] * of_two[b] for a in of_three for b in of_two}
    assert_drawn_with(both_groups, candidates)
    both_draws = {a + b: of_three[a] * of_three[b] for a in of_three for b in of_three}
    assert_drawn_with(both_draws, candidates[:, :3].reshape(-1, 6))


def words_of(draw, generator):
    for word in Stream(KEY).words(range(draw, draw + 1), generator):
        yield int(word[0])


def by_the_page(counts, draw, group, subjects, groups):
    """One group's slots, and how many of them the remainder decided."""
    words = words_of(draw, group)
    next(words)  # chooses the counts
    pieces = []
    for word in itertools.islice(words, math.ceil(len(subjects) / 4)):
        pieces += [word >> shift & 0xFFFF for shift in (0, 16, 32, 48)]

    places = [slot for slot, count in enumerate(counts) for _ in range(count)]
    slots = []
    decided = 0
    for subject, piece in zip(subjects, pieces, strict=False):
        left = len(places)
        tries = (word % 2 ** left.bit_length() for word in words_of(draw, groups + subject))
        remainder = next(value for value in tries if value < left)
        without_remainder = places[piece * left // 65536]
        slots.append(places.pop((piece * left + remainder) // 65536))
        decided += slots[-1] != without_remainder
    return slots, decided


def test_a_candidate_is_the_one_on_the_page():
    draws = range(22, 24)
    candidates = first_candidates((1,) * 8, "ab" * 400, draws)
    decided = 0
    for draw, candidate in zip(draws, candidates, strict=True):
        for group in (0, 1):
            slots, own = by_the_page([50] * 8, draw, group, range(group, 800, 2), groups=2)
            assert candidate[group::2].tolist() == slots
            decided += own
    assert decided, "These draws were chosen because a remainder changes a slot in them"
