"""Arms, slots, factors, contrasts and closures, as a design gives them."""

from fractions import Fraction
from itertools import product

import numpy as np
import pytest

from rerand.faults import InputError
from rerand.stats import Design
from rerand.stats.design.allowances import possible_allocations
from rerand.stats.design.amending import check_amendment

CLOSED = {"closed": True, "closed_on_outcomes": False}
FACTORS = [{"name": "aspirin"}, {"name": "diet", "levels": ["low salt", "usual"]}]
AGE = {"name": "age", "type": "continuous", "cuts": [50]}


def design_of(**keys):
    return Design.model_validate(
        {"name": "arms", "edition": 2, "planned_cohorts": [24, 24], "covariates": [AGE]} | keys
    )


def arms(*weights, closed=()):
    listed = [{"name": "ABCDEFGHI"[arm], "weight": weight} for arm, weight in enumerate(weights)]
    return [arm | CLOSED if index in closed else arm for index, arm in enumerate(listed)]


@pytest.mark.parametrize(
    ("weights", "edition", "method", "slots", "exact"),
    [
        ((1, 1), 2, "rerandomization", (0, 1), True),
        ((2, 1), 1, "rerandomization", (0, 1), False),
        ((2, 1), 2, "rerandomization", (0, 0, 1), True),
        ((0.3, 0.2), 2, "complete", (0, 0, 0, 1, 1), True),
        ((2, 2, 4), 2, "best-of", (0, 1, 2, 2), True),
        ((7, 2), 2, "rerandomization", (0, 1), False),
        ((2, 1), 2, "pair-switching", (0, 1), False),
        ((7, 2), 1, "blocks", (0, 1), True),
        ((2, 1), 1, "minimization", (0, 0, 1), True),
    ],
)
def test_the_slots(weights, edition, method, slots, exact):
    design = design_of(arms=arms(*weights), edition=edition, balance={"method": method})
    assert design.slots == slots
    assert design.has_exact_chances == exact


def test_a_closed_arm_keeps_its_slots_and_takes_nobody():
    design = design_of(arms=arms(2, 2, 1, closed=[0]))
    third = Fraction(1, 3)
    assert design.slots == (0, 0, 1, 1, 2)
    assert design.slot_shares == (0, 0, third, third, third)
    assert design.chances == (0, 2 * third, third)
    assert design.slot_freedom == 2


@pytest.mark.parametrize("weights", [(1, 1), (2, 1), (1, 1, 1), (5, 3, 2), (1, 0, 1, 2)])
@pytest.mark.parametrize("size", [1, 2, 5])
def test_the_allocations_of_a_group_are_counted(weights, size):
    shares = tuple(Fraction(weight, sum(weights)) for weight in weights)
    listed = 0
    for slots in product(range(len(shares)), repeat=size):
        listed += all(abs(slots.count(j) - share * size) < 1 for j, share in enumerate(shares))
    assert possible_allocations(size, shares) == listed


def test_factors_give_the_arms_with_the_control_last():
    design = design_of(factors=FACTORS)
    assert design.arm_names == [
        "aspirin + low salt",
        "aspirin + usual",
        "no aspirin + low salt",
        "no aspirin + usual",
    ]
    assert Design.model_validate(design.as_json()) == design


def test_a_factorials_contrasts_recover_the_terms_of_its_model():
    design = design_of(factors=[{"name": name} for name in "abc"])
    a, b, c = (np.array(list(product((1, 0), repeat=3))) - 0.5).T
    means = 9 + 1 * a + 2 * b + 3 * c + 4 * a * b + 5 * a * c + 6 * b * c + 7 * a * b * c
    effects = {contrast.name: contrast.weights @ means for contrast in design.contrasts()}
    names = ["a", "b", "c", "a × b", "a × c", "b × c", "a × b × c"]
    assert effects == pytest.approx(dict(zip(names, range(1, 8), strict=True)))


def test_the_contrasts_are_each_arm_against_the_control_unless_chosen():
    default = design_of(arms=arms(1, 1, 1)).contrasts()
    assert [(each.name, each.weights) for each in default] == [
        ("A against C", (1, 0, -1)),
        ("B against C", (0, 1, -1)),
    ]
    any_dose = {"name": "any dose", "weights": {"A": 0.33, "B": 0.33, "C": 0.33, "D": -1}}
    chosen = {"contrasts": [{"arms": ["B", "A"]}, any_dose]}
    pair, weighted = design_of(arms=arms(1, 1, 1, 1), analysis=chosen).contrasts()
    assert pair.arms == (1, 0)
    assert weighted.weights == pytest.approx((1 / 3, 1 / 3, 1 / 3, -1))


def with_contrasts(*contrasts):
    return {"arms": arms(1, 1, 1), "analysis": {"contrasts": contrasts}}


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"arms": arms(*[1] * 9)}, "from 2 to 8 arms"),
        ({"arms": arms(1, 1, 1), "balance": {"method": "pairwise"}}, "between two arms"),
        ({"arms": arms(1, 1, 1), "balance": {"method": "matched-pairs"}}, "between two arms"),
        ({"arms": arms(1, 1, 1), "balance": {"method": "pair-switching"}}, "between two arms"),
        ({"arms": arms(4, 4, 1), "balance": {"method": "big-stick"}}, "a sum of at most 8"),
        ({"arms": arms(1, 1, 1, closed=[2])}, "the last is the control"),
        ({"arms": arms(1, 1, 1, closed=[0, 1])}, "two must stay open"),
        ({"arms": [{"name": "X", "closed": True}, *arms(1, 1)]}, "needs closed_on_outcomes"),
        ({"arms": [{"name": "X", "closed_on_outcomes": True}, *arms(1, 1)]}, "a closed arm only"),
        ({"factors": FACTORS[:1]}, "at least 2"),
        ({"factors": [FACTORS[0]] * 2}, "'aspirin' is used more than once"),
        ({"factors": [{"name": "x", "levels": ["a", "A"]}, FACTORS[0]]}, "more than once"),
        ({"factors": FACTORS, "arms": arms(1, 1, 1, 1)}, "name them as the factors do"),
        (with_contrasts({"arms": ["A", "Z"]}), "Z is not an arm"),
        (with_contrasts({"arms": ["A", "A"]}), "two different arms"),
        (with_contrasts({"arms": ["A", "B"]}, {"arms": ["A", "B"]}), "more than once"),
        (with_contrasts({"weights": {"A": 1, "B": -1}}), "needs a name"),
        (with_contrasts({"name": "x", "weights": {"A": 1, "B": 1, "C": -2}}), "add up to 1"),
        (with_contrasts({"name": "x"}), "either arms or weights"),
        (with_contrasts({"arms": ["A", "B"]}) | {"arms": arms(1, 1)}, "only one comparison"),
    ],
)
def test_what_is_refused(keys, cause):
    with pytest.raises(ValueError, match=cause):
        design_of(**keys)


def test_an_amendment_closes_an_arm_for_good():
    before = design_of(arms=arms(1, 1, 1))
    after = design_of(arms=arms(1, 1, 1, closed=[1]))
    changed = [change.key for change in check_amendment(before, after)]
    assert changed == ["arms[2].closed", "arms[2].closed_on_outcomes"]

    other_grounds = arms(1, 1, 1, closed=[1])
    other_grounds[1]["closed_on_outcomes"] = True
    for refused in (before, design_of(arms=other_grounds)):
        with pytest.raises(InputError, match="stays closed"):
            check_amendment(after, refused)
    with pytest.raises(InputError, match="can never change"):
        check_amendment(before, design_of(arms=arms(2, 1, 1, closed=[1])))
