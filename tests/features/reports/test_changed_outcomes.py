"""A changed outcome is described in full everywhere, and only to those who may see it."""

import csv
import io
import json
import re
import zipfile

import pytest

from rerand.features.reports.log_text import text_lines
from rerand.record.formats import FORMAT_1
from rerand.stats import Design
from rerand.verify import verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok
from tests.support.console import HOME, Visitor, words
from tests.support.freezing import RELEASED
from tests.support.site import Site
from tests.support.staff import Staff

OUTCOMES = [
    {"name": "score", "type": "continuous"},
    {"name": "cured", "type": "binary"},
    {"name": "survival", "type": "time-to-event", "time": "days", "event": "died"}
    | {"levels": ["ALIVE", "DEAD"]},
]
FIRST = {"score": 14.25, "cured": 0, "days": 30, "died": "ALIVE"}
WHEN = r"\d{4}-\d\d-\d\d \d\d:\d\d UTC"
CHANGES = [
    "P1: score changed from 14.25 to 142.5",
    "P1: cured changed from no to yes",
    "P2: survival (died) changed from ALIVE to DEAD",
]


def record(trial, reason=None, **by_subject):
    subjects = [{"id": label, "outcomes": values} for label, values in by_subject.items()]
    ok(trial.post("/outcomes", json={"subjects": subjects, "reason": reason}))


@pytest.fixture(scope="module")
def changed(tmp_path_factory):
    site = Site(tmp_path_factory.mktemp("changed"))
    with site.running_jobs():
        staff = Staff(site, outcomes=OUTCOMES)
        staff.north = staff.join("north", "coordinator", sites=["North"])
        staff.enroll(1, 4)
    record(staff.coordinator, P1=FIRST, P2=FIRST)
    record(
        staff.investigator,
        "Misread",
        P1={"score": 142.5, "cured": 1},
        P2={"died": "DEAD"},
        P3=FIRST,
    )
    record(staff.coordinator, "Another's form", P3={"score": None})
    record(staff.coordinator, P3={"score": 9}, P4=FIRST)
    yield staff
    site.close()


def test_the_log_describes_each_change_in_every_form(changed):
    sentence = "investigator recorded outcomes for 3 subjects, amending 3 values. Reason: “Misread”"
    text = changed.auditor.get("/audit?format=text").text
    assert re.search(rf"\n +\d+  {WHEN}  {sentence}\n", text)
    rows = csv.DictReader(io.StringIO(changed.auditor.get("/audit?format=csv").text))
    console = Visitor(changed.site, "auditor")
    assert console.get(f"{HOME}/audit.txt").text == text
    for shown in (text, " ".join(row["in_words"] for row in rows), console.page(f"{HOME}/audit")):
        assert sentence in shown
        assert all(change in shown for change in CHANGES)
        assert "P3: score changed from 14.25 to missing" in shown
        assert "P3: score changed from missing to 9" in shown
        assert shown.count(" changed from ") == 5


def test_the_report_and_the_subjects_page_give_reasons_to_readers_of_the_log(changed):
    row = rf"{WHEN} P1 score 14\.25 142\.5 investigator"
    for role in ("investigator", "auditor", "coordinator"):
        page = Visitor(changed.site, role).page(f"{HOME}/subject?id=P1")
        assert "P2" not in page
        for shown in (page, words(changed[role].get("/report"))):
            assert re.search(row, shown)
            assert bool(re.search(f"{row} Misread", shown)) == (role != "coordinator")
            assert ("Misread" in shown) == (role != "coordinator")


def test_the_report_keeps_values_from_a_pharmacist_and_from_other_sites(changed):
    assert "14.25" not in changed.pharmacist.get("/report").text
    report = words(changed.north.get("/report"))
    assert "1 amended outcome value " in report
    assert "P2 survival (died) ALIVE DEAD investigator" in report
    assert not re.search(r"\bP[13]\b|14\.25", report)


def test_verify_notes_each_change(changed, tmp_path):
    notes = verify_bundle(changed.auditor.export(tmp_path)).notes
    assert [note.partition(": ")[2] for note in notes] == [
        "investigator changed 3 recorded outcome values: Misread",
        "coordinator changed 1 recorded outcome value: Another's form",
    ]


def test_every_event_that_a_release_stored_is_described():
    shown = ""
    for path in RELEASED.glob("*/bundles.zip"):
        with zipfile.ZipFile(path) as archive:
            contents = bundles.members(io.BytesIO(archive.read("eventful.zip")))
        entries = []
        for event in bundles.events(contents):
            found = event["payloads"].items()
            entries.append((event, {name: ("", json.dumps(one["body"])) for name, one in found}))
        design = Design.model_validate_json(contents["design.json"])
        shown += "".join(text_lines(design, FORMAT_1, entries))
    assert "changed the record of" in shown


def test_a_cluster_names_the_patient_and_a_long_list_is_cut_short_on_the_page(plain_site):
    covariates = [{"name": "beds", "type": "continuous", "min": 1}]
    design = data.design(id_column="ward", covariates=covariates, clusters={})
    trial = Trial.create(plain_site.user("lead"), design)
    ok(trial.send_cohort([{"id": f"W{n}", "covariates": {"beds": n}} for n in (1, 2)]), 201)
    for score in (1, 2):
        rows = [{"id": "W1", "patient": f"A{n}", "outcomes": {"score": score}} for n in range(25)]
        ok(trial.post("/outcomes", json={"subjects": rows, "reason": "Wrong units"}))
    console = Visitor(plain_site, "lead")
    assert "W1, patient A24 score 1 2 lead Wrong units" in console.page(f"{HOME}/subject?id=W1")
    assert "And 5 more" in console.page(f"{HOME}/audit")
    assert trial.get("/audit?format=text").text.count("score changed from 1 to 2") == 25
