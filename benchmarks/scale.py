"""Time and memory of whole synthetic trials as they grow, on PostgreSQL, Redis and Celery.

Memory is read from /proc, so this needs Linux.
"""

import argparse
import os
import re
import subprocess
import time
from contextlib import suppress
from itertools import pairwise
from pathlib import Path

from benchmarks.production import design, production, subjects
from tests.support.api import Trial, ok
from tests.support.servers import RERAND

CASES = {
    "1000": (10, 100),
    "10000": (100, 100),
    "100000": (1000, 100),
    "200": (200, 1),
    "2000": (2000, 1),
}


def peak_megabytes(processes):
    """The most that any process in these process groups has held."""
    groups, peaks = {process.process.pid for process in processes}, []
    for folder in Path("/proc").glob("[0-9]*"):
        with suppress(OSError, TypeError):
            if os.getpgid(int(folder.name)) in groups:
                peaks.append(int(re.search(r"VmHWM:\s+(\d+)", (folder / "status").read_text())[1]))
    return max(peaks) / 1000


def finish(trial, path, **options):
    response = trial.post(path, **options)
    location = response.headers["Location"]
    while (status := ok(response, 200, 201, 202)["status"]) == "pending":
        response = trial.client.get(location, params={"wait": 60})
    assert status == "done", response.text


def run(site, client, cohorts, size):
    total, marks = cohorts * size, [time.perf_counter()]
    # The budget grows with the trial, so that each cohort has the same work.
    plan = design(
        f"t{total}", [size] * cohorts, balance={"budget": 20 * cohorts, "schedule": "uniform"}
    )
    trial = Trial.create(client, plan)
    for k in range(cohorts):
        ok(trial.send_cohort(subjects(k * size, size)), 201)
    marks.append(time.perf_counter())
    finish(trial, "/close")
    marks.append(time.perf_counter())
    for first in range(0, total, 10_000):
        batch = range(first, min(total, first + 10_000))
        ok(
            trial.post(
                "/outcomes",
                json={"subjects": [{"id": f"P{n}", "outcomes": {"score": n % 17}} for n in batch]},
            )
        )
    trial.unblind()
    finish(trial, "/analyses", json={})
    marks.append(time.perf_counter())
    bundle = trial.export(site.folder)
    marks.append(time.perf_counter())
    verifier = subprocess.Popen([RERAND, "verify", bundle], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(verifier.pid, 0)
    verifier.returncode = status
    assert status == 0
    marks.append(time.perf_counter())

    cells = [f"{b - a:.1f}" for a, b in pairwise(marks)]
    cells.append(f"{(marks[-1] - marks[0]) / total * 1000:.1f}")
    peaks = [peak_megabytes(site.workers), peak_megabytes([site.server]), usage.ru_maxrss / 1000]
    print(
        f"| {cohorts:,} × {size} | {' | '.join(cells)} | {', '.join(f'{p:.0f}' for p in peaks)} |",
        flush=True,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("subjects", nargs="*", help=f"Some of: {', '.join(CASES)}")
    print(
        "| Cohorts | Enroll, s | Close | Outcomes, analysis | Export | Verify | All, "
        "ms a subject | Peak MB: worker, server, verify |"
    )
    print("|---|--:|--:|--:|--:|--:|--:|--:|")
    with production() as site, site.client("investigator") as client:
        client.timeout = 600
        for case in parser.parse_args().subjects or sorted(CASES, key=int):
            run(site, client, *CASES[case])


if __name__ == "__main__":
    main()
