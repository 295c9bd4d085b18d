"""Each subject's chance under the methods that draw, by listing every candidate of every history.

test_in_turn.py does the same for blocks, the big stick and minimization.
"""

from collections import Counter

import numpy as np
import pytest
from scipy.stats import chisquare

from rerand.stats import Design, simulate
from tests.support import designs
from tests.support.data import seed
from tests.support.enumeration import chances_of_arms, law_of_slots

COLUMNS = {
    "age": [61, 47, 55, 93, 38, 66, 52, 49, 71],
    "rare": [0, 1, 0, 0, 0, 0, 0, 0, 0],
    "site": [*"aabababab"],
}


def design_of(ratio, sizes, edition=2, closed=(), **balance):
    arms = [{"name": f"arm {index}", "weight": weight} for index, weight in enumerate(ratio)]
    for index in closed:
        arms[index] |= {"closed": True, "closed_on_outcomes": False}
    covariates = [{"name": name, "type": "continuous"} for name in ("age", "rare")]
    if "tier_weights" in balance:
        covariates = [each | {"tier": tier} for tier, each in enumerate(covariates, 1)]
    if "strata" in balance:
        covariates.append({"name": "site", "type": "categorical", "levels": ["a", "b"]})
    return Design(
        name="chances",
        edition=edition,
        arms=arms,
        planned_cohorts=sizes,
        covariates=covariates,
        balance={"budget": 40, "schedule": "uniform", "min_allocations": 1} | balance,
    )


def cohorts_of(sizes):
    ends = np.cumsum(sizes)
    return [
        {name: values[end - size : end] for name, values in COLUMNS.items()}
        for size, end in zip(sizes, ends, strict=True)
    ]


def exact_chances(design):
    return chances_of_arms(designs.coded(design, cohorts_of(design.planned_cohorts)))


def test_at_two_to_one_every_subject_has_two_chances_in_three():
    chances = exact_chances(design_of((2, 1), [4, 1, 1]))
    assert chances == pytest.approx(np.tile([2 / 3, 1 / 3], (6, 1)), abs=1e-12)


def test_in_edition_1_a_subject_with_a_rare_level_is_all_but_certain_of_their_arm():
    chances = exact_chances(design_of((2, 1), [9], edition=1, method="best-of"))
    assert chances[:, 0].mean() == pytest.approx(2 / 3)
    assert chances[1, 0] > 0.99


CASES = {
    "one cohort": ((2, 1), [7], {}),
    "best-of": ((2, 1), [5, 2], {"method": "best-of"}),
    "complete": ((3, 1), [1, 2, 1, 1], {"method": "complete"}),
    "single arrivals": ((2, 1), [1] * 6, {}),
    "five slots": ((3, 2), [4, 1], {}),
    "three arms": ((2, 1, 1), [4, 2], {}),
    "strata": ((2, 1), [5, 2], {"strata": ["site"]}),
    "tiers": ((1, 2), [4, 3], {"tier_weights": [4, 1], "rule": "intersection"}),
    "a bound on each": ((2, 1), [4, 3], {"distance": "euclidean", "rule": "intersection"}),
}


@pytest.mark.long
@pytest.mark.parametrize(("ratio", "sizes", "balance"), CASES.values(), ids=CASES)
def test_with_slots_every_chance_is_the_stated_one(ratio, sizes, balance):
    design = design_of(ratio, sizes, **balance)
    stated = np.array(ratio) / sum(ratio)
    assert design.has_exact_chances
    assert exact_chances(design) == pytest.approx(np.tile(stated, (sum(sizes), 1)), abs=1e-12)


def with_closure(ratio, sizes, **options):
    """The design, its amendment before the second cohort, and the coded cohorts."""
    before = design_of(ratio, sizes, **options)
    after = design_of(ratio, sizes, closed=[1], **options)
    first, *later = cohorts_of(sizes)
    return before, after, [*designs.coded(before, [first]), *designs.coded(after, later)]


@pytest.mark.long
def test_and_after_an_arm_has_closed():
    _, _, cohorts = with_closure((2, 1, 1), [3, 3, 1])
    expected = [[1 / 2, 1 / 4, 1 / 4]] * 3 + [[2 / 3, 0, 1 / 3]] * 4
    assert chances_of_arms(cohorts) == pytest.approx(np.array(expected), abs=1e-12)


def assert_follows(law, design, runs):
    expected = Counter()
    for slots, chance in law.items():
        expected[tuple(design.slots[slot] for slot in slots)] += chance * len(runs.arms)
    found = Counter(map(tuple, runs.arms.tolist()))
    assert found.keys() <= expected.keys()

    # The unlikely allocations are counted together, so that the χ² distribution holds.
    common = [key for key, count in expected.items() if count >= 5]
    observed = [found[key] for key in common]
    wanted = [expected[key] for key in common]
    if len(common) < len(expected):
        observed.append(len(runs.arms) - sum(observed))
        wanted.append(len(runs.arms) - sum(wanted))
    assert chisquare(observed, wanted).pvalue > 1e-3


@pytest.mark.long
@pytest.mark.parametrize(
    ("ratio", "sizes", "options"),
    [
        ((2, 1), [4, 1, 1], {}),
        ((2, 1), [5, 2], {"edition": 1}),
        ((1, 1, 1), [4, 2], {"strata": ["site"]}),
        ((5, 3, 2), [4, 1, 1], {}),
    ],
)
def test_the_product_has_the_distribution_that_is_enumerated(ratio, sizes, options):
    design = design_of(ratio, sizes, **options)
    law = law_of_slots(designs.coded(design, cohorts_of(sizes)))
    assert_follows(law, design, simulate(design, cohorts_of(sizes), runs=10_000, seed=seed(1)))


@pytest.mark.long
def test_also_across_a_closure():
    sizes = [3, 2, 1]
    before, after, cohorts = with_closure((1, 1, 1), sizes)
    runs = simulate(before, cohorts_of(sizes), runs=10_000, seed=seed(1), amendments={2: after})
    assert_follows(law_of_slots(cohorts), before, runs)
