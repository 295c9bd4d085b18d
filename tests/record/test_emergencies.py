import itertools

import pytest

from rerand.record.emergencies import given_away_under
from rerand.stats import Design
from tests.support import data


def design_of(weights, edition, closed):
    arms = [{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(weights)]
    if closed:
        arms[0] |= {"closed": True, "closed_on_outcomes": False}
    return Design.model_validate(data.design(arms=arms, edition=edition))


def all_allocations(size, design):
    """Every allocation in which each slot is less than one subject from its share."""
    shares = design.slot_shares
    return {
        tuple(design.slots[slot] for slot in slots)
        for slots in itertools.product(range(len(shares)), repeat=size)
        if all(abs(slots.count(slot) - share * size) < 1 for slot, share in enumerate(shares))
    }


@pytest.mark.parametrize(
    ("weights", "edition", "closed"),
    [
        *((weights, 1, False) for weights in [(1, 1), (2, 1), (1, 3), (1, 1, 1), (2, 1, 1)]),
        ((2, 1), 2, False),
        ((2, 2, 1), 2, False),
        ((1, 1, 1), 2, True),
        ((1, 2, 1), 2, True),
    ],
)
def test_arms_are_given_away_when_only_one_allocation_fits_those_known(weights, edition, closed):
    design = design_of(weights, edition, closed)
    for size in range(2, 6):
        subjects = list("abcde"[:size])
        allocations = all_allocations(size, design)
        for known in range(1, size):
            told_to_all = set()
            for real in allocations:
                fitting = [arms for arms in allocations if arms[:known] == real[:known]]
                arms_by_subject = dict(zip(subjects, real, strict=True))
                whatever, given = given_away_under(design, arms_by_subject, subjects[:known])
                assert given == (subjects[known:] if len(fitting) == 1 else [])
                assert whatever in ([], given)
                told_to_all.add(tuple(whatever))
            assert len(told_to_all) == 1
