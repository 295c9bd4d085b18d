"""Blocks, the big stick and minimization as textbooks give them, with no code from rerand.

Each is a function from the earlier subjects, as (levels, arm), and the next one's levels to the
chance of each arm. The arms are equal.
"""

from collections import Counter
from fractions import Fraction
from functools import cache
from itertools import chain, permutations, product


def _counts(arms, taken):
    return [list(taken).count(arm) for arm in range(arms)]


def blocks(arms, sizes):
    """The sizes are unknown, so every way to cut the past into blocks is weighed."""

    @cache
    def likelihood(taken):
        if not taken:
            return Fraction(1)
        total = Fraction(0)
        for size in sizes:
            places = [size // arms] * arms
            chance = Fraction(1, len(sizes))
            for arm in taken[:size]:
                chance *= Fraction(max(0, places[arm]), sum(places))
                places[arm] -= 1
            if chance:
                total += chance * likelihood(taken[size:])
        return total

    def chances(earlier, levels):
        taken = tuple(arm for _, arm in earlier)
        return [likelihood((*taken, arm)) / likelihood(taken) for arm in range(arms)]

    return chances


def big_stick(arms, bound):
    def chances(earlier, levels):
        allowed = []
        for arm in range(arms):
            counts = _counts(arms, [arm, *(taken for _, taken in earlier)])
            allowed.append(max(counts) - min(counts) <= bound)
        return [Fraction(is_allowed, sum(allowed)) for is_allowed in allowed]

    return chances


def pocock_simon(arms, q, weights):
    """The arms are ranked by imbalance, with ties at random. The first has chance q."""

    def chances(earlier, levels):
        imbalances = [0] * arms
        for factor, weight in enumerate(weights):
            alike = [arm for other, arm in earlier if other[factor] == levels[factor]]
            for arm in range(arms):
                counts = _counts(arms, [arm, *alike])
                imbalances[arm] += weight * (max(counts) - min(counts))
        rankings = list(permutations(range(arms)))
        firsts = Counter(min(ranking, key=imbalances.__getitem__) for ranking in rankings)
        is_first = [Fraction(firsts[arm], len(rankings)) for arm in range(arms)]
        return [first * q + (1 - first) * (1 - q) / (arms - 1) for first in is_first]

    return chances


def law(chances, cohorts):
    """The chance of every allocation, when each cohort's subjects come in a random order."""
    subjects = []
    orders_by_cohort = []
    for cohort in cohorts:
        orders_by_cohort.append(permutations(range(len(subjects), len(subjects) + len(cohort))))
        subjects += cohort
    orders = [list(chain(*parts)) for parts in product(*orders_by_cohort)]

    allocations = Counter()
    for order in orders:
        for arms, chance in _paths(chances, [subjects[subject] for subject in order]):
            as_submitted = tuple(arm for _, arm in sorted(zip(order, arms, strict=True)))
            allocations[as_submitted] += chance / len(orders)
    return allocations


def _paths(chances, subjects):
    """Every possible list of arms for subjects who come in this order, with its chance."""
    paths = [((), Fraction(1))]
    for levels in subjects:
        longer = []
        for arms, chance in paths:
            earlier = list(zip(subjects, arms, strict=False))
            for arm, next_chance in enumerate(chances(earlier, levels)):
                if next_chance:
                    longer.append(((*arms, arm), chance * next_chance))
        paths = longer
    return paths
