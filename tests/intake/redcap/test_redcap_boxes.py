"""A box that is not ticked is a no only if the question was answered."""

import pytest

from tests.support import files
from tests.support.reading import choice, design, faults, number, read, values
from tests.support.redcap import outcome_batch, outcomes, refusal

RACE = design(choice("race", "White", "Black", level_aliases={"White": [1], "Black": [2]}))
EVENT = design(number("age"), outcomes=[{"name": "ae___1", "type": "binary"}])


def box(name="dm___1", **keys):
    return design(choice(name, "no", "yes", missing="mean", **keys))


@pytest.mark.parametrize(
    ("own", "unknown"),
    [
        *(("dm___1", f"dm___{code}") for code in ("unk", "nask", "ni", "asku", "na")),
        ("DM (choice=Type 1)", "DM (choice=Asked but unknown)"),
        ("DM (choice=Type 1)", "DM (choice=Don't know)"),
        ("DM (choice=Type 1)", "DM (choice=Unknown / Not Reported)"),
        ("DM (choice=Type 1)", "DM (choice=Not assessed)"),
        ("dm#Type 1", "dm#Unbekannt"),
    ],
)
@pytest.mark.parametrize(("on", "off"), [(1, 0), ("Checked", "Unchecked"), ("TRUE", "FALSE")])
def test_a_ticked_unknown_box_makes_the_others_missing(own, unknown, on, off):
    text = f"id,{own},{unknown}\n1,{on},{off}\n2,{off},{on}\n3,{off},{off}"
    assert values(box(own), text) == {"1": ["yes"], "2": [None], "3": ["no"]}
    assert values(box(unknown), text) == {"1": ["no"], "2": ["yes"], "3": ["no"]}


def test_a_value_that_the_design_requires_is_refused_with_the_cause():
    found = faults(design(choice("dm___1", "no", "yes")), "id,dm___1,dm___unk\n1,0,1")
    assert "dm___unk is ticked" in found[2, "dm___1"]


def test_a_code_such_as_99_is_unknown_only_if_the_design_or_its_label_says_so():
    text = "id,dm___1,dm____99\n1,0,1"
    assert values(box(), text) == {"1": ["no"]}
    assert "list -99 in the design's missing_codes" in read(box(), text).warnings[0].message
    assert values(box(missing_codes=[-99]), text) == {"1": [None]}
    rows = [["id", "dm___1", "dm___9"], [1, 0, 1]]
    titles = ["Record ID", "DM (choice=Type 1)", "DM (choice=Unknown)"]
    assert values(box(), files.dataset("sav", rows, column_labels=titles)) == {"1": [None]}


@pytest.mark.parametrize(
    ("status", "saved", "empty"),
    [
        ("final_complete", 2, 0),
        ("final_complete", "1.0", "NA"),
        ("final_complete", 2, ""),
        ("Complete?", "Complete", "Incomplete"),
        ("Complete..3", "Unverified", "Incomplete"),
        ("adverse_events_at_discharge_comp", 2, 0),
    ],
)
def test_a_form_that_was_never_filled_in_has_no_outcome(status, saved, empty):
    text = f"row,id,age,entry_complete,ae___1,ae___2,{status}\n"
    text += f"1,1,50,2,1,0,{saved}\n2,2,50,2,0,0,{empty}\n3,3,50,0,0,0,{saved}\n"
    text += f"4,4,50,2,0,1,{empty}\n5,5,50,2,1,0,{empty}\n"
    assert outcomes(EVENT, text) == {"1": [1], "2": [None], "3": [0], "4": [0], "5": [1]}
    (warning,) = outcome_batch(EVENT, text).warnings
    assert (warning.row, warning.column) == (3, "ae___1")


def test_an_incomplete_form_that_holds_something_is_read_with_a_warning():
    text = "row,id,seen,ae___1,final_complete\n1,1,2024-01-01,0,0\n2,2,,0,0"
    assert outcomes(EVENT, text) == {"1": [0], "2": [None]}
    assert "marked incomplete" in outcome_batch(EVENT, text).warnings[0].message


def test_a_question_about_completion_is_not_a_status():
    assert outcomes(EVENT, "id,ae___1,course_complete\n1,0,No") == {"1": [0]}


def test_unticked_boxes_at_the_baseline_are_no_outcome():
    header = "id,redcap_event_name,ae___1\n"
    assert "may be baseline values" in refusal(
        EVENT, header + "1,baseline_arm_1,0\n1,week_4_arm_1,"
    )
    both = outcome_batch(EVENT, header + "1,baseline_arm_1,0\n1,week_4_arm_1,0")
    assert (both.origin["events"], both.subjects[0].values) == (["week_4_arm_1"], {"ae___1": 0})
    saved = "id,redcap_event_name,ae___1,ae_complete\n1,week_4_arm_1,1,2\n1,week_8_arm_1,0,2"
    assert "the event option" in refusal(EVENT, saved)


def test_boxes_that_hold_their_labels():
    assert values(RACE, "id,race___1,race___2\n1,White,") == {"1": ["White"]}
    text = "id,race___1,race___2\n1,White,NA\n2,NA,Black"
    expected = {"1": ["White"], "2": ["Black"]}
    assert values(RACE, text) == expected
    assert values(design(choice("race", "White", "Black")), text) == expected
    assert values(design(choice("race", 1, 2)), text) == {"1": ["1"], "2": ["2"]}
    assert values(box("race___1"), text) == {"1": ["yes"], "2": ["no"]}
    assert "different levels" in faults(RACE, "id,race___1,race___2\n1,Black,")[2, "race"]
    assert "More than one" in faults(RACE, "id,race___1,race___2\n1,White,Black")[2, "race"]


def test_an_empty_box_among_labels_is_a_no_unless_nothing_is_known():
    text = "id,ae___1,ae___3,ae_complete\n1,Rash,,Complete\n2,,,Complete\n3,,,Incomplete\n"
    text += "4,,Unknown,Complete"
    assert outcomes(EVENT, text) == {"1": [1], "2": [0], "3": [None], "4": [None]}


def test_a_label_may_be_the_word_no():
    text = "id,smokes___0,smokes___1\n1,No,\n2,,Yes"
    assert values(box("smokes___0"), text) == {"1": ["yes"], "2": ["no"]}
    recoded = "id,smokes___0,smokes___1\n1,No,Yes\n2,,"
    assert values(box("smokes___0"), recoded) == {"1": ["no"], "2": [None]}


def test_other_text_in_a_box_is_not_a_tick():
    assert list(faults(box(), "id,dm___1\n1,on\n2,off\n3,")) == [(2, "dm___1"), (3, "dm___1")]
    assert "must be 0 or 1" in faults(RACE, "id,race___1,race___2\n1,maybe,0")[2, "race"]


def test_boxes_as_r_names_and_copies_them():
    text = "id,Race..choice.White.,Race..choice.Black.,Race..choice.Not.asked.\n"
    text += "1,Unchecked,Checked,Unchecked\n2,Unchecked,Unchecked,Checked"
    assert values(box("Race (choice=Black)"), text) == {"1": ["yes"], "2": [None]}
    assert values(RACE, text, last_row=2) == {"1": ["Black"]}
    copied = "id,race___1,race___2,race___1.factor,race___2.factor\n1,1,0,Checked,Unchecked"
    assert values(RACE, copied) == {"1": ["White"]}


def test_two_questions_with_one_label_are_not_merged():
    text = "id,Race (choice=White),Race (choice=Black),Race (choice=White)\n1,0,0,1"
    assert "Two checkbox fields" in faults(RACE, text)[2, "race"]


@pytest.mark.parametrize("other", ["MSK", "Type unknown"])
def test_a_box_that_may_or_may_not_mean_unknown_is_warned_of(other):
    own = "Hx (choice=Diabetes)"
    text = f"id,{own},Hx (choice={other})\n1,0,1"
    assert values(box(own), text) == {"1": ["no"]}
    assert f"list {other} in the design's missing_codes" in read(box(own), text).warnings[0].message
    assert values(box(own, missing_codes=[other]), text) == {"1": [None]}
