"""Two trials that differ only in their seed must look the same to every blinded role."""

import contextlib
import io
import re
import sqlite3
import zipfile

import pytest

from tests.support import data
from tests.support.api import ok
from tests.support.many_arms import DOSES_IN_STRATA, closing
from tests.support.receivers import Mailbox, Receiver, allow, readable
from tests.support.servers import wait_until
from tests.support.site import Site
from tests.support.staff import BLINDED_ROLES, Staff, subjects

RANDOM = [
    r"[0-9a-f]{64,128}",
    r"\b[B-Z]{4}-[B-Z]{4}\b",
    r"\d{4}-\d\d-\d\d[T ][\d:.]+Z?",
    r"127\.0\.0\.1:\d+",
]


def masked(response):
    text = response.text
    if response.content.startswith(b"PK"):
        with zipfile.ZipFile(io.BytesIO(response.content)) as archive:
            text = "".join(f"{n}\n{archive.read(n).decode('latin-1')}" for n in archive.namelist())
    if response.url.path == "/metrics":  # of timings, only which series exist
        text = re.sub(r"^(\w+seconds.*) \S+$", r"\1", text, flags=re.M)
    return response.status_code, re.sub("|".join(RANDOM), "*", text)


def look_around(staff, roles):
    paths = [path for method, path in staff.site.operations() if method == "GET"]
    paths += ["/v1/trials/{name}/audit?format=csv", "/v1/trials/{name}/cohorts/3"]
    paths += ["/v1/trials/{name}/audit?format=text"]
    paths += ["/v1/trials/{name}/waiting?state=all", "/v1/trials/{name}/recovery/cohorts/6"]
    paths = [re.sub(r"{\w+}", "1", path.replace("{name}", "study")) for path in paths]
    return [(role, path, masked(staff[role].client.get(path))) for role in roles for path in paths]


def change(staff, closure):
    """The waiting list, a pause, amendments with their effects, and a practice copy."""
    lead, site, why = staff.investigator, staff.coordinator, {"reason": "As the protocol says"}
    first, second, third, *rest = subjects(20, 9)
    steps = [
        (lead, "/amendments", why | {"waiting_list": {"cohort_size": 4, "urgent": True}}),
        *((site, "/subjects", subject) for subject in (first, second, third)),
        (site, "/waiting/corrections", why | {"id": first["id"], "covariates": {"age": 50}}),
        (site, "/waiting/removals", why | {"id": second["id"]}),
        (site, "/waiting/urgent", why | {"id": third["id"]}),
        (lead, "/pause", why | {"site": "South"}),
        (lead, "/resume", why | {"site": "South"}),
        (lead, "/amendments?dry_run=true", {"planned_size": 40, "remaining_budget": 90}),
        (lead, "/amendments", why | {"planned_size": 40, "add_levels": {"sex": ["other"]}}),
        (lead, "/amendments?dry_run=true", closure or {"ceiling": 90}),
        (lead, "/amendments", closure or why | {"ceiling": 90}),
        *((site, "/subjects", subject) for subject in rest[:-1]),
        (site, "/subjects", rest[-1] | {"urgent": True}),
        (lead, "/waiting/cut", why),
        (lead, "/practice", {}),
    ]
    told = [
        masked(who.post(f"{path}{'&' if '?' in path else '?'}wait=60", json=body))
        for who, path, body in steps
    ]
    assert {status for status, _ in told} <= {200, 201}, told
    return told


def record_outcomes(staff):
    """In two parts that overlap, so that the second has changes and warnings."""
    second = data.outcomes(6, 5)
    second[0]["outcomes"]["score"] = 999
    told = [
        masked(staff.coordinator.post(path, json={"subjects": part, "reason": "Read again"}))
        for part in (data.outcomes(1, 7), second)
        for path in ("/outcomes?dry_run=true", "/outcomes")
    ]
    assert {status for status, _ in told} == {200}, told
    return told


def notices(staff, receiver, mailbox):
    wait_until(lambda: '"pending"' not in staff.investigator.get("/notices").text, "the notices")
    texts = [call.body.decode() for call in receiver.calls] + list(map(readable, mailbox.messages))
    assert len(texts) == 2 * (4 + 7)
    return sorted(re.sub("|".join(RANDOM), "*", text) for text in texts)


def play(staff, roles, receiver, mailbox, closure):
    """Everything that these roles are told, from the first cohort to the eve of unblinding."""
    told = [masked(staff.coordinator.send_cohort(subjects(*c))) for c in ((1, 9), (10, 1), (11, 2))]
    told.append(masked(staff.coordinator.send_cohort(subjects(12, 3))))
    ok(staff.investigator.post("/recipients", json={"url": receiver.url}))
    ok(staff.investigator.post("/recipients", json={"email": "safety@example.org"}))
    told += change(staff, closure)
    told += record_outcomes(staff)
    move = {"id": "P2", "reason": "Moved", "site": "South"}
    told.append(masked(staff.coordinator.post("/corrections", json=move)))
    withdrawal = {"id": "P3", "reason": "Moved away", "withdrawn": True}
    told.append(masked(staff.coordinator.post("/corrections", json=withdrawal)))
    requester = staff.join("requester", "coordinator")
    for label in ("P1", "P2", "P4", "P5", "P6", "P7", "P11"):
        staff.unblind_and_wait(requester, label)
    ok(staff.pharmacist.get("/cohorts/1"))
    told += notices(staff, receiver, mailbox)
    told += look_around(staff, roles)
    staff.lock()
    told.append(masked(staff.investigator.post("/unblind")))
    return told + look_around(staff, roles)


def count_in_first_arm(file):
    with contextlib.closing(sqlite3.connect(file)) as database:
        return database.execute("SELECT count(*) FROM assignments WHERE arm = 0").fetchone()


@pytest.fixture
def told(tmp_path, monkeypatch):
    def with_seed(number, roles, closure=None, **design):
        site = Site(tmp_path / f"{number}-{roles[0]}")
        with monkeypatch.context() as patch:
            patch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(number))
            staff = Staff(site, **design)
        with Receiver() as receiver, Mailbox() as mailbox:
            allow(site, receiver, mailbox)
            with site.running_jobs():
                found = play(staff, roles, receiver, mailbox, closure)
        site.close()
        return found

    return with_seed


@pytest.mark.long
def test_blinded_roles_are_told_the_same_whatever_the_seed(told):
    first = told(1, BLINDED_ROLES)
    for ours, theirs in zip(first, told(2, BLINDED_ROLES), strict=True):
        assert ours == theirs


@pytest.mark.long
def test_that_holds_with_three_arms_in_four_slots_of_which_one_closes(told, tmp_path):
    roles = ["investigator"]  # They may see all that any blinded role may.
    first = told(1, roles, closing("low"), **DOSES_IN_STRATA)
    second = told(4, roles, closing("low"), **DOSES_IN_STRATA)
    assert "The arm low is closed" in str(first)
    # Otherwise an answer that gave this count away would pass.
    assert len({count_in_first_arm(file) for file in tmp_path.glob("*/rerand.db")}) == 2
    for ours, theirs in zip(first, second, strict=True):
        assert ours == theirs


@pytest.mark.long
def test_the_comparison_does_see_what_a_monitor_is_told(told):
    assert told(1, ["monitor"]) != told(2, ["monitor"])
