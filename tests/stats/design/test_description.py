import pytest

from rerand.stats import Design
from rerand.stats.design.description import arm_facts, arms_in_brief
from tests.support import data


def design(weights, **changes):
    arms = [{"name": name, "weight": weight} for name, weight in zip("abcd", weights, strict=False)]
    return Design.model_validate(data.design(arms=arms, **changes))


@pytest.mark.parametrize(("weights", "edition"), [((1, 1), 2), ((2, 1), 1), ((7, 3), 2)])
def test_two_arms_without_slots_need_no_more_words(weights, edition):
    plain = design(weights, edition=edition)
    assert arm_facts(plain) == {}
    assert arms_in_brief(plain) == "a against b"


def test_slots_make_the_chances_exact():
    assert arm_facts(design((2, 1), edition=2)) == {
        "Arms": ["a: a chance of 2 in 3", "b (the control): a chance of 1 in 3"],
        "Ratio": ["2:1. Every subject has exactly the chances above, whatever their covariates."],
        "Slots": [
            "Subjects are allocated to 3 equal slots, which merge into the arms: "
            "2 for a and 1 for b."
        ],
    }


def test_a_ratio_without_slots_promises_only_an_average():
    facts = arm_facts(design((1, 1, 1.41), edition=2))
    assert facts["Arms"][0] == "a: a chance of 29.3%"
    assert facts["Ratio"][0].startswith("1:1:1.41. The chances above hold on average")
    assert facts["Comparisons"] == ["Each arm against c"]
    assert "Slots" not in facts


def test_contrasts_are_spelled_out():
    contrasts = [
        {"arms": ["b", "a"]},
        {"name": "any", "weights": {"a": 0.5, "b": 0.5, "c": -1}},
        {"name": "tilted", "weights": {"a": 0.25, "b": 0.75, "c": -1}},
    ]
    assert arm_facts(design((1, 1, 1), analysis={"contrasts": contrasts}))["Comparisons"] == [
        "b against a",
        "any: the mean of a and b against c",
        "tilted: 0.25 × a + 0.75 × b against c",
    ]
