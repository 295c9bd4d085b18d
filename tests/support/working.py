"""Doing the server's and the workers' part by hand, so that a test decides when it happens."""

from unittest.mock import patch

from rerand.core import queue
from rerand.features.waiting.jobs import queue_due_cuts
from rerand.runner import leases
from rerand.runner.running import run_job
from tests.support.api import ok
from tests.support.staff import subjects


def due_jobs(site):
    queue_due_cuts(site.service)
    with site.service.database.read() as session:
        return [job.id for job in session.scalars(queue.due())]


def work_off(site):
    while jobs := due_jobs(site):
        for job in jobs:
            run_job(site.service, job)


def let_holds_lapse(site):
    """As a server would, once it had seen nobody renew them for ten seconds."""
    expiry = leases.LeaseExpiry(site.service)
    for seconds in (0, 10):
        with patch.object(leases, "monotonic", return_value=seconds):
            expiry.sweep()


def register(trial, first, count=1, site=None, **more):
    """Without waiting for any worker."""
    made = subjects(first, count, site)
    return [ok(trial.post("/subjects", json=subject | more), 201, 202) for subject in made]


def cohorts(trial):
    """The ids in each, and the cause of its cut."""
    submitted = [e for e in trial.events() if e["action"] == "cohort.submitted"]
    bodies = [event["payloads"]["subjects"]["body"] for event in submitted]
    return [(" ".join(s["id"] for s in b["subjects"]), b["source"].get("cause")) for b in bodies]
