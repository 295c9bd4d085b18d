"""The pages for a restore and for notices."""

import socket
from dataclasses import replace

import pytest

from rerand.features.recovery import operator
from tests.support.api import Trial, ok
from tests.support.console import HOME, Visitor, hidden, words
from tests.support.site import Site
from tests.support.working import work_off

HEADER = "patient,age,weight,sex\n"


def rows(first):
    return "".join(f"P{n},{30 + n},{60 + n % 5},male\n" for n in range(first, first + 6))


@pytest.mark.long
def test_lost_cohorts_come_back_with_their_arms(tmp_path):
    site, backup = Site(tmp_path / "home"), tmp_path / "backup"
    trial, visitor = Trial.create(site.user("lead")), Visitor(site, "lead")
    token = trial.client.headers["Authorization"].split()[1]
    operator.back_up(site.service.database, backup)
    for first in (1, 7, 13):
        if first == 7:
            ok(trial.post("/amendments", json={"reason": "More", "planned_size": 200}))
        draft = hidden(visitor.submit(f"{HOME}/enroll", HEADER + rows(first)), "draft")
        visitor.submit(f"{HOME}/enroll/check", draft=draft, sure="yes")
        work_off(site)
    pages = ("assignments", "cohorts/1/receipt.json", "cohorts/saved.jsonl")
    arms, receipt, saved = (visitor.get(f"{HOME}/{page}").content for page in pages)
    site.close()
    operator.restore(site.settings, backup)

    visitor = Visitor(site := Site(tmp_path / "home"), "lead")
    assert "Account for the restore" in visitor.page(HOME)

    def bring(way, **files):
        sent = {name: ("file", data) for name, data in files.items()}
        return words(
            visitor.post(f"{HOME}/recovery/{way}", data={"csrf": visitor.csrf}, files=sent)
        )

    assert "not the subjects of cohort 1" in bring("cohort", file=HEADER + rows(2), receipt=receipt)
    assert "not a cohort's receipt" in bring("cohort", file=HEADER + rows(1), receipt=saved)
    assert "now has 1 cohort " in bring("cohort", file=HEADER + rows(1), receipt=receipt)
    finish = {"cohorts": "3", "reason": "Asked every site", "sure": "yes"}
    assert visitor.submit(f"{HOME}/recovery", **finish).status_code == 409
    for junk in (b"", b"[1]", receipt, saved[:-9]):
        assert "not a file of saved cohorts" in bring("saved", saved=junk)
    for _ in range(2):
        assert "now has 3 cohorts" in bring("saved", saved=saved)
    work_off(site)
    assert "Enroll the next cohort" in words(visitor.submit(f"{HOME}/recovery", **finish))
    assert visitor.get(f"{HOME}/assignments").content == arms

    visitor.submit(f"{HOME}/finish/close", sure="yes")
    operator.pause_all(site.service.database)
    assert "Account for the restore" in visitor.page(HOME)
    refused = words(visitor.submit(f"{HOME}/finish/lock", sure="yes"))
    assert ("cannot lock" in refused, "rerand recover" in refused) == (True, False)
    page = visitor.get(f"{HOME}/recovery")
    visitor.submit(f"{HOME}/recovery", **finish | {"cohorts": hidden(page, "cohorts")})
    assert not ok(Trial(site.client(token)).get())["restored"]
    site.close()


def test_recipients_are_added_tested_and_removed(idle_site, request):
    """Nothing is sent, since this site runs no jobs."""
    trial, page = Trial.create(idle_site.user("lead")), f"{HOME}/notices"
    visitor, service = Visitor(idle_site, "lead"), idle_site.service
    assert "sends no email" in visitor.page(page)
    request.addfinalizer((own := socket.create_server(("127.0.0.1", 0))).close)
    host = f"http://127.0.0.1:{own.getsockname()[1]}"
    service.settings = replace(service.settings, webhook_hosts=(host,))
    added = visitor.submit(page, url=f"{host}/in", events=["job.failed"])
    assert "whsec_" in words(added)
    assert "whsec_" not in visitor.page(page)
    assert [r["events"] for r in ok(trial.get("/recipients"))] == [["job.failed"]]
    assert "Not an address" in words(visitor.submit(page, email="x", events=["job.failed"]))
    assert "A test 1 To be sent" in words(visitor.submit(f"{page}/1/test"))
    assert "A test 1 Cancelled" in words(visitor.submit(f"{page}/1/remove"))
