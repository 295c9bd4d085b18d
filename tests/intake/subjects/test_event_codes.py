"""Yes, no and value labels in the event column of a time to event."""

import pytest

from rerand.faults import InputError
from rerand.features.simulations.pilots import read_pilot
from rerand.intake.subjects import read_outcomes
from tests.support import files
from tests.support.reading import design, number, outcome_faults, outcomes, upload

IDS = ["A1", "A2"]


def survival(event="died", *codes):
    each = [
        {"name": f"os{code}", "type": "time-to-event", "time": "days", "event": event}
        | ({} if code is None else {"event_value": code})
        for code in codes or [None]
    ]
    return design(number("age"), outcomes=each)


def rows(event, first, second):
    return [["id", "age", "days", event], ["A1", 50, 10, first], ["A2", 60, 20, second]]


def labelled(kind, event, labels):
    return files.dataset(kind, rows(event, *labels), variable_value_labels={event: labels})


def statuses(plan, content, **options):
    event = plan.outcomes[0].event
    return [found[event] for found in outcomes(plan, content, IDS, **options).values()]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize(
    "labels", [{1: "No", 2: "Yes"}, {1: "Nein", 2: "Ja"}, {1: "Alive", 2: "Dead"}, {0: "N", 2: "Y"}]
)
def test_a_labelled_event_keeps_its_code(kind, labels):
    assert statuses(survival("died", 2), labelled(kind, "died", labels)) == list(labels)


@pytest.mark.parametrize("kind", ["csv", "xlsx", "ods", "xpt"])
@pytest.mark.parametrize(
    "words", [("No", "Yes"), ("FALSE", "TRUE"), ("non", "oui"), ("1_no", "2_yes")]
)
def test_a_yes_is_the_designs_event(kind, words):
    assert statuses(survival("died", 2), files.saved(kind, rows("died", *words))) == [1, 2]


def test_a_yes_is_the_designs_event_in_json_and_in_a_pilot():
    plan = survival("died", 2)
    body = {"subjects": [{"id": "A1", "outcomes": {"died": True}}]}
    assert read_outcomes(plan, body, IDS.__contains__).subjects[0].values == {"died": 2}
    table = rows("died", "Yes", "Yes")
    columns = {name: list(cells) for name, *cells in zip(*table, strict=True)}
    for source in (upload(files.delimited(table)), columns):
        assert read_pilot(plan, source, None).events == 1


@pytest.mark.parametrize(
    ("event", "code", "expected"),
    [("died", None, [0, 1]), ("cens", 1, [0, 1]), ("CNSR", 0, [0, 1]), ("died", 0, [1, 0])],
)
def test_the_columns_name_says_what_a_yes_is(event, code, expected):
    assert statuses(survival(event, code), files.delimited(rows(event, "no", "yes"))) == expected


@pytest.mark.parametrize(("event", "codes"), [("alive", [2]), ("status", [0]), ("died", [1, 2])])
def test_a_yes_that_could_mean_either_is_refused(event, codes):
    found = outcome_faults(survival(event, *codes), files.delimited(rows(event, 1, "yes")), IDS)
    assert list(found) == [(3, event)]
    assert "ambiguous" in found[3, event]


@pytest.mark.parametrize("kind", ["sav", "dta"])
@pytest.mark.parametrize(
    ("code", "labels"),
    [(2, {1: "Yes", 2: "No"}), (2, {1: "Dead", 2: "Censored"}), (None, {0: "Dead", 1: "Alive"})],
)
def test_a_label_that_contradicts_the_design_needs_the_labels_option(kind, code, labels):
    plan, content = survival("died", code), labelled(kind, "died", labels)
    assert all("labels option" in cause for cause in outcome_faults(plan, content, IDS).values())
    assert statuses(plan, content, labels="codes") == list(labels)


def test_a_pilot_does_not_pass_over_a_refusal_of_its_outcomes():
    plan = design(number("age"), outcomes=[{"name": "y", "type": "continuous"}])
    export = (
        "id,redcap_event_name,age,y\n1,baseline_arm_1,50,\n1,week_4_arm_1,,5\n1,week_8_arm_1,,6"
    )
    with pytest.raises(InputError, match="event option"):
        read_pilot(plan, upload(export), None)
    assert read_pilot(plan, upload("id,age\n1,50\n2,60"), None).response is None
