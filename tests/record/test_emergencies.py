import itertools
from fractions import Fraction

import pytest

from rerand.record.emergencies import given_away


def all_allocations(size, shares):
    """Every allocation in which each arm is less than one subject from its share."""
    return [
        arms
        for arms in itertools.product(range(len(shares)), repeat=size)
        if all(abs(arms.count(arm) - share * size) < 1 for arm, share in enumerate(shares))
    ]


@pytest.mark.parametrize("weights", [(1, 1), (2, 1), (1, 3), (1, 1, 1), (2, 1, 1)])
def test_arms_are_given_away_when_only_one_allocation_fits_those_known(weights):
    shares = [Fraction(weight, sum(weights)) for weight in weights]
    for size in range(2, 6):
        subjects = list("abcde"[:size])
        allocations = all_allocations(size, shares)
        for known, real in itertools.product(range(1, size), allocations):
            fitting = [arms for arms in allocations if arms[:known] == real[:known]]
            arms_by_subject = dict(zip(subjects, real, strict=True))
            whatever, given = given_away(arms_by_subject, subjects[:known], shares)
            assert given == (subjects[known:] if len(fitting) == 1 else [])
            assert whatever in ([], given)
