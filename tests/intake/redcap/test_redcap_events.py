"""An outcome never comes in silence from the baseline, or from two visits."""

import pytest

from rerand.faults import InputError
from rerand.features.simulations.pilots import read_pilot
from tests.support.reading import design, faults, number, read, upload
from tests.support.redcap import SCORE, outcome_batch, outcomes, refusal


def export(*rows, event="redcap_event_name"):
    return "\n".join([f"id,{event},y", *rows])


@pytest.mark.parametrize(
    "event",
    [
        *("baseline_arm_1", "Baseline (Arm 2: Usual care)", "enrollment_arm_1", "week_0_arm_1"),
        *("visit_1_arm_1", "event_1_arm_1", "t0_arm_1", "Day -7", "Visit 2 (Day 1)", "preop_arm_1"),
        *("Línea de base", "visite_dinclusion_arm_1", "lhttilanne_arm_1", "基线", "After consent"),
        *(
            "week_2_runin_arm_1",
            "Baseline after washout",
            "final_screening_arm_1",
        ),
    ],
)
def test_a_lone_event_that_may_be_the_baseline_must_be_named(event):
    text = export(f"1,{event},9", f"2,{event},8")
    assert "the event option" in refusal(SCORE, text)
    assert outcomes(SCORE, text, event=event) == {"1": [9], "2": [8]}


@pytest.mark.parametrize(
    "event",
    [
        *("week_12_arm_1", "followup_arm_1", "6 Months (Arm 1: Drug)", "day_30_arm_1", "Woche 4"),
        *("end_of_study_arm_1", "6_months_post_rand_arm_1", "Post-baseline", "final_visit_arm_2"),
    ],
)
def test_a_lone_follow_up_is_read(event):
    batch = outcome_batch(SCORE, export(f"1,{event},9"))
    assert (batch.subjects[0].values, batch.warnings) == ({"y": 9}, [])


@pytest.mark.parametrize(
    "rows", [["1,visit_3_arm_1,9"], ["1,week_1_arm_1,9"], ["1,alku_arm_1,", "1,loppu_arm_1,9"]]
)
def test_an_event_that_is_only_likely_to_be_later_is_read_with_a_warning(rows):
    batch = outcome_batch(SCORE, export(*rows))
    assert batch.subjects[0].values == {"y": 9}
    (warning,) = batch.warnings
    assert "Check that it follows randomization" in warning.message


@pytest.mark.parametrize(
    "rows",
    [
        ["1,screening_arm_1,", "1,baseline_arm_1,9", "1,week_4_arm_1,"],
        ["1,week_4_arm_1,", "2,baseline_arm_1,9"],
        ["1,consent_arm_1,", "1,clinic_arm_1,9", "1,randomization_arm_1,"],
        ["1,baseline_arm_1,9", "1,week_4_arm_1,NA"],
    ],
)
def test_the_baseline_need_not_be_the_first_event(rows):
    assert "may be baseline values" in refusal(SCORE, export(*rows))


def test_the_order_of_the_rows_does_not_hide_a_follow_up():
    text = export("1,week_4_arm_1,9", "1,baseline_arm_1,")
    assert outcomes(SCORE, text) == {"1": [9]}
    # It may be REDCap's name for Week -4.
    assert "follows randomization" in outcome_batch(SCORE, text).warnings[0].message


def test_a_column_of_visits_that_names_the_baseline_anywhere():
    for name, event in [("visit", "Screening"), ("Visite", "Week 0"), ("time", "Baseline")]:
        assert "may be baseline values" in refusal(SCORE, export(f"1,{event},9", event=name))
    rows = [f"{n},Week 12,9" for n in range(30)]
    assert "event option" in refusal(SCORE, export(*rows, "30,Baseline,9", event="visit"))
    assert outcomes(SCORE, export("1,0,9", event="time")) == {"1": [9]}


def test_a_pilots_outcome_is_not_taken_from_the_event_of_its_covariates():
    rows = [f"{n},visit_2_arm_1,{50 + n},{n}\n{n},visit_6_arm_1,,{100 + n}" for n in range(12)]
    text = "\n".join(["id,redcap_event_name,age,y", *rows])
    with pytest.raises(InputError, match="the outcome_event option"):
        read_pilot(SCORE, upload(text, event="visit_2"), None)


@pytest.mark.parametrize("name", ["Event Name", "REDCAP_E", "event", "visit", "eventname"])
def test_the_column_of_events_may_be_renamed(name):
    assert "may be baseline values" in refusal(SCORE, export("1,baseline_arm_1,9", event=name))
    assert "may be baseline values" in refusal(SCORE, export("1,Baseline,9", event=name))


def test_a_column_of_adverse_events_is_not_one_of_visits():
    text = export("1,Admission,9", "2,Stroke,8", "3,,7", event="event_name")
    assert outcomes(SCORE, text) == {"1": [9], "2": [8], "3": [7]}


@pytest.mark.parametrize("letters", ["b", "aa"])
def test_names_that_redcap_cut_short_are_different_visits(letters):
    first, second = "followup_visit_mon_arm_1", f"followup_visit_mon_arm_1{letters}"
    text = export("1,baseline_arm_1,", f"1,{first},9", "2,baseline_arm_1,", f"2,{second},8")
    assert f"{first!r}, {second!r}. Name the one to read with the event" in refusal(SCORE, text)
    assert "several visits" in refusal(SCORE, text, event="followup_visit_mon")
    assert outcomes(SCORE, text, event=first) == {"1": [9]}
    assert outcomes(SCORE, text, event=second) == {"2": [8]}


def test_a_visit_is_one_across_arms():
    assert not outcome_batch(SCORE, export("1,week_4_arm_1,9", "2,week_4_arm_2,8")).warnings
    text = export("1,followup_visit_mon_arm_1b,9", "2,followup_visit_mon_arm_2b,8")
    assert outcomes(SCORE, text) == {"1": [9], "2": [8]}
    assert "Check that they are one visit" in outcome_batch(SCORE, text).warnings[0].message


def test_named_visits_are_mixed_with_a_warning_but_never_with_the_baseline():
    text = export("1,week_12_arm_1,9", "2,early_exit_arm_1,8", "3,baseline_arm_1,7")
    batch = outcome_batch(SCORE, text, event="week_12,early_exit")
    assert [subject.values["y"] for subject in batch.subjects] == [9, 8]
    assert "several visits: 'week_12', 'early_exit'" in batch.warnings[0].message
    assert "Leave the baseline out" in refusal(SCORE, text, event="baseline,week_12")


def test_covariates_from_a_follow_up_get_a_warning():
    plan = design(number("y"))
    (warning,) = read(plan, export("1,week_12_arm_1,9")).warnings
    assert "known before randomization" in warning.message
    text = export("1,visit_1_arm_1,9", "1,post_baseline_arm_1,8")
    assert "the event option" in faults(plan, text)[None, None]
    lettered = export("1,baseline_assessmen_arm_1,9", "2,baseline_assessmen_arm_1b,8")
    assert "the event option" in faults(plan, lettered)[None, None]


def test_a_pilot_has_its_covariates_and_its_outcome_at_different_events():
    rows = ["id,redcap_event_name,age,y"]
    for n in range(12):
        rows += [f"{n},baseline_arm_1,{50 + n},{n % 3}", f"{n},week_12_arm_1,51,{100 + n % 5}"]

    def pilot(**options):
        return read_pilot(SCORE, upload("\n".join(rows), **options), None)

    for options in ({}, {"event": "baseline"}):
        with pytest.raises(InputError, match="the outcome_event option"):
            pilot(**options)
    found = pilot(event="baseline", outcome_event="week_12")
    assert found.response.tolist() == [100 + n % 5 for n in range(12)]
    assert len(set(found.coded[:, 0])) == 12
