"""Saves what a release stores and offers: `python -m tests.support.freezing NAME`.

It writes a new folder under tests/released. That holds a SQLite database with small synthetic
trials of every design, their bundles, a PostgreSQL dump with a few of the same designs, and the
release's routes, commands and Python names.
"""

import gzip
import json
import re
import sqlite3
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

from tests.support import data, designs, surface
from tests.support.api import Trial, ok
from tests.support.data import ROOT
from tests.support.servers import Postgres, wait_until
from tests.support.site import Site
from tests.support.staff import Staff, subjects

RELEASED = ROOT / "tests" / "released"
SIZES = [13, 1, 12]

POSTGRESQL_DUMP = "postgresql.sql.gz"
POSTGRESQL_KINDS = ("pooled", "pairs-in-strata", "pairwise")
"""Few, since no method depends on the database, and the SQLite file has them all."""

# Lines of pg_dump's output that name its build, or that only some servers and clients know.
_UNPORTABLE_LINE = re.compile(
    r"^(-- Dumped (from|by) |\\(un)?restrict |SET transaction_timeout ).*\n", re.MULTILINE
)


def finish(trial, first_outcome, last_outcome):
    """Record these subjects' outcomes, and take the trial through to an analysis."""
    outcomes = [
        {"id": f"P{n}", "outcomes": {"score": n * n % 11}}
        for n in range(first_outcome, last_outcome + 1)
    ]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))
    trial.unblind()
    return trial.analyse()


def _run_eventful_trial(site):
    """A blinded trial with a waiting list, an amendment, an emergency, a look and every statistic.

    Returns its bundles from before and after unblinding.
    """
    outcomes = [
        *data.design()["outcomes"],
        {"name": "time", "type": "time-to-event", "time": "days", "event": "cured"},
    ]
    staff = Staff(site, outcomes=outcomes, waiting_list={"cohort_size": 6})
    ok(staff.investigator.send_cohort(subjects(1, 14)), 201)
    staff.coordinator.record(1, 13)
    ok(staff.monitor.post("/interim?wait=60", json={}), 201)

    ok(staff.investigator.post("/amendments", json={"reason": "A new site", "add_sites": ["West"]}))
    for subject in subjects(15, 6, "West"):
        ok(staff.coordinator.post("/subjects", json=subject), 200, 201, 202)
    wait_until(lambda: staff.auditor.get("/cohorts/2").json().get("status") == "done", "the cut")

    ok(staff.coordinator.post("/emergencies", json={"id": "P1", "reason": "Synthetic"}))
    withdrawal = {"id": "P2", "reason": "Synthetic", "withdrawn": True}
    ok(staff.coordinator.post("/corrections", json=withdrawal))
    days = [{"id": f"P{n}", "outcomes": {"days": n * 7 % 10}} for n in range(1, 21)]
    ok(staff.coordinator.post("/outcomes", json={"subjects": days}))
    staff.coordinator.record(15, 6)
    blinded_bundle = staff.auditor.get("/export").content

    staff.unblind()
    requests = [
        {"statistic": "difference"},
        {"statistic": "rank"},
        {"statistic": "adjusted"},
        {"outcome": "cured"},
        {"outcome": "time"},
        {"family": True},
        {"alternative": "less", "margin": 2},
    ]
    for request in requests:
        staff.statistician.analyse(**request)
    return {"blinded": blinded_bundle, "eventful": staff.auditor.get("/export").content}


def _rounded(cohort):
    """Short numbers keep the saved files small."""
    return {name: values if name == "site" else values.round(2) for name, values in cohort.items()}


def _run_trials_of_kind(lead, kind):
    """One trial that finishes, whose bundle is returned, and one left before its last cohort."""
    design = designs.mapping(kind, SIZES, budget=60)
    finished = Trial.create(lead, design | {"name": kind})
    running = Trial.create(lead, design | {"name": f"{kind}.running"})
    for index, cohort in enumerate(designs.cohorts(SIZES)):
        enrolled = sum(SIZES[:index])
        cohort_subjects = designs.as_subjects(design, _rounded(cohort), enrolled)
        ok(finished.send_cohort(cohort_subjects), 201)
        if index < len(SIZES) - 1:
            ok(running.send_cohort(cohort_subjects), 201)
    finish(finished, 0, 24)
    return finished.get("/export").content


def _run_trials(site, kinds):
    """Fill a site with trials, and return their bundles by name."""
    with site.running_jobs():
        bundles = _run_eventful_trial(site)
        lead = site.user("lead")
        for kind in kinds:
            bundles[kind] = _run_trials_of_kind(lead, kind)
    return bundles


def freeze_sqlite(folder):
    """Save the SQLite database, and the bundles of its trials."""
    with tempfile.TemporaryDirectory() as scratch:
        home = Path(scratch, "home")
        with closing(Site(home)) as site:
            bundles = _run_trials(site, designs.KINDS)
        with closing(sqlite3.connect(home / "rerand.db")) as database:
            database.execute("VACUUM")
            (folder / "rerand.db.gz").write_bytes(gzip.compress(database.serialize(), mtime=0))
        (folder / "rerand.db.witness").write_bytes((home / "rerand.db.witness").read_bytes())

    with zipfile.ZipFile(folder / "bundles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in bundles.items():
            archive.writestr(f"{name}.zip", content)


def freeze_postgresql(folder):
    """Save a dump in plain SQL, which any user can load into PostgreSQL 15 or newer."""
    with tempfile.TemporaryDirectory() as scratch, closing(Postgres()) as postgres:
        url = postgres.new_database()
        with closing(Site(Path(scratch, "home"), url)) as site:
            _run_trials(site, POSTGRESQL_KINDS)
        dump = Path(scratch, "dump.sql")
        options = ["--no-owner", "--no-privileges", "--rows-per-insert=100", "--encoding=UTF8"]
        postgres.tool("pg_dump", *options, f"--file={dump}", url)
        sql = _UNPORTABLE_LINE.sub("", dump.read_text(encoding="utf-8"))
    (folder / POSTGRESQL_DUMP).write_bytes(gzip.compress(sql.encode(), mtime=0))


def freeze_interfaces(folder):
    """Save the routes, the Python names and the commands."""
    with tempfile.TemporaryDirectory() as scratch, closing(Site(Path(scratch, "home"))) as site:
        interfaces = {
            "openapi": site.app.openapi(),
            "python": surface.python_names(),
            "commands": surface.commands(),
        }
    for name, content in interfaces.items():
        text = json.dumps(content, indent=1, ensure_ascii=False)
        (folder / f"{name}.json").write_text(text + "\n")


def freeze(folder):
    folder.mkdir(parents=True)
    freeze_sqlite(folder)
    freeze_postgresql(folder)
    freeze_interfaces(folder)


if __name__ == "__main__":
    freeze(RELEASED / sys.argv[1])
