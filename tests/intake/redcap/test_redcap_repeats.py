"""Repeating instruments and events, and exports that another program has saved again."""

import pandas as pd
import pytest

from tests.support import files
from tests.support.reading import choice, design, faults, number, read, values
from tests.support.redcap import SCORE, outcome_batch, outcomes, refusal

HEADER = "id,redcap_repeat_instrument,redcap_repeat_instance"
LONGITUDINAL = "id,redcap_event_name,redcap_repeat_instrument,redcap_repeat_instance,y"
WEIGHT = design(number("age"), number("weight"))
VITALS = f"""{HEADER},age,weight,drug
1,,,61,,
1,vitals,1,,70,
1,medication,1,,,aspirin
2,,,50,,
2,vitals,1,,80,
"""


def test_the_only_instance_is_read_with_a_warning():
    batch = read(WEIGHT, VITALS)
    assert values(WEIGHT, VITALS) == {"1": [61, 70], "2": [50, 80]}
    assert [(warning.row, warning.column) for warning in batch.warnings] == [
        (3, "weight"),
        (6, "weight"),
    ]
    assert "repeating instrument 'vitals'" in batch.warnings[0].message
    assert batch.origin["repeat_instrument_rows"] == 1


def test_instances_that_differ_need_the_option():
    text = VITALS + "2,vitals,10,,82,\n2,vitals,2,,81,\n2,vitals,11,,,\n"
    assert "the instance option" in faults(WEIGHT, text)[7, "weight"]
    assert values(WEIGHT, text, instance="first") == {"1": [61, 70], "2": [50, 80]}
    assert values(WEIGHT, text, instance="last") == {"1": [61, 70], "2": [50, 82]}
    assert list(faults(WEIGHT, text, instance="2")) == [(2, "weight")]
    assert (
        "redcap_repeat_instance" in faults(WEIGHT, "id,age,weight\n1,2,3", instance="1")[None, None]
    )


def test_a_record_with_nothing_but_instances_is_not_lost():
    plan = design(number("weight"))
    text = f"{HEADER},weight\n1,vitals,1,70\n2,medication,1,\n"
    assert values(plan, text) == {"1": [70]}
    assert "only repeating instruments" in read(plan, text).warnings[0].message


def test_the_first_instance_of_an_outcome_may_be_its_baseline():
    text = f"{HEADER},y\n1,,,\n1,visit,1,9\n2,,,\n2,visit,1,8\n"
    assert "repeating instrument 'visit'" in refusal(SCORE, text)
    assert outcomes(SCORE, text + "1,visit,2,7", instance="2") == {"1": [7], "2": [None]}


def test_instances_of_a_repeating_event_are_not_mixed():
    text = f"{LONGITUDINAL}\n1,followup_arm_1,,1,9\n2,followup_arm_1,,1,8\n"
    assert outcomes(SCORE, text) == {"1": [9], "2": [8]}
    text += "3,followup_arm_1,,2,7\n"
    assert "the instance option" in refusal(SCORE, text)
    assert outcomes(SCORE, text, instance="last") == {"1": [9], "2": [8], "3": [7]}


def test_an_instrument_that_repeats_at_the_baseline_is_no_outcome():
    text = f"{LONGITUDINAL}\n1,baseline_arm_1,,,\n1,baseline_arm_1,score,1,9\n1,week_4_arm_1,,,\n"
    assert "may be baseline values" in refusal(SCORE, text)


def test_the_patients_of_a_cluster_may_be_its_instances():
    clusters = {"patient_column": "patient"}
    plan = design(number("age"), outcomes=[number("y")], clusters=clusters)
    text = f"{HEADER},patient,y\nA,,,,\nA,patient,1,p1,9\nA,patient,2,p2,8\n"
    found = outcome_batch(plan, text).subjects
    assert [(own.patient, own.values["y"]) for own in found] == [("p1", 9), ("p2", 8)]


RAW = ["record_id", "redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"]
RAW += ["redcap_data_access_group", "age", "weight", "y"]
ROWS = [
    [1, "baseline_arm_1", None, None, "leeds", 61, None, None],
    [1, "baseline_arm_1", "vitals", 1, "leeds", None, 70, None],
    [1, "week_4_arm_1", None, None, "leeds", None, None, 9],
]
PLAN = design(
    *WEIGHT.model_dump(exclude_none=True)["covariates"],
    id_column="record_id",
    site_column="site",
    outcomes=[number("y")],
)


def assert_reads_as_the_export(content):
    subject = {"id": "1", "site": "leeds", "covariates": {"age": 61, "weight": 70}}
    assert read(PLAN, content).as_json("covariates") == [subject]
    assert outcomes(PLAN, content) == {"1": [9]}


@pytest.mark.parametrize("gap", ["", "NA", "NaN", "nan", "<NA>", ".", "#N/A", "NULL", " "])
def test_any_program_may_have_written_the_gaps(gap):
    assert_reads_as_the_export(pd.DataFrame(ROWS, columns=RAW).to_csv(na_rep=gap))


@pytest.mark.parametrize("kind", ["xlsx", "sav", "dta"])
def test_an_export_in_another_format(kind):
    assert_reads_as_the_export(files.saved(kind, [RAW, *ROWS]))


@pytest.mark.parametrize("space", [" ", ".", "_", ""])
def test_labels_as_other_programs_rename_them(space):
    labels = ["Record ID", "Event Name", "Repeat Instrument", "Repeat Instance"]
    labels += ["Data Access Group", "Age", "Weight", "Y"]
    names = [label.replace(" ", space) for label in labels]
    text = pd.DataFrame(ROWS, columns=names).to_csv(na_rep="NA")
    assert_reads_as_the_export(text.replace("baseline_arm_1", "Enrollment").replace("_arm_1", ""))


def test_na_is_no_access_group_but_may_be_a_level():
    text = "id,redcap_data_access_group,region\n1,NA,NA\n"
    region = choice("region", "EU", "NA")
    assert values(design(region), text) == {"1": ["NA"]}
    assert faults(design(region, site_column="site"), text) == {(2, "site"): "The site is missing"}
