import io
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import openpyxl
import pytest

from rerand import clock
from rerand.features.reports import sentences
from rerand.record.events import Action
from tests.support.api import Trial, ok
from tests.support.console import HOME, Visitor, hidden, words
from tests.support.servers import Redis
from tests.support.staff import Staff

FILE = "patient,age,weight,sex,name\n" + "".join(
    f"P{n},{30 + n},{60 + n},male,Secret Name\n" for n in range(1, 9)
)


def draft_of(visitor, text=FILE):
    return hidden(visitor.submit(f"{HOME}/enroll", text), "draft")


def test_a_draft_is_one_cohort_however_often_it_is_confirmed(site, trial):
    visitor = Visitor(site, "investigator")
    draft = draft_of(visitor)
    assert b"Secret" not in site.sql("SELECT sealed FROM drafts")[0][0]
    assert (
        Visitor(site, "investigator").get(f"{HOME}/enroll/check?draft={draft}").status_code == 404
    )
    assert visitor.submit(f"{HOME}/enroll/check", draft=draft).status_code == 422  # not ticked
    assert ok(trial.get())["enrolled"] == 0

    def confirm(_):
        return visitor.submit(f"{HOME}/enroll/check", draft=draft, sure="yes").url.path

    with ThreadPoolExecutor(4) as pool:
        assert set(pool.map(confirm, range(4))) == {f"{HOME}/cohorts/1"}
    assert "P1 is already enrolled" in words(visitor.submit(f"{HOME}/enroll", FILE))
    assert ok(trial.get())["enrolled"] == 8
    visitor.submit("/sign-out")
    assert site.sql("SELECT id FROM drafts") == []


def test_a_warning_is_on_its_cell_and_a_file_can_be_read_again(plain_site):
    Trial.create(plain_site.user("lead"))
    visitor = Visitor(plain_site, "lead")
    rows = "".join(f"P{n},{30 + n},{60 + n % 9},male\n" for n in range(1, 40))
    sent = visitor.submit(f"{HOME}/enroll", f"patient,age,weight,sex\n{rows}P99,50,7000,male\n")
    assert re.search(r'<td class="warn">7000\s*<small>Check: ', sent.text)
    assert sent.text.index("P99") < sent.text.index(">P1")
    again = visitor.submit(f"{HOME}/enroll", draft=hidden(sent, "draft"), last_row="4")
    assert "3 subjects read" in words(again)
    for junk in (b"", b"\0\xff" * 50):
        assert visitor.submit(f"{HOME}/enroll", junk).status_code == 422


def test_a_waiting_job_says_so_and_that_no_worker_runs(idle_site, tmp_path, request):
    Trial.create(idle_site.user("lead"))
    if not idle_site.service.database.embedded:
        redis = Redis(tmp_path)
        request.addfinalizer(redis.server.kill)
        idle_site.service.settings = replace(idle_site.settings, broker_url=redis.url)
    visitor = Visitor(idle_site, "lead")
    waiting = words(visitor.submit(f"{HOME}/enroll/check", draft=draft_of(visitor), sure="yes"))
    for page in (waiting, visitor.page(HOME)):
        assert "waiting to finish" in page
        assert "No worker is running" in page


def test_every_action_has_a_sentence():
    assert sentences.OPENINGS.keys() == set(Action)


def test_the_log_is_told_and_filtered(site, staff):
    staff.enroll(1, 4)
    change = {"id": "P1", "reason": "Misread {age}", "covariates": {"age": 50}, "site": "North"}
    ok(staff.coordinator.post("/corrections", json=change))
    ok(staff.pharmacist.get("/cohorts/1"))
    staff.coordinator.post("/close")
    auditor, today = Visitor(site, "auditor"), clock.now().date()
    told = auditor.page(f"{HOME}/audit?since={today.replace(day=1)}&until={today}")
    for sentence in (
        "coordinator enrolled cohort 1, of 4 subjects.",
        "to 50; site from South to North. Reason: “Misread {age}”",
        "pharmacist saw the arms of cohort 1.",
        "coordinator was refused permission to manage members and the lifecycle.",
        "investigator changed the roles of monitor from none to monitor.",
    ):
        assert sentence in told
    for query, count in {
        "actor=Coordinator": "3 events",
        "actor=coordinator&topic=Enrollment": "1 event,",
        "actor=%25": "0 events",
        "until=2001-01-01": "0 events",
        "since=2999-01-01": "0 events",
    }.items():
        assert count in auditor.page(f"{HOME}/audit?{query}")


def test_a_site_sees_only_its_own_subjects_and_a_sight_of_arms_is_logged(plain_site):
    staff = Staff(plain_site)
    staff.join("north", "coordinator", sites=["North"])
    staff.enroll(1, 4)
    ok(staff.coordinator.post("/corrections", json={"id": "P1", "reason": "x", "withdrawn": True}))
    north = Visitor(plain_site, "north")
    for page in ("subjects", "cohorts/1", "assignments", "report.html"):
        assert not re.search(r"\bP[13]\b", north.page(f"{HOME}/{page}"))
    assert "Randomized: 2 subjects" in north.page(f"{HOME}/report.html")
    assert north.get(f"{HOME}/subject?id=P1").status_code == 404
    monitor = Visitor(plain_site, "monitor")
    for page, sights in {"": 0, "/balance": 1, "/balance/1": 1, "/report.html": 1}.items():
        before = len(staff.actions())
        monitor.page(HOME + page)
        assert staff.actions()[before:] == [("monitor", "arms.disclosed")] * sights


def test_changes_to_the_waiting_list(plain_site):
    rule = {"cohort_size": 9, "urgent": True}
    trial = Trial.create(plain_site.user("lead"), waiting_list=rule)
    visitor = Visitor(plain_site, "lead")
    for n in (1, 2, 3):
        cells = {"cell-1-0": f"W{n}", "cell-1-1": "50", "cell-1-3": "male"}
        draft = hidden(visitor.submit(f"{HOME}/waiting", **cells), "draft")
        for _ in range(2):
            visitor.submit(f"{HOME}/waiting/check", draft=draft, sure="yes")
    edit = {"value-0": "51", "was-0": "50"}
    visitor.submit(f"{HOME}/waiting/1/correct", id="W1", reason="Misread", **edit)
    visitor.submit(f"{HOME}/waiting/2/remove", id="W2", why="Declined")
    visitor.submit(f"{HOME}/waiting/3/urgent", id="W3", urgency="Surgery", sure="yes")
    visitor.submit(f"{HOME}/waiting/cut", why="Last one", sure="yes")
    found = ok(trial.get("/subjects"))["subjects"]
    assert [(s["id"], s["covariates"]["age"]) for s in found] == [("W3", 50), ("W1", 51)]
    assert "lead took W2 off the waiting list" in visitor.page(f"{HOME}/audit")


@pytest.mark.parametrize(
    "path",
    [
        "/nowhere",
        "/trials/%00",
        f"{HOME}/cohorts/{10**30}",
        f"{HOME}/subjects?search=%00",
        f"{HOME}/audit?since=yesterday",
        f"{HOME}/enroll/check?draft=1",
        "/planning?effect=nan&sd=x",
        "/planning?effect=1&sd=1&n=1e400",
    ],
)
def test_a_bad_address_gets_a_page_that_says_so(plain_site, path):
    Trial.create(plain_site.user("lead"))
    response = Visitor(plain_site, "lead").get(path)
    assert response.status_code in (404, 422)
    assert response.text.startswith("<!doctype")


def test_an_export_of_everyone_so_far_takes_one_press(plain_site):
    Trial.create(plain_site.user("lead"))
    visitor = Visitor(plain_site, "lead")
    visitor.submit(f"{HOME}/enroll/check", draft=draft_of(visitor), sure="yes")
    sent = visitor.submit(f"{HOME}/enroll", f"{FILE}P9,40,70,male,x\n")
    assert "lists 8 subjects who are already enrolled, and 1 more" in words(sent)
    assert "skip_enrolled" not in words(sent)
    again = visitor.submit(f"{HOME}/enroll", draft=hidden(sent, "draft"), skip_enrolled="True")
    assert "Enroll 1 subject" in words(again)


def test_a_misspelling_is_told_once_and_an_amendment_accepts_it(plain_site):
    Trial.create(plain_site.user("lead"))
    visitor, file = Visitor(plain_site, "lead"), FILE.replace("male", "mann")
    told = words(visitor.submit(f"{HOME}/enroll", f"{file}Total,1,1,male,x\n"))
    assert "rows 2 to 9, sex: Unknown level" in told
    assert "with the “Last row” option" in told
    wanted = {"spelling_of": "2-1", "spelling": "mann", "alias_of": "age", "alias": "alter"}
    draft = hidden(visitor.submit(f"{HOME}/design/amend", reason="German", **wanted), "draft")
    visitor.submit(f"{HOME}/design/amend/check", draft=draft, sure="yes")
    assert "P1 31 61 male" in words(visitor.submit(f"{HOME}/enroll", file.replace("age", "alter")))


def test_a_site_sees_who_lacks_an_outcome(plain_site):
    staff = Staff(plain_site, outcomes=[{"name": "ill", "type": "binary"}])
    staff.join("north", "coordinator", sites=["North"])
    staff.enroll(1, 6)
    north = Visitor(plain_site, "north")
    assert "Must be 0 or 1" in words(north.submit(f"{HOME}/outcomes", "patient,ill\nP2,1_no\n"))
    north.confirm_outcomes(north.submit(f"{HOME}/outcomes", "patient,ill\nP2,1_yes\n"))
    assert "ill yes" in north.page(f"{HOME}/subject?id=P2")
    assert re.findall(r"\bP\d", north.page(f"{HOME}/outcomes/missing")) == ["P4", "P6"]
    book = openpyxl.load_workbook(
        io.BytesIO(north.get(f"{HOME}/outcomes/missing?format=xlsx").content)
    )
    book.active["B3"] = "no"
    book.save(filled := io.BytesIO())
    north.confirm_outcomes(north.submit(f"{HOME}/outcomes", filled.getvalue()))
    assert re.findall(r"\bP\d", north.page(f"{HOME}/outcomes/missing")) == ["P4"]
