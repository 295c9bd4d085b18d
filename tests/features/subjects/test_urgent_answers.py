"""An emergency gets its answer whatever else is stuck, and is recorded all the same.

Nothing here is timed. Each test keeps its fault in place until the answer has come.
"""

import shutil
import threading
from concurrent.futures import ThreadPoolExecutor, as_completed
from contextlib import ExitStack, contextmanager
from datetime import timedelta

import anyio.to_thread
import pytest
from fastapi.testclient import TestClient
from sqlalchemy import event, text

from rerand import files
from rerand.core import deferred_events, writer_queue
from rerand.core.access import service_transaction
from rerand.core.checkpoint_folder import TrialFolder
from rerand.db.tables.audit import Log
from rerand.features.accounts import passwords
from rerand.features.subjects import backlog, urgent_events
from rerand.verify import verify_bundle
from tests.support import bundles, data
from tests.support.api import Trial, ok, problem
from tests.support.console import HOME, PASSWORD, Visitor, words
from tests.support.many_arms import DOSE_FINDING
from tests.support.servers import wait_until
from tests.support.site import Site
from tests.support.staff import Staff, subjects
from tests.support.working import work_off

REASON = "Anaphylaxis"


def enrolled(site, **design):
    staff = Staff(site, **design)
    ok(staff.coordinator.send_cohort(subjects(1, 6), wait=0), 202)
    work_off(site)
    staff.codes = {s["id"]: s["code"] for s in ok(staff.auditor.get("/cohorts/1"))["assignments"]}
    staff.truth = staff.arms(1)
    return staff


@pytest.fixture
def staff(idle_site):
    return enrolled(idle_site)


@pytest.fixture
def plain(tmp_path):
    """On SQLite, with nothing running in the background."""
    site = Site(tmp_path / "home")
    yield enrolled(site)
    site.close()


@contextmanager
def locked(site):
    """As by a process that froze in the middle of a write to the trial."""
    with service_transaction(site.service, 1, write=True) as work:
        work.session.get_one(Log, "study", with_for_update=True)
        yield work


def emergency(trial, label, **options):
    return trial.post("/emergencies", json={"id": label, "reason": REASON}, **options)


def logged(staff, action):
    return [event for event in staff.monitor.events() if event["action"] == action]


def no_disk(*_, **__):
    raise OSError(28, "No space left on device")


def test_it_is_answered_under_a_held_lock_and_entered_once(staff, tmp_path, monkeypatch):
    monkeypatch.setattr(urgent_events, "_LATE_AFTER", timedelta(0))
    site = staff.site
    with locked(site):
        for _ in range(2):
            seen = emergency(staff.coordinator, "P1", headers={"Idempotency-Key": "k"})
            assert ok(seen, 201)["arm"] == staff.truth["P1"]
        assert ok(staff.pharmacist.get(f"/codes/{staff.codes['P2']}"))["arm"] == staff.truth["P2"]
        assert "rerand_deferred_events 3.0" in staff.auditor.client.get("/metrics").text
        kept = b"".join(path.read_bytes() for path in site.service.deferred.folder.iterdir())
        assert not any(word.encode() in kept for word in (REASON, "coordinator", "study"))

    # Another process enters them, as after a crash.
    other = Site(site.settings.home, site.settings.database_url)
    backlog.enter_deferred(other.service)
    other.close()
    assert site.service.deferred.waiting() == {}
    (unblinded,) = logged(staff, "subject.unblinded")
    assert unblinded["actor"] == "coordinator"
    assert unblinded["data"]["happened_at"] < unblinded["time"]
    assert "pharmacist" in [event["actor"] for event in logged(staff, "arms.disclosed")]
    assert "entered the log later" in str(verify_bundle(staff.monitor.export(tmp_path)).notes)


@pytest.mark.long
def test_each_of_three_arms_is_shown_and_recorded_on_every_path(idle_site, tmp_path):
    staff = enrolled(idle_site, **DOSE_FINDING)
    subject_in = {arm: label for label, arm in staff.truth.items()}
    assert len(subject_in) == 3
    with locked(idle_site):
        for arm, label in subject_in.items():
            assert ok(emergency(staff.coordinator, label), 201)["arm"] == arm
            assert ok(staff.pharmacist.get(f"/codes/{staff.codes[label]}"))["arm"] == arm
    backlog.enter_deferred(idle_site.service)
    assert idle_site.service.deferred.waiting() == {}

    staff.coordinator.client.put("/v1/me/password", json={"password": PASSWORD})
    stranger = Visitor(idle_site)
    credentials = {"name": "coordinator", "password": PASSWORD}
    for arm, label in subject_in.items():
        page = stranger.submit("/emergency", **credentials, id=label, reason=REASON, sure="yes")
        assert f"is allocated to {arm}" in words(page)

    slips = ok(staff.pharmacist.get("/code-break-list"))["subjects"]
    assert {slip["id"]: slip["arm"] for slip in slips} == staff.truth
    shown = [event["payloads"]["arm"]["body"] for event in logged(staff, "subject.unblinded")]
    assert sorted(body["arm"] for body in shown) == [0, 0, 1, 1, 2, 2]
    verify_bundle(staff.monitor.export(tmp_path))


def test_a_crash_between_entering_and_tidying_up_enters_nothing_twice(plain, tmp_path):
    folder = plain.site.service.deferred.folder
    with locked(plain.site):
        ok(emergency(plain.coordinator, "P1"), 201)
    shutil.copytree(folder, tmp_path / "kept")
    assert ok(plain.auditor.get())["emergencies"] == 1  # the next request finds it entered
    shutil.copytree(tmp_path / "kept", folder, dirs_exist_ok=True)
    assert len(logged(plain, "subject.unblinded")) == 1


def test_the_server_enters_it_by_itself(plain):
    with plain.site.running_jobs():
        with locked(plain.site):
            ok(emergency(plain.coordinator, "P1"), 201)
        wait_until(lambda: plain.site.sql("SELECT 1 FROM emergencies"), "the event")


def test_it_still_verifies_if_the_asker_was_removed_meanwhile(plain, tmp_path):
    with locked(plain.site):
        ok(emergency(plain.coordinator, "P1"), 201)
    plain.site.service.deferred.trials.clear()  # as if another server had deferred it
    ok(plain.set_member("coordinator"))
    assert "entered the log late" in str(verify_bundle(plain.auditor.export(tmp_path)).notes)


def test_nobody_can_add_an_event_through_the_folder(plain):
    with locked(plain.site):
        ok(emergency(plain.coordinator, "P1"), 201)
    (path,) = plain.site.service.deferred.folder.glob("*.event")
    content = path.read_bytes()
    path.write_bytes(content[:-1] + bytes([content[-1] ^ 1]))
    assert logged(plain, "subject.unblinded") == []
    assert "rerand_deferred_events 1.0" in plain.auditor.client.get("/metrics").text


def test_spare_files_take_it_and_the_last_are_for_emergencies(plain, monkeypatch):
    monkeypatch.setattr(deferred_events, "SPARES", 2)
    monkeypatch.setattr(deferred_events, "EMERGENCY_SPARES", 1)
    service, look_up = plain.site.service, f"/codes/{plain.codes['P2']}"
    service.deferred.make_spares()
    with locked(plain.site), monkeypatch.context() as patch:
        patch.setattr(files, "replacing", no_disk)
        ok(plain.pharmacist.get(look_up))
        assert "code-break list" in problem(plain.pharmacist.get(look_up), 503)["detail"]
        ok(emergency(plain.coordinator, "P1"), 201)
        assert service.deferred.unwritten == []
        ok(emergency(plain.coordinator, "P3"), 201)  # with nowhere left, it is still answered
        assert "only in memory" in plain.auditor.client.get("/health/ready").text
    ids = [e["payloads"]["emergency"]["body"]["id"] for e in logged(plain, "subject.unblinded")]
    assert (ids, service.deferred.unwritten) == (["P1", "P3"], [])


def test_it_needs_none_of_the_ordinary_threads_or_connections(staff):
    release = threading.Event()
    visitor = Visitor(staff.site, "coordinator")
    with TestClient(staff.site.app) as client, ExitStack() as stack:
        stack.callback(release.set)
        limiter = client.portal.call(anyio.to_thread.current_default_thread_limiter)
        for _ in range(int(limiter.total_tokens)):
            client.portal.start_task_soon(anyio.to_thread.run_sync, release.wait)
        wait_until(lambda: limiter.available_tokens == 0, "every thread to be taken")
        for _ in range(30):
            stack.enter_context(staff.site.service.database.engine.connect())

        client.headers.update(staff.coordinator.client.headers)
        assert ok(emergency(Trial(client), "P1"), 201)["arm"] == staff.truth["P1"]
        client.cookies.update(visitor.cookies)
        form = {"csrf": visitor.csrf, "id": "P2", "reason": REASON, "sure": "yes"}
        page = client.post(f"{HOME}/emergency", data=form)
        assert f"allocated to {staff.truth['P2']}" in words(page)


def test_a_checkpoint_folder_that_hangs_holds_up_no_emergency(plain, monkeypatch):
    release = threading.Event()
    monkeypatch.setattr(TrialFolder, "keep", lambda *_: release.wait())
    try:
        ok(emergency(plain.coordinator, "P1"), 201)
    finally:
        release.set()


def test_a_large_write_on_sqlite_does_not_shut_out_readers(plain):
    with locked(plain.site) as work:
        work.session.execute(text("CREATE TABLE ballast AS SELECT randomblob(20000000)"))
        ok(emergency(plain.coordinator, "P1"), 201)
        work.session.execute(text("DROP TABLE ballast"))


def test_a_stuck_trial_ties_up_few_threads(postgres, migrated_postgres, tmp_path, monkeypatch):
    monkeypatch.setattr(writer_queue, "STUCK_SECONDS", 0.2)
    site = Site(tmp_path / "home", postgres.new_database(copy_of=migrated_postgres))
    stuck = Trial.create(site.user("investigator"))
    other = Trial.create(stuck.client, name="other")
    with ThreadPoolExecutor(40) as pool:
        with locked(site):
            sent = [pool.submit(stuck.send_cohort, data.subjects(n, 1), wait=0) for n in range(40)]
            answers = as_completed(sent)
            for _ in range(40 - 1 - writer_queue.MOST_WAITING):
                refused = next(answers).result()
                assert (refused.status_code, refused.headers["Retry-After"]) == (503, "2")
            ok(other.send_cohort(data.subjects(1, 4), wait=0), 202)
        assert {answer.result().status_code for answer in answers} <= {202, 503}
    site.close()


@pytest.mark.long
def test_those_who_wait_share_one_query_and_stop_when_they_hang_up(plain):
    ok(plain.coordinator.send_cohort(subjects(7, 2), wait=0), 202)
    statements = []
    engine = plain.site.service.database.engine
    event.listen(engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    headers = [(b"authorization", plain.coordinator.client.headers["Authorization"].encode())]
    scope = {"type": "http", "method": "GET", "path": "/v1/trials/study/cohorts/2"}
    scope |= {"query_string": b"wait=60", "headers": headers, "client": None}

    def count(fragment):
        return sum(fragment in statement for statement in statements)

    async def crowd():
        hang_up = anyio.Event()

        async def receive():
            if not hang_up.is_set():
                await hang_up.wait()
            return {"type": "http.disconnect"}

        async def send(_):
            pass

        with anyio.fail_after(50):
            async with anyio.create_task_group() as group:
                for _ in range(20):
                    group.start_soon(plain.site.app, dict(scope), receive, send)
                while count("sum(jobs.id)") < 40:
                    await anyio.sleep(0.05)
                hang_up.set()

    anyio.run(crowd)
    assert count("FROM cohorts JOIN jobs") <= 2 * 20


def test_the_console_answers_when_nothing_can_be_stored(plain):
    site = plain.site
    plain.coordinator.client.put("/v1/me/password", json={"password": PASSWORD})
    signed_in, pharmacist = Visitor(site, "coordinator"), Visitor(site, "pharmacist")
    signed_out = Visitor(site)
    site.sql("UPDATE sign_ins SET seen_at = datetime('now', '-5 minutes')")
    form = {"reason": REASON, "sure": "yes", "name": "coordinator"}
    with locked(site):
        assert "Emergency unblinding" in signed_in.page(HOME)
        page = signed_in.submit(f"{HOME}/emergency", id="P1", **form)
        assert f"allocated to {plain.truth['P1']}" in words(page)
        assert plain.truth["P3"] in pharmacist.page(f"{HOME}/lookup?code={plain.codes['P3']}")
        page = signed_out.submit("/emergency", id="P2", password=PASSWORD, **form)
        assert f"study is allocated to {plain.truth['P2']}" in words(page)
        for _ in range(passwords.WRONG_PASSWORDS):
            assert signed_out.submit("/emergency", id="P4", password="x", **form).status_code == 403
        assert (
            signed_out.submit("/emergency", id="P4", password=PASSWORD, **form).status_code == 429
        )
    assert len(logged(plain, "subject.unblinded")) == 2


def test_without_signing_in_only_their_own_trials_and_rights_count(plain):
    site = plain.site
    for role in ("investigator", "statistician"):
        plain[role].client.put("/v1/me/password", json={"password": PASSWORD})
    visitor = Visitor(site)

    def ask(name, password=PASSWORD, **more):
        form = {"id": "P1", "reason": REASON, "sure": "yes", "password": password}
        return visitor.submit("/emergency", name=name, **form | more)

    assert ask("statistician").status_code == 403
    ok(plain.investigator.post("/practice", json={}), 201)
    assert "allocated to" in words(ask("investigator"))
    Trial.create(plain.investigator.client, name="second", blinded=True)
    assert "second, study, study-practice" in words(ask("investigator"))
    assert "allocated to" in words(ask("investigator", trial="Study"))
    for _ in range(passwords.WRONG_PASSWORDS):
        assert ask("investigator", "wrong").status_code == 403
    signing_in = visitor.submit("/sign-in", name="investigator", password=PASSWORD)
    assert signing_in.status_code == 429


def test_the_same_key_for_another_subject_is_answered_and_recorded(plain):
    for label in ("P1", "P1", "P2"):
        seen = ok(emergency(plain.coordinator, label, headers={"Idempotency-Key": "k"}), 201)
        assert seen["arm"] == plain.truth[label]
    assert len(logged(plain, "subject.unblinded")) == 2


def test_a_read_only_postgresql_answers_and_is_not_ready(postgres, migrated_postgres, tmp_path):
    url = postgres.new_database(copy_of=migrated_postgres)
    staff = enrolled(Site(tmp_path / "home", url))

    def make_read_only(setting):
        name = url.rpartition("/")[2]
        postgres.execute(f"ALTER DATABASE {name} SET default_transaction_read_only = {setting}")
        staff.site.close()

    make_read_only("on")
    assert ok(emergency(staff.coordinator, "P1"), 201)["arm"] == staff.truth["P1"]
    assert "read-only" in ok(staff.auditor.client.get("/health/ready"), 503)["checks"]["disk"]
    make_read_only("off")
    assert bundles.find(staff.auditor.events(), "subject.unblinded")["actor"] == "coordinator"
    staff.site.close()


def test_the_metrics_answer_while_the_database_is_down(postgres, migrated_postgres, tmp_path):
    url = postgres.new_database(copy_of=migrated_postgres)
    site = Site(tmp_path / "home", url)
    scraper = site.user("prometheus")
    assert "rerand_database_up 1.0" in scraper.get("/metrics").text
    postgres.drop_database(url)
    for client, sees_requests in ((scraper, True), (site.client("rerand_unknown"), False)):
        answer = client.get("/metrics")
        assert (answer.status_code, "rerand_database_up 0.0" in answer.text) == (200, True)
        assert ("rerand_request_seconds" in answer.text) == sees_requests
    problem(site.client().get("/metrics"), 401)
    site.close()
