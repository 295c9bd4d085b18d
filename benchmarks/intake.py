"""Time and memory to read synthetic cohorts of 1,000 to 10,000 rows, in each format.

Run from the project's root: python -m benchmarks.intake

Time is processor time, the reading process's included, and the least of three runs. Memory is the
caller's peak of Python objects, plus the reading process's peak resident size. What a file of ten
rows costs is taken off both, so that start-up cannot make growth look slower than it is.
"""

import json
import resource
import subprocess
import sys
import tracemalloc

import numpy as np

from rerand.intake.options import Upload
from rerand.intake.subjects import read_cohort
from tests.support import files
from tests.support.reading import choice, design, number
from tests.support.workbooks import KINDS, Formula, Shown, Tab, workbook

SIZES = (10, 1_000, 3_000, 10_000)
DESIGN = design(*(number(f"x{j}") for j in range(8)), *(choice(c, "no", "yes") for c in "abcd"))
# A child's peak starts from its parent's, so the reader is started from a small process.
LAUNCHER = """
import resource, subprocess, sys
subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL, check=True)
print(resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)
"""


def table(size):
    random = np.random.default_rng(size)
    measured = random.normal(70, 12, (size, 8)).round(2).tolist()
    answers = random.choice(["No", "Yes"], (size, 4)).tolist()
    header = ["id", *(covariate.name for covariate in DESIGN.covariates), "name"]
    return [header, *([f"P{n}", *measured[n], *answers[n], f"Person {n}"] for n in range(size))]


def with_formats(kind, rows):
    """Each row has a padded id, a formula and a format that differs from the row above."""
    header, *body = rows
    for place, cells in enumerate(body):
        cells[0] = Shown(place, "00000")
        cells[1] = Formula(f"D{place + 2}-D{place + 2}", 0)
        cells[2] = Shown(cells[2], "0.0" if place % 2 else "0.000")
    every_tenth = range(1, len(rows), 10)
    return workbook(kind, calculated=True, Data=Tab([header, *body], hidden_rows=every_tenth))


def processor_seconds():
    usages = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return sum(usage.ru_utime + usage.ru_stime for usage in usages)


def measure(kind, size, save):
    upload = Upload(save(kind, table(size)))
    times = []
    for _ in range(3):
        start = processor_seconds()
        assert len(read_cohort(DESIGN, upload).subjects) == size
        times.append(processor_seconds() - start)
    tracemalloc.start()
    read_cohort(DESIGN, upload)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    if kind != "csv":
        options = json.dumps({"kind": kind, "encoding": None, "seconds": 60})
        reader = [sys.executable, "-m", "rerand.intake.files.native", options]
        printed = subprocess.check_output(
            [sys.executable, "-c", LAUNCHER, *reader], input=upload.data
        )
        peak += int(printed) * (1 if sys.platform == "darwin" else 1024)
    return min(times), peak


def main():
    sizes = " / ".join(f"{size:,}" for size in SIZES[1:])
    print(
        f"| Format | Start-up, s | µs a row at {sizes} | kB a row at {sizes} | Time × | Memory × |"
    )
    print("|---|--:|--:|--:|--:|--:|")
    plain = [(kind, kind, files.saved) for kind in ("csv", *KINDS, *files.DATASETS, "por")]
    formatted = [(f"{kind}, formatted", kind, with_formats) for kind in KINDS]
    for name, kind, save in plain + formatted:
        least, *others = np.array([measure(kind, size, save) for size in SIZES])
        seconds, memory = (others - least).T
        rows = np.array(SIZES[1:]) - SIZES[0]
        cells = [name, f"{least[0]:.2f}"]
        cells.append(" / ".join(f"{cost:.0f}" for cost in 1e6 * seconds / rows))
        cells.append(" / ".join(f"{cost:.1f}" for cost in memory / rows / 1e3))
        cells += [f"{seconds[-1] / seconds[0]:.1f}", f"{memory[-1] / memory[0]:.1f}"]
        print(f"| {' | '.join(cells)} |", flush=True)
    print("\n× is from 1,000 to 10,000 rows. Linear growth gives 10.")
    print("On a busy machine, noise in the start-up can exceed the time for 1,000 rows.")


if __name__ == "__main__":
    main()
