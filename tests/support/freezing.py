"""Saves what a release stores and offers: `python -m tests.support.freezing NAME`.

It writes a new folder under tests/released, with a small synthetic trial of every design.
"""

import gzip
import json
import sqlite3
import sys
import tempfile
import zipfile
from contextlib import closing
from pathlib import Path

from tests.support import data, designs, surface
from tests.support.api import Trial, ok
from tests.support.data import ROOT
from tests.support.servers import wait_until
from tests.support.site import Site
from tests.support.staff import Staff, subjects

RELEASED = ROOT / "tests" / "released"
SIZES = [13, 1, 12]


def finish(trial, first_outcome, last_outcome):
    outcomes = [
        {"id": f"P{n}", "outcomes": {"score": n * n % 11}}
        for n in range(first_outcome, last_outcome + 1)
    ]
    ok(trial.post("/outcomes", json={"subjects": outcomes}))
    trial.unblind()
    return trial.analyse()


def _eventful(site):
    """Blinded, with a waiting list, an amendment, an emergency, a look and every statistic."""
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
    ok(
        staff.coordinator.post(
            "/corrections", json={"id": "P2", "reason": "Synthetic", "withdrawn": True}
        )
    )
    days = [{"id": f"P{n}", "outcomes": {"days": n * 7 % 10}} for n in range(1, 21)]
    ok(staff.coordinator.post("/outcomes", json={"subjects": days}))
    staff.coordinator.record(15, 6)
    yield "blinded", staff.auditor.get("/export").content
    staff.unblind()
    requests = [{"statistic": name} for name in ("difference", "rank", "adjusted")]
    requests += [
        {"outcome": "cured"},
        {"outcome": "time"},
        {"family": True},
        {"alternative": "less", "margin": 2},
    ]
    for request in requests:
        staff.statistician.analyse(**request)
    yield "eventful", staff.auditor.get("/export").content


def freeze(folder):
    folder.mkdir(parents=True)
    with tempfile.TemporaryDirectory() as home, Site(Path(home)).running_jobs() as site:
        bundles, lead = dict(_eventful(site)), site.user("lead")
        for kind in designs.KINDS:
            design = designs.mapping(kind, SIZES, budget=60)
            cohorts = [
                {k: v if k == "site" else v.round(2) for k, v in c.items()}
                for c in designs.cohorts(SIZES)
            ]
            trials = [
                Trial.create(lead, design | {"name": name}) for name in (kind, f"{kind}.running")
            ]
            for k, cohort in enumerate(cohorts):
                for trial in trials[: 1 if k == 2 else 2]:
                    ok(trial.send_cohort(designs.as_subjects(design, cohort, sum(SIZES[:k]))), 201)
            finish(trials[0], 0, 24)
            bundles[kind] = trials[0].get("/export").content
        with closing(sqlite3.connect(Path(home, "rerand.db"))) as database:
            database.execute("VACUUM")
            (folder / "rerand.db.gz").write_bytes(gzip.compress(database.serialize(), mtime=0))
        (folder / "rerand.db.witness").write_bytes(Path(home, "rerand.db.witness").read_bytes())
        offered = {
            "openapi": site.app.openapi(),
            "python": surface.python_names(),
            "commands": surface.commands(),
        }
    for name, content in offered.items():
        (folder / f"{name}.json").write_text(
            json.dumps(content, indent=1, ensure_ascii=False) + "\n"
        )
    with zipfile.ZipFile(folder / "bundles.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in bundles.items():
            archive.writestr(f"{name}.zip", content)


if __name__ == "__main__":
    freeze(RELEASED / sys.argv[1])
