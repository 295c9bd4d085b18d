import pytest

from rerand.faults import InputError
from rerand.intake.subjects import read_outcomes
from tests.support.reading import choice, design, faults, number, read, upload, values

EXPORT = """\
id,redcap_event_name,redcap_repeat_instrument,redcap_data_access_group,age,kg,lab,pain___0,pain____1,score
1,screening_arm_1,,st_marys,60,70,,1,0,3
1,screening_arm_1,medication,st_marys,,99,,,,
1,baseline_arm_1,,st_marys,,71,5,,,
1,week_4_arm_1,,st_marys,,72,,,,
2,screening_arm_2,,north,50,80,,0,1,4
2,baseline_arm_2,,north,,81,6,,,
"""


def test_columns_that_one_event_each_holds_are_joined():
    plan = design(number("age"), number("lab"), site_column="site", sites=["St Mary's", "North"])
    batch = read(plan, EXPORT)
    assert [(s.site, *s.values.values()) for s in batch.subjects] == [
        ("St Mary's", 60, 5),
        ("North", 50, 6),
    ]
    assert batch.origin["repeat_instrument_rows"] == 1
    assert list(faults(design(number("age"), number("lab", max=5)), EXPORT)) == [(7, "lab")]


def test_a_repeated_measurement_comes_from_baseline_or_the_named_event():
    plan = design(number("kg"))
    assert values(plan, EXPORT) == {"1": [71], "2": [81]}
    assert values(plan, EXPORT, event="screening") == {"1": [70], "2": [80]}
    assert [warning.row for warning in read(plan, EXPORT, event="week_4_arm_1").warnings] == [6]
    assert "Differs from row 2" in faults(plan, EXPORT, event="screening,baseline")[4, "kg"]
    assert "names no event" in faults(plan, EXPORT, event="week_5")[None, None]
    assert "event option" in faults(plan, EXPORT.replace("baseline", "day_0"))[None, None]
    assert "Duplicate id" in faults(plan, EXPORT + EXPORT.splitlines()[-1])[8, "id"]


def test_a_baseline_score_is_not_taken_for_the_outcome():
    plan = design(number("age"), outcomes=[number("score")])
    with pytest.raises(InputError, match="event option"):
        read_outcomes(plan, upload(EXPORT), lambda _: True)


def test_checkboxes_coded_zero_or_negative():
    boxes = design(choice("pain___0", "no", "yes"), choice("pain___-1", "no", "yes"))
    assert values(boxes, EXPORT) == {"1": ["yes", "no"], "2": ["no", "yes"]}
    field = design(choice("pain", 0, "refused", 1, level_aliases={"refused": [-1]}))
    assert values(field, "id,pain___0,pain____1,pain___1\nA,1,0,0\nB,0,1,0\nC,0,0,1") == {
        "A": ["0"],
        "B": ["refused"],
        "C": ["1"],
    }
    assert values(field, EXPORT) == {"1": ["0"], "2": ["refused"]}
    found = faults(field, "id,pain___0,pain___1\nA,1,1\nB,0,0")
    assert "More than one box" in found[2, "pain"]
    assert "missing" in found[3, "pain"]


def test_an_export_with_labels():
    text = """Record ID,Event Name,Data Access Group,Pain (choice=Back),Pain (choice=Knee)
    1,Baseline (Arm 1: Drug),North,Unchecked,Checked
    1,Week 4 (Arm 1: Drug),North,Checked,Unchecked"""
    plan = design(choice("pain", "back", "knee"), id_column="record_id", site_column="site")
    expected = {"id": "1", "site": "North", "covariates": {"pain": "knee"}}
    assert read(plan, text).as_json("covariates") == [expected]
