"""One synthetic table, saved with each format's own labels, display formats and missing codes."""

import random
import struct
from dataclasses import dataclass

import pytest

from rerand.intake.subjects import read_outcomes
from tests.support import files
from tests.support.reading import choice, design, number, upload, values
from tests.support.workbooks import KINDS, Formula, Shown, Tab, workbook

pytestmark = pytest.mark.long

GRADES = ["mild", "moderate", "severe"]
ANSWERS = ["No", "Yes"]
PLAN = design(
    number("weight", missing="mean"),
    choice("grade", *GRADES, level_aliases={grade: [n] for n, grade in enumerate(GRADES, 1)}),
    outcomes=[
        {"name": "score", "type": "continuous"},
        {"name": "os", "type": "time-to-event", "time": "days", "event": "died"},
    ],
)
NAMES = ["id", "weight", "grade", "score", "days", "died", "seen"]
ID_FORMATS = {
    "whole": {"excel": "0.00", "spss": "F8.2", "stata": "%9.0g", "sas": "BEST12."},
    "padded": {"excel": "00000", "spss": "N5", "stata": "%05.0f", "sas": "Z5."},
    "decimal": {"excel": "0.000", "spss": "F8.3", "stata": "%9.3f", "sas": "8.3"},
}


@dataclass
class Subject:
    id: str
    weight: float | None
    grade: int
    score: float | None
    days: int
    died: int


def subjects(draw, ids):
    spell = {"whole": str, "padded": "{:05}".format, "decimal": lambda n: f"{n / 100:.3f}"}[ids]
    table = [
        Subject(
            id=spell(label),
            weight=draw.randint(4000, 12000) / 100,
            grade=draw.randint(1, 3),
            score=draw.choice([0.0, draw.randint(-5000, 5000) / 1000]),
            days=draw.randint(0, 900),
            died=draw.randint(0, 1),
        )
        for label in draw.sample(range(1, 2000), 30)
    ]
    for subject in draw.sample(table, 6):
        subject.weight = None
    for subject in draw.sample(table, 6):
        subject.score = None
    return table


def as_text(_, draw, table, __):
    rows = [NAMES]
    for s in table:
        weight, score = filled(s, lambda: draw.choice(["", "NA", "."]))
        rows.append([s.id, weight, GRADES[s.grade - 1], score, s.days, ANSWERS[s.died], "1 May"])
    return files.delimited(rows, draw.choice(",\t"))


def as_workbook(kind, draw, table, formats):
    rows = [NAMES]
    for s in table:
        weight = draw.choice([None, "#N/A"])
        if s.weight is not None:
            weight = Shown(s.weight, draw.choice(["0", "0.0", "0000"]))
        score = None if s.score is None else Formula(f"{s.score}*1", s.score)
        died = Shown(1 + s.died, '[=1]"No";[=2]"Yes"', ANSWERS[s.died])
        label = Shown(float(s.id), formats["excel"])
        rows.append([label, weight, s.grade, score, s.days, died, Shown(45000, "d mmm")])
    old = Tab([NAMES, [9999, 1, 1, 1, 1, 1]], draw.choice(["hidden", "veryHidden"]))
    shown = Tab(rows, hidden_rows=draw.sample(range(1, len(rows)), 3))
    return workbook(kind, calculated=True, Old=old, Data=shown)


def as_spss(kind, draw, table, formats):
    """Only sav files can be written here with labels and missing codes."""
    options = {"variable_format": {"id": formats["spss"], "weight": "F4.0", "seen": "EDATE10"}}
    if kind == "por":
        return files.dataset(kind, numeric_rows(table, lambda: None), **options)
    ranges = [-99, {"lo": 990, "hi": 999}]
    return files.dataset(
        kind,
        numeric_rows(table, lambda: draw.choice([None, -99, 990, 995.5]), first_code=1),
        missing_ranges={"weight": ranges, "score": ranges},
        variable_value_labels=value_labels({-99: "Refused"}),
        **options,
    )


def as_stata(kind, draw, table, formats):
    return files.dataset(
        kind,
        numeric_rows(table, lambda: draw.choice([None, "a", "z"]), first_code=1),
        missing_user_values={"weight": ["a", "z"], "score": ["a", "z"]},
        variable_value_labels=value_labels({"a": "Refused"}),
        variable_format={"id": formats["stata"], "weight": "%04.0f", "seen": "%tdDD/NN/CCYY"},
        version=draw.choice([11, 13, 15]),
    )


def as_sas(kind, draw, table, formats):
    """A special missing value is its letter, and then seven bytes of zero."""
    saved = files.dataset(
        kind,
        numeric_rows(table, lambda: draw.choice([None, 4096])),
        variable_format={"id": formats["sas"], "weight": "Z4.", "seen": "DDMMYYP10."},
        file_format_version=draw.choice([5, 8]),
    )
    marker = struct.pack(">Q", 0x4410 << 48)  # 4096, as IBM's computers store it
    assert marker in saved
    return saved.replace(marker, draw.choice([b"A", b"Z", b"_"]) + bytes(7))


def filled(subject, missing):
    return [missing() if value is None else value for value in (subject.weight, subject.score)]


def numeric_rows(table, missing, first_code=0):
    rows = [NAMES]
    for s in table:
        weight, score = filled(s, missing)
        rows.append([float(s.id), weight, s.grade, score, s.days, first_code + s.died, 23500])
    return rows


def value_labels(for_missing):
    grades = dict(enumerate(GRADES, 1))
    return {"weight": for_missing, "grade": grades, "died": dict(enumerate(ANSWERS, 1))}


WRITERS = {
    "csv": as_text,
    **dict.fromkeys([*KINDS, "xlsm"], as_workbook),
    **dict.fromkeys(["sav", "zsav", "por"], as_spss),
    "dta": as_stata,
    "xpt": as_sas,
}


@pytest.mark.parametrize("ids", ID_FORMATS)
@pytest.mark.parametrize("kind", WRITERS)
def test_the_same_subjects_and_outcomes_come_back(kind, ids):
    table = subjects(random.Random(ids), ids)
    saved = WRITERS[kind](kind, random.Random(kind + ids), table, ID_FORMATS[ids])

    cohort = values(PLAN, saved)
    outcomes = read_outcomes(PLAN, upload(saved), cohort.__contains__).subjects

    assert list(cohort.items()) == [(s.id, [s.weight, GRADES[s.grade - 1]]) for s in table]
    assert [(subject.id, subject.values) for subject in outcomes] == [
        (s.id, {"score": s.score, "days": s.days, "died": s.died}) for s in table
    ]
