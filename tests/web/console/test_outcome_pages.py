"""Outcomes are checked on a page of their own before they are recorded."""

import pytest

from tests.support.api import ok
from tests.support.console import HOME, Visitor, hidden, words
from tests.support.staff import Staff


@pytest.fixture
def staff(plain_site):
    staff = Staff(plain_site)
    staff.enroll(1, 6)
    return staff


@pytest.fixture
def coordinator(staff):
    return Visitor(staff.site, "coordinator")


def recordings(staff):
    events = [e for e in staff.auditor.events() if e["action"] == "outcomes.recorded"]
    return [event["payloads"]["outcomes"]["body"]["subjects"] for event in events]


def record(staff, label, **outcomes):
    body = {"subjects": [{"id": label, "outcomes": outcomes}]}
    ok(staff.investigator.post("/outcomes", json=body))


def test_a_file_is_recorded_once_and_only_when_confirmed(staff, coordinator):
    text = "patient,score,cured\nP1,120,1\nP2,999,0\nP3,118,1\nP4,131,\n"
    preview = coordinator.submit(f"{HOME}/outcomes", text)
    for shown in (
        "7 new values",
        "with 2 events",
        "missing: P4, P5, P6",
        "row 3, score: This looks",
    ):
        assert shown in words(preview)
    assert "Tick the box" in words(coordinator.confirm_outcomes(preview, sure=""))
    assert recordings(staff) == []
    for _ in range(2):
        assert "The outcomes are recorded" in words(coordinator.confirm_outcomes(preview))
    assert "The outcomes are recorded" in coordinator.page(str(preview.url))
    assert len(recordings(staff)) == 1


def test_a_typed_change_takes_a_reason_and_a_blank_takes_nothing_back(staff, coordinator):
    record(staff, "P1", score=3.5, cured=1)
    preview = coordinator.submit(f"{HOME}/outcomes/typed", **{"cell-1-0": "P1", "cell-1-2": "no"})
    assert "P1 cured yes no" in words(preview)
    assert "give a reason" in words(coordinator.confirm_outcomes(preview))
    coordinator.confirm_outcomes(preview, reason="Relapsed")
    assert recordings(staff)[-1] == [{"id": "P1", "outcomes": {"cured": 0}, "was": {"cured": 1}}]


def test_what_was_recorded_meanwhile_is_shown_before_it_is_replaced(staff, coordinator):
    record(staff, "P1", score=1)
    preview = coordinator.submit(f"{HOME}/outcomes", "patient,score\nP1,2\nP2,3\n")
    record(staff, "P2", score=4)
    again = coordinator.confirm_outcomes(preview, reason="Read again")
    assert (again.status_code, len(recordings(staff))) == (409, 2)
    assert "P2 score 4 3" in words(again)
    coordinator.confirm_outcomes(again, reason="Read again")
    assert len(recordings(staff)) == 3


def test_a_fault_keeps_what_was_sent(coordinator):
    typed = coordinator.submit(f"{HOME}/outcomes/typed", **{"cell-1-0": "P1", "cell-1-1": "high"})
    assert (typed.status_code, 'value="high"' in typed.text) == (422, True)
    refused = coordinator.submit(f"{HOME}/outcomes", 'patient,score\nP1,"1,234"\n')
    assert refused.status_code == 422
    settled = coordinator.submit(
        f"{HOME}/outcomes", draft=hidden(refused, "draft"), decimal="comma"
    )
    assert "P1 1.234" in words(settled)
