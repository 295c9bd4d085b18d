"""A value label that contradicts its code is never passed over."""

import pytest

from tests.support import files
from tests.support.reading import choice, design, faults, number, outcome_faults, outcomes, values

IDS = ["A1", "A2"]
pytestmark = pytest.mark.parametrize("kind", ["sav", "dta"])


def labelled(kind, name, labels, *codes):
    rows = [[label, 10, code] for label, code in zip(IDS, codes or labels, strict=False)]
    return files.dataset(kind, [["id", "days", name], *rows], variable_value_labels={name: labels})


def binary(name):
    return design(number("age"), outcomes=[{"name": name, "type": "binary"}])


def survival(event, **keys):
    outcome = {"name": "os", "type": "time-to-event", "time": "days", "event": event}
    return design(number("age"), outcomes=[outcome | keys])


def column(plan, name, content, **options):
    return [found[name] for found in outcomes(plan, content, IDS, **options).values()]


@pytest.mark.long
def test_labels_that_answer_the_name_the_other_way_round(kind):
    for name, labels in [
        ("dead", {0: "Dead", 1: "Alive"}),
        ("cure", {0: "Cured", 1: "Not cured"}),
        ("alive_30d", {0: "Survived", 1: "Died"}),
        ("rash", {0: "Present", 1: "Absent"}),
    ]:
        saved = labelled(kind, name, labels)
        assert "labels option" in outcome_faults(binary(name), saved, IDS)[1, name]
        assert column(binary(name), name, saved, labels="labels") == [1, 0]
        assert column(binary(name), name, saved, labels="codes") == [0, 1]


@pytest.mark.long
def test_labels_that_agree_or_say_something_else_are_read(kind):
    for name, labels in [
        ("dead", {0: "Alive", 1: "Dead"}),
        ("failure", {0: "Cured", 1: "Not cured"}),
        ("not_cured", {0: "Cured", 1: "Not cured"}),
        ("pcr_negative", {0: "Positive", 1: "Negative"}),
        ("survival", {0: "Alive", 1: "Dead"}),
    ]:
        assert column(binary(name), name, labelled(kind, name, labels)) == [0, 1]


def test_a_label_may_start_with_its_code(kind):
    saved = labelled(kind, "cured", {1: "1. No", 2: "(2) Yes"})
    assert column(binary("cured"), "cured", saved) == [0, 1]


def test_a_one_is_no_yes_where_the_codes_are_one_and_two(kind):
    plan = design(choice("smoker", "no", "yes"))
    saved = labelled(kind, "smoker", {1: "Nichtraucher", 2: "Raucher"}, 1)
    assert "coded 1 and 2" in faults(plan, saved)[1, "smoker"]
    assert values(plan, saved, labels="codes") == {"A1": ["yes"]}
    by_labels = design(choice("smoker", "Nichtraucher", "Raucher"))
    assert values(by_labels, saved) == {"A1": ["Nichtraucher"]}


def test_an_event_under_a_censoring_code(kind):
    for labels in ({1: "1. Yes", 2: "2. No"}, {1: "Overleden", 2: "In leven"}):
        saved = labelled(kind, "died", labels, 1)
        assert (
            "labels option"
            in outcome_faults(survival("died", event_value=2), saved, IDS)[1, "died"]
        )
    competing = labelled(kind, "died", {1: "Other death", 2: "Cancer death"})
    assert column(survival("died", event_value=2), "died", competing) == [1, 2]


@pytest.mark.long
def test_negated_labels_of_an_event(kind):
    for name, labels in [
        ("died", {0: "Survivor", 1: "Non-survivor"}),
        ("died", {0: "Alive", 1: "Dead, disease free"}),
        ("censor", {0: "Censored", 1: "Uncensored"}),
        ("status", {0: "Event-free", 1: "Not event-free"}),
    ]:
        assert column(survival(name), name, labelled(kind, name, labels)) == [0, 1]


def test_a_number_whose_label_says_that_it_is_unknown(kind):
    plan = design(number("weight", missing="mean"))
    saved = labelled(kind, "weight", {88: "Don't know", 150: "150 or more"})
    assert values(plan, saved) == {"A1": [None], "A2": [150]}
