"""Every public file, against values read by pandas or openpyxl, or stated by its source."""

import openpyxl
import pandas as pd
import pytest

from rerand.intake.designs import parse_design
from rerand.intake.drafting import draft_design, find_draft
from rerand.intake.drafting.writing import as_toml
from rerand.intake.plausibility import cohort_warnings
from rerand.intake.subjects import read_outcomes
from rerand.stats import Design
from tests.support import data
from tests.support.data import public_file
from tests.support.reading import choice, design, faults, number, read, upload, values


def content(name):
    return public_file(name).read_bytes()


def by_pandas(name, label):
    path, text = public_file(name), {"dtype": {label: str}}
    if path.suffix in (".xpt", ".sas7bdat"):
        return pd.read_sas(path, encoding="cp1252")
    if name == "ucec_raw.txt":
        return pd.read_csv(path, sep="\t", skiprows=[1, 2], na_values="[Not Available]", **text)
    return pd.read_csv(path, sep=" " if name == "ACTG175.txt" else ",", **text)


@pytest.mark.parametrize(
    ("name", "label", "count", "measured", "category"),
    [
        ("ucec.csv", "patient", 548, "age", "white"),
        ("ucec_raw.txt", "bcr_patient_barcode", 548, "height_cm_at_diagnosis", "vital_status"),
        ("ACTG175.txt", "pidnum", 2139, "cd496", "arms"),
        ("pbc.csv", "id", 418, "chol", "sex"),
        ("veteran.csv", "rownames", 137, "karno", "celltype"),
        ("indo_rct.csv", "id", 602, "risk", "site"),
        ("strep_tb.csv", "patient_id", 107, "rad_num", "baseline_condition"),
        ("adsl.xpt", "USUBJID", 254, "WEIGHTBL", "AGEGR1"),
        ("adtte.xpt", "USUBJID", 254, "AVAL", "RACE"),
        ("dm.sas7bdat", "USUBJID", 162, "AGE", "SEX"),
    ],
)
def test_every_row_is_as_pandas_reads_it(name, label, count, measured, category):
    frame = by_pandas(name, label)
    levels = frame[category].astype(str)
    covariates = number(measured, missing="mean"), choice(category, *sorted(set(levels)))
    expected = {
        key: [None if pd.isna(value) else value, level]
        for key, value, level in zip(frame[label], frame[measured], levels, strict=True)
    }
    assert len(expected) == count
    assert values(design(*covariates, id_column=label), content(name)) == expected


def test_spss_labels_codes_and_missing_codes():
    days = ["SUNDAY", "MONDAY", "TUESDAY", "WEDNSDAY", "THURSDAY", "FRIDAY", "SATURDAY"]
    covariates = [number("ht58"), choice("dayofwk", *days, missing="mean")]
    covariates += [choice("famhxcvr", "no", "yes"), choice("firstchd", 1, 2, 3, 5, 6)]
    found = values(design(*covariates, id_column="caseid"), content("electric.sav"))
    assert len(found) == 240
    assert (found["13"], found["30"]) == ([68.8, None, "yes", "3"], [72.2, "THURSDAY", "no", "3"])


def test_the_stata_file_is_refused_for_its_duplicate():
    plan = design(number("age"), choice("sod", "no", "yes"), id_column="subject")
    stata = content("indo_rct_pep.dta")
    frame = pd.read_stata(public_file("indo_rct_pep.dta"))
    first, second = (frame.index[frame.subject == 2010] + 1).tolist()
    cause = f"Duplicate id: 2010 is also in row {first}"
    assert faults(plan, stata) == {(second, "subject"): cause}
    expected = {str(r.subject): [r.age, r.sod] for r in frame[: second - 1].itertuples()}
    assert values(plan, stata, last_row=second - 1) == expected


def test_the_messy_workbook_has_its_faults_where_excel_shows_them():
    book = content("messy_uc.xlsx")
    ethnic = choice("ethnic", "hispanic", "not hispanic")
    races = ["Caucasian", "African-American", "Asian", "Mixed", "Other", "Hawaiian", "AmerInd"]
    race = choice("race", *races, level_aliases={"Hawaiian": ["H/API"]})
    found = faults(design(ethnic, race, id_column="pat_id"), book)
    sheet = openpyxl.load_workbook(public_file("messy_uc.xlsx")).worksheets[2]
    typos = {"hispamnic": "hispanic", "afromerican": "African-American"}
    cells = [cell for row in sheet.iter_rows() for cell in row if cell.value in typos]
    assert list(found) == [(cell.row, sheet.cell(7, cell.column).value) for cell in cells]
    for cell, message in zip(cells, found.values(), strict=True):
        assert f"Did you mean {typos[cell.value]}?" in message
    batch = read(design(number("start abd score"), id_column="pat_id"), book)
    assert (batch.origin["sheet"], batch.origin["header_row"]) == ("Data", 7)
    assert [s.id for s in batch.subjects] == [f"{n:03}" for n in range(1, 31)]
    assert [s.row for s in batch.subjects[14:16]] == [22, 24]


def test_redcap_gives_the_enrollment_row_of_each_of_its_arms():
    covariates = number("height"), choice("gym___0", "no", "yes"), number("vld1", missing="mean")
    export = content("redcap_longitudinal_data.csv")
    batch = read(design(*covariates[:2], id_column="study_id"), export)
    assert batch.origin["events"] == ["enrollment_arm_1", "enrollment_arm_2"]
    assert [s.id for s in batch.subjects] == ["100", "220", "304"]
    assert batch.subjects[0].values == {"height": 160, "gym___0": "yes"}
    (cause,) = faults(design(*covariates, id_column="study_id"), export).values()
    assert "event option" in cause


def test_a_draft_from_the_dictionary_reads_the_export():
    draft = draft_design(content("redcap_longitudinal_dictionary.csv"))
    subject = read(parse_design(draft.encode()), content("redcap_longitudinal_data.csv")).subjects[
        0
    ]
    assert {"race": "White", "sex": "Male", "age": 31}.items() <= subject.values.items()
    assert "min = 130, max = 215" in draft
    assert 'name = "email"' not in draft


def test_castor_with_its_missing_codes():
    gaps = {"missing": "mean", "missing_codes": [-95, -99]}
    covariates = number("pat_height", **gaps), choice("ic_language", "Dutch", "French", **gaps)
    plan = design(*covariates, id_column="record_id", site_column="institute")
    assert values(plan, content("CastorStudy.csv")) == {
        "110001": [1.75, "French"],
        "110002": [None, None],
    }


def test_times_to_event_from_sas():
    outcome = {"name": "rash", "type": "time-to-event", "time": "AVAL", "event": "CNSR"}
    plan = design(number("age"), id_column="USUBJID", outcomes=[outcome | {"event_value": 0}])
    batch = read_outcomes(plan, upload(content("adtte.xpt")), lambda _: True)
    assert batch.subjects[0].values == {"AVAL": 2, "CNSR": 0}
    assert (
        sum(s.values["CNSR"] for s in batch.subjects)
        == by_pandas("adtte.xpt", "").CNSR.round().sum()
    )


def test_the_height_of_66_cm_and_the_skewed_bilirubin_are_noticed():
    plan = Design.model_validate(data.ucec_design([548]))
    (row,) = data.ucec().query("height_cm == 66").index + 2
    slips = cohort_warnings(plan, read(plan, content("ucec.csv")))
    assert [(slip.row, slip.column) for slip in slips] == [(row, "height_cm")]
    plan = design(number("bili"), number("age"))
    (slip,) = cohort_warnings(plan, read(plan, content("pbc.csv")))
    assert slip.column == "bili"
    assert 'transform = "log"' in slip.message


@pytest.mark.parametrize(
    ("name", "label", "count", "later"),
    [
        ("ucec_raw.txt", "bcr_patient_barcode", 548, "tumor_status vital_status"),
        ("ucec.csv", "patient", 548, "died days"),
        ("ACTG175.txt", "pidnum", 2139, "treat offtrt cd420 cd496 r cd820 cens days arms"),
        ("pbc.csv", "id", 418, "time status trt"),
        ("indo_rct.csv", "id", 602, "outcome rx"),
        ("strep_tb.csv", "patient_id", 107, "dose_strep_g strep_resistance rad_num improved"),
        ("adsl.xpt", "USUBJID", 254, "ARM AVGDD CUMDOSE EFFFL COMP8FL DCDECOD"),
        ("adtte.xpt", "USUBJID", 254, "AVAL CNSR EVNTDESC TRTP"),
        ("dm.sas7bdat", "USUBJID", 162, "ARMCD ACTARM"),
        ("electric.sav", "CASEID", 240, "FIRSTCHD DAYOFWK VITAL10 CHD"),
        ("messy_uc.xlsx", "pat_id", 30, "treatment end_mes"),
        ("redcap_longitudinal_data.csv", "study_id", 3, ""),
        ("CastorStudy.csv", "record_id", 2, "fu_weight"),
    ],
)
@pytest.mark.long
def test_a_draft_leaves_out_later_columns_and_reads_its_own_sample(name, label, count, later):
    """The later columns are model-labelled."""
    draft = find_draft(upload(content(name)))
    text = as_toml(draft, name)
    plan = parse_design(text.encode())
    assert plan.id_column == label
    assert set(later.split()) <= {candidate.name for candidate in draft.later}
    assert len(read(plan, content(name)).subjects) == count
    assert not any(personal in text for personal in ("Zharko", "gmail", "1983"))


@pytest.mark.parametrize(("name", "count"), [("lung.csv", 228), ("veteran.csv", 137)])
def test_row_names_are_the_id_only_if_they_are_named(name, count):
    assert find_draft(upload(content(name))).id_column is None
    plan = parse_design(draft_design(content(name), id_column="rownames").encode())
    assert {"time", "status", "trt"}.isdisjoint(covariate.name for covariate in plan.covariates)
    assert len(read(plan, content(name)).subjects) == count


@pytest.mark.long
def test_a_draft_names_the_subject_who_appears_twice():
    sample = content("indo_rct_pep.dta")
    assert "2010 (rows 174, 373)" in find_draft(upload(sample)).warnings[0]
    assert list(faults(parse_design(draft_design(sample).encode()), sample)) == [(373, "subject")]
