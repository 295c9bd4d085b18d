import logging
from concurrent.futures import ThreadPoolExecutor

import pytest

from rerand.logs import JsonFormatter
from rerand.runner import running
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok


@pytest.fixture
def waiting(idle_site):
    """Two cohorts, whose jobs are 1 and 2."""
    trial = Trial.create(idle_site.user("investigator"))
    for first in (1, 13):
        response = trial.send_cohort(data.subjects(first, 12), wait=0)
        assert ok(response, 202)["assignments"] == []
    assert response.headers["Location"] == "/v1/trials/study/cohorts/2"
    return trial


def statuses(trial):
    return [cohort["status"] for cohort in ok(trial.get("/cohorts"))]


def release(site):
    site.sql("UPDATE jobs SET held_until = NULL, held_by = NULL")


def test_a_cohort_waits_for_the_one_before(idle_site, waiting):
    for job, expected in ((2, "pending pending"), (1, "done pending"), (2, "done done")):
        running.run_job(idle_site.service, job)
        assert statuses(waiting) == expected.split()


def test_two_workers_on_one_job_store_one_result(idle_site, waiting, monkeypatch):
    allocate = running.HANDLERS["allocate"]

    def overtaken(service, job):
        store = allocate(service, job)
        monkeypatch.undo()
        release(idle_site)
        running.run_job(service, job.id)
        return store

    monkeypatch.setitem(running.HANDLERS, "allocate", overtaken)
    running.run_job(idle_site.service, 1)
    with ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda job: running.run_job(idle_site.service, job), [1, 2, 2, 2]))
    assert [e["action"] for e in waiting.events()].count("cohort.allocated") == 2
    assert idle_site.sql("SELECT error FROM jobs") == [(None,), (None,)]


def test_the_saved_state_is_only_a_cache(idle_site, waiting, tmp_path):
    running.run_job(idle_site.service, 1)
    idle_site.sql("DELETE FROM running_states")
    with idle_site.running_jobs():
        waiting.unblind()
    assert verify_bundle(waiting.export(tmp_path)).unchecked == []


def test_a_failing_job_shows_and_can_be_retried(idle_site, waiting, monkeypatch, caplog, tmp_path):
    private = "a covariate's value"

    def broken(*_):
        raise MemoryError(private)

    with monkeypatch.context() as patch, caplog.at_level(logging.INFO):
        patch.setitem(running.HANDLERS, "allocate", broken)
        for _ in range(running.MAX_ATTEMPTS):
            release(idle_site)
            running.run_job(idle_site.service, 1)
    first, second = ok(waiting.get("/cohorts"))
    assert (first["status"], first["error"]) == ("failed", "Its worker ran out of memory")
    assert "Waiting for cohort 1" in second["error"]
    logged = "".join(map(JsonFormatter().format, caplog.records))
    assert "MemoryError" in logged
    assert private not in logged

    assert ok(waiting.post("/retry")) == {"retried": 1}
    with idle_site.running_jobs():
        waiting.unblind()
    assert verify_bundle(waiting.export(tmp_path)).unchecked == []


def test_a_job_that_kills_its_worker_is_given_up(idle_site, waiting):
    idle_site.sql(f"UPDATE jobs SET attempts = {running.MAX_ATTEMPTS} WHERE id = 1")
    running.run_job(idle_site.service, 1)
    assert "worker stopped" in ok(waiting.get("/cohorts/1"))["error"]
