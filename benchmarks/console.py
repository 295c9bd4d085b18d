"""How the console's pages slow down from 100 to 10,000 synthetic subjects, in cohorts of 100."""

import statistics
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support.api import Trial
from tests.support.console import HOME, Visitor
from tests.support.site import Site

PAGES = ["", "/subjects", "/subjects?search=P9", "/subject?id=P99", "/cohorts", "/cohorts/1"]
PAGES += ["/outcomes", "/audit", "/balance", "/report.html"]


def milliseconds(visitor: Visitor, page: str) -> float:
    """Of the processor's time, which other work on the machine disturbs least."""
    times = []
    for _ in range(4):
        started = time.process_time()
        visitor.get(HOME + page).raise_for_status()
        times.append(time.process_time() - started)
    return 1000 * statistics.median(times[1:])


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        site = Site(Path(folder))
        plan = {"planned_cohorts": [100] * 100, "balance": {"budget": 1000}}
        trial, timed = Trial.create(site.user("lead"), **plan), []
        for first, last in ((0, 100), (100, 10_000)):
            with site.running_jobs():
                for before in range(first, last, 100):
                    trial.enroll(before + 1, 100)
            trial.record(first + 1, last - first)
            visitor = Visitor(site, "lead")
            timed.append([milliseconds(visitor, page) for page in PAGES])
        site.close()
    print(f"{'Page':<22}{'100':>8}{'10,000':>10}{'Ratio':>7}")
    for page, few, many in zip(PAGES, *timed, strict=True):
        print(f"{page or 'Overview':<22}{few:>5.0f} ms{many:>7.0f} ms{many / few:>7.1f}")


if __name__ == "__main__":
    main()
