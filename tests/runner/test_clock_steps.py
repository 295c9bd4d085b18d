"""Jobs go on when a clock steps, or when two machines' clocks differ."""

from datetime import timedelta

import pytest

from rerand.runner import leases, running, scheduling
from rerand.verify import verify_bundle
from tests.support import data
from tests.support.api import Trial, ok
from tests.support.servers import wait_until
from tests.support.working import cohorts, due_jobs, register, work_off


class Watch:
    """A server's sweeps, with the elapsed time in the test's hands."""

    def __init__(self, site, monkeypatch):
        self.seconds = 0
        monkeypatch.setattr(leases, "monotonic", lambda: self.seconds)
        self.expiry = leases.LeaseExpiry(site.service)

    def after(self, seconds):
        self.expiry.sweep()
        self.seconds += seconds
        self.expiry.sweep()


@pytest.fixture
def watch(idle_site, monkeypatch):
    trial = Trial.create(idle_site.user("investigator"))
    ok(trial.send_cohort(data.subjects(1, 12), wait=0), 202)
    return Watch(idle_site, monkeypatch)


def claim(site):
    return scheduling.claim_next(site.service.database, scheduling.Worker(1), "allocation")


def test_a_dead_workers_job_is_free_after_ten_seconds_by_any_clock(idle_site, watch, clock):
    for days in (-365, 730, 0):
        assert claim(idle_site)
        clock.advance(days=days)
        watch.after(9)
        assert due_jobs(idle_site) == []
        watch.after(1)
        assert due_jobs(idle_site) == [1]


def test_a_living_worker_keeps_its_job_by_any_clock(idle_site, watch, clock, monkeypatch):
    def held_until():
        return idle_site.sql("SELECT held_until FROM jobs")

    job = claim(idle_site)
    for days in (-365, 730):
        watch.after(9)
        clock.advance(days=days)
        before = held_until()
        with monkeypatch.context() as patch:
            patch.setattr(leases, "LEASE", timedelta(seconds=0.1))
            with leases.renewing(idle_site.service.database, job):
                wait_until(lambda before=before: held_until() != before, "a renewal")
        watch.after(9)
        assert due_jobs(idle_site) == []


def test_a_back_off_after_a_failure_keeps_its_length(idle_site, watch, clock, monkeypatch):
    monkeypatch.setitem(running.HANDLERS, "allocate", lambda *_: 1 / 0)
    for seconds in (0.5, 1, 2):
        running.run_job(idle_site.service, 1)
        clock.advance(days=-1)
        watch.after(seconds / 2)
        assert due_jobs(idle_site) == []
        watch.after(seconds / 2)
        assert due_jobs(idle_site) == [1]


def test_a_worker_that_lost_its_job_does_not_disturb_the_next(idle_site, watch):
    lost = claim(idle_site)
    watch.after(10)
    taken = claim(idle_site)
    running.run_claimed(idle_site.service, lost, lambda *_: 1 / 0)
    assert idle_site.sql("SELECT held_by, error FROM jobs") == [(taken.held_by, None)]


def test_a_running_server_retries_after_its_clock_steps_back(quiet_site, clock, monkeypatch):
    allocate = running.HANDLERS["allocate"]

    def fail_once(*_):
        monkeypatch.setitem(running.HANDLERS, "allocate", allocate)
        raise MemoryError

    def step_back(job):
        back_off(job)
        clock.advance(days=-1)

    back_off = leases.back_off
    monkeypatch.setattr(leases, "back_off", step_back)
    monkeypatch.setitem(running.HANDLERS, "allocate", fail_once)
    with quiet_site.running_jobs():
        Trial.create(quiet_site.user("investigator")).enroll(1, 12)
    assert quiet_site.sql("SELECT attempts FROM jobs") == [(2,)]


def test_a_list_is_cut_by_the_clock_that_dates_the_cut(quiet_site, clock, tmp_path):
    """Or `verify` would find a cut that the design did not call for."""
    rule = {"cohort_size": 4, "max_wait_hours": 1}
    design = {"waiting_list": rule, "site_column": "hospital"}
    trial = Trial.create(quiet_site.user("investigator"), **design)
    register(trial, 1, 2)
    clock.advance(minutes=61)
    assert due_jobs(quiet_site)
    clock.advance(minutes=-2)  # the worker's clock is behind the server's
    work_off(quiet_site)
    assert cohorts(trial) == []
    clock.advance(minutes=2)
    work_off(quiet_site)

    register(trial, 3, 2)
    clock.advance(days=-365)
    register(trial, 5, 2)
    work_off(quiet_site)
    assert cohorts(trial) == [("P1 P2", "wait"), ("P3 P4 P5 P6", "size")]
    with quiet_site.running_jobs():
        trial.unblind()
    assert verify_bundle(trial.export(tmp_path)).unchecked == []
