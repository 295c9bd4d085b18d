"""A row of totals, means or notes is never a subject, and a subject with an odd id still is."""

import random
from string import ascii_uppercase, digits

import pytest

from rerand.faults import InputError, validated
from rerand.features.simulations.pilots import read_pilot
from rerand.intake.options import ReadOptions
from rerand.intake.subjects import read_cohort
from tests.support import files
from tests.support.reading import (
    choice,
    design,
    faults,
    number,
    outcome_faults,
    read,
    upload,
    values,
)

AGE = design(number("age", missing="mean"))
NUMBERED = [["id", "age"], ["P1", 50], ["P2", 61], ["P3", 75]]
NAMED = [["id", "age"], ["Leeds", 50], ["York", 61], ["Bath", 76]]


def refused(rows, kind="csv"):
    found = faults(AGE, files.saved(kind, rows))
    return [row for (row, column), cause in found.items() if "summary row" in cause]


@pytest.mark.parametrize(
    "label",
    [
        "Mean (SD)",
        "Total (n=3)",
        "N = 3",
        "Mittelwert",
        "Écart type",
        "Итого",
        "合計",
        "Ø",
        "All sites",
    ],
)
def test_its_words_give_it_away(label):
    assert refused([*NUMBERED, [label, 1234]]) == [5]


@pytest.mark.parametrize("statistic", [62, 186, 61, 3, 12.5, 12.53, 157])
@pytest.mark.parametrize("label", ["Wastani", "Kikundi 1 (wote)"])
def test_its_numbers_give_it_away_in_any_language(label, statistic):
    assert refused([*NUMBERED, [label, statistic]]) == [5]


@pytest.mark.parametrize("kind", ["xlsx", "xls", "ods", "sav", "dta", "xpt"])
def test_in_every_format(kind):
    last = 4 if kind in files.DATASETS else 5
    assert refused([*NUMBERED, ["Wastani", 62]], kind) == [last]


def test_at_the_top_between_groups_and_several_at_once():
    assert refused([NUMBERED[0], ["Jumla", 186], *NUMBERED[1:]]) == [2]
    assert refused([*NUMBERED, ["Jumla A", 186], ["P4", 20], ["P5", 30], ["Jumla B", 50]]) == [5, 8]
    assert refused([*NUMBERED, ["Mean", 62], ["SD", 12.5], ["Min", 50], ["Max", 75]]) == [
        5,
        6,
        7,
        8,
    ]
    assert refused([*NUMBERED, ["Exported on 3 May", None]]) == [5]
    assert refused([["id", "age"], ["Pat 1", 50], ["Pat 2", 60], ["Total 1", 110]]) == [4]


def test_among_names_it_takes_a_clear_word_or_clear_arithmetic():
    for row in (["Moyenne", 1], ["Jumla", 187], ["Wastani", 62.33], ["Total North", 187]):
        assert refused([*NAMED, row]) == [5]
    for row in (["Max", 76], ["Somme", 62], ["Total Care Clinic", 40], ["Hull", 62]):
        assert len(values(AGE, files.delimited([*NAMED, row]))) == 4


@pytest.mark.parametrize(
    "ids",
    [
        ["P1", "PILOT", "P3"],
        ["TOTAL-001", "TOTAL-002", "TOTAL-003"],
        ["LON-01", "MAX-01", "SUM-01"],
        ["Leeds 01", "York 01", "Bath 01"],
        ["1", "2", "2b"],
    ],
)
def test_a_subject_whose_value_happens_to_be_the_mean(ids):
    batch = read(AGE, files.delimited([["id", "age"], *zip(ids, (50, 60, 55), strict=True)]))
    assert ([subject.id for subject in batch.subjects], batch.warnings) == (ids, [])


def test_a_last_row_that_is_only_odd_is_read_with_a_warning():
    batch = read(AGE, files.delimited([*NUMBERED, ["PILOT", 40]]))
    assert batch.subjects[-1].id == "PILOT"
    assert [(w.row, "unlike the others" in w.message) for w in batch.warnings] == [(5, True)]


def test_the_options_that_the_refusal_names_settle_it():
    content = files.delimited([*NUMBERED, ["PILOT", 62]])
    assert "keep_rows option" in faults(AGE, content)[5, "id"]
    assert list(values(AGE, content, last_row=4)) == ["P1", "P2", "P3"]
    for rows in ("5", "2, 4-9", "all"):
        assert values(AGE, content, keep_rows=rows)["PILOT"] == [62]
    assert list(faults(AGE, content, keep_rows="4")) == [(5, "id")]
    with pytest.raises(InputError, match="keep_rows: Must be row numbers"):
        validated(ReadOptions, {"keep_rows": "last"}, "An option is not valid")


def test_an_enrolled_id_is_a_subjects_whatever_it_says():
    content = upload(files.delimited([*NUMBERED, ["Total", 186]]))
    batch = read_cohort(AGE, content, known=["Total"], skip=True)
    assert [subject.id for subject in batch.skipped] == ["Total"]


def test_in_pilots_and_among_a_clusters_patients():
    with pytest.raises(InputError, match="row 5, id: This looks like a summary row"):
        read_pilot(AGE, upload(files.delimited([*NUMBERED, ["Wastani", 62]])), None)
    plan = design(number("age"), clusters={}, outcomes=[{"name": "y", "type": "continuous"}])
    text = "id,patient,y\nA,1,4\nA,2,7\nA,Wastani,5.5\nB,1,20\nB,2,30\n"
    assert list(outcome_faults(plan, text, ["A", "B"])) == [(4, "patient")]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ([*NUMBERED, [3, 62]], [5]),
        ([NUMBERED[0], ["Desv. típica", 12.5], *NUMBERED[1:]], [2]),
        ([NAMED[0], ["Avg.", 62.3], *NAMED[1:]], [2]),
        ([*NAMED, ["Avg", 62.3], ["Std Dev", 13.05]], [5, 6]),
    ],
)
def test_a_count_for_a_label_and_short_labels_beside_names(rows, expected):
    assert refused(rows) == expected


def test_words_above_the_subjects_are_warned_of():
    batch = read(AGE, files.delimited([NUMBERED[0], ["Example", 40], *NUMBERED[1:]]))
    assert [warning.row for warning in batch.warnings] == [2]


def test_random_codes_without_a_digit_are_subjects():
    plan = design(number("age"), choice("sex", "1", "2"), choice("diabetes", "0", "1"))
    draw = random.Random(2)
    for _ in range(50):
        ids = ["".join(draw.choices(ascii_uppercase + digits, k=6)) for _ in range(20)]
        rows = [[label, draw.randint(30, 80), draw.randint(1, 2), 0] for label in ids]
        assert list(values(plan, files.delimited([["id", "age", "sex", "diabetes"], *rows]))) == ids


def test_the_commonest_code_is_not_taken_for_a_mean():
    plan = design(choice("sex", "1", "2"))
    assert "PILOT" in values(plan, "id,sex\nP1,1\nP2,1\nPILOT,1\nP3,1\nP4,2")
