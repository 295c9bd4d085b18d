"""A table, written in each form with people's habits drawn at random, reads back the same."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerand.text import id_key
from tests.support import files
from tests.support.reading import choice, design, number, values

pytestmark = pytest.mark.long

LEVELS = ["None", "NA", "sévère", "1"]
COVARIATES = number("dose", missing="mean"), choice("grade", *LEVELS), choice("ill", "no", "yes")
DESIGN = design(*COVARIATES)
ANSWERS = [("no", "yes"), ("N", "Y"), ("FALSE", "TRUE"), (0, 1), (False, True)]

ids = st.from_regex(r"(P-|0{0,3})[1-9][0-9]{0,8}", fullmatch=True)
doses = st.none() | st.integers(-(10**9), 10**9).map(lambda cents: cents / 100)
subjects = st.tuples(ids, doses, st.sampled_from(LEVELS), st.booleans())
tables = st.lists(subjects, min_size=1, max_size=6, unique_by=lambda subject: id_key(subject[0]))


def expected(table):
    return {label: [dose, grade, "yes" if ill else "no"] for label, dose, grade, ill in table}


def as_typed(pick, table, *, native):
    case = pick(str, str.upper, str.title, " {} ".format)
    group, mark = pick(("", "."), ("", ","), (",", "."), (".", ","), ("\xa0", ","), ("'", "."))
    missing, answers = pick("", ".", "n/a", "[Not Available]"), pick(*ANSWERS)
    is_text = not native or pick(True, False)
    rows = [[case(name) for name in ("id", "Name", "dose", "grade", "ill")]]
    for label, dose, grade, ill in table:
        if dose is not None and is_text:
            dose = f"{dose:,.2f}".translate({ord(","): group, ord("."): mark})
        if native and label.isdigit() and label[0] != "0":
            label = int(label)
        grade = pick(1, 1.0, "1.0") if grade == "1" else case(grade)
        rows.append([label, 'Doe, "J"; x', missing if dose is None else dose, grade, answers[ill]])
    order = pick([0, 1, 2, 3, 4], [4, 2, 1, 0, 3])
    rows = [[row[place] for place in order] for row in rows]
    rows.insert(pick(1, 2), [])
    return pick([], [["Screening log"], [], ["Week", 3]]) + rows


def picker(data):
    return lambda *options: data.draw(st.sampled_from(options))


@pytest.mark.parametrize("delimiter", [",", ";", "\t", "|", " "])
@settings(max_examples=25)
@given(tables, st.data())
def test_text(delimiter, table, data):
    pick = picker(data)
    rows = as_typed(pick, table, native=False)
    encoding = pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")
    saved = files.delimited(rows, delimiter, encoding, pick("\n", "\r\n", "\r"))
    assert values(DESIGN, saved) == expected(table)


@pytest.mark.parametrize("kind", files.WORKBOOKS)
@settings(max_examples=5)
@given(tables, st.data())
def test_workbooks(kind, table, data):
    rows = as_typed(pick := picker(data), table, native=True)
    margin = pick([], [None, None])
    book = files.workbook(kind, Notes=[["id"], ["dose"]], Data=[margin + row for row in rows])
    assert values(DESIGN, book) == expected(table)


@pytest.mark.parametrize("kind", files.DATASETS)
@settings(max_examples=4)
@given(tables, st.booleans())
def test_data_sets(kind, table, labelled):
    labelled = labelled and kind != "xpt"
    rows = [["ID", "DOSE", "GRADE", "ILL"]]
    for label, dose, grade, ill in table:
        dose = float("nan") if dose is None else dose
        rows.append([label, dose, grade, 1 + ill if labelled else "NY"[ill]])
    options = {"variable_value_labels": {"ILL": {1: "No", 2: "Yes"}}} if labelled else {}
    assert values(DESIGN, files.dataset(kind, rows, **options)) == expected(table)
