"""How well a draft tells the columns that were measured after allocation from baseline ones.

Run from the project's root: python -m benchmarks.drafting [--verbose]

It needs the public files in ../shared/data, and R with the packages that drafting.toml names.
Only the columns that a draft could offer as covariates are counted.
"""

import subprocess
import sys
import tomllib
from collections import Counter
from fnmatch import fnmatchcase
from pathlib import Path

from rerand.intake.drafting import find_draft
from rerand.intake.options import Upload
from tests.support.data import public_file

LABELS = Path(__file__).with_suffix(".toml")
FIGURES = (
    "files",
    "wrong id",
    "later columns",
    "missed",
    "missed and in force",
    "drafts with one in force",
    "baseline columns",
    "wrongly left out",
)


def content(name):
    package, is_from_r, data_set = name.partition("::")
    if not is_from_r:
        return public_file(name).read_bytes()
    script = f"""
        lazy <- system.file("data", "Rdata.rdb", package = "{package}")
        if (nzchar(lazy)) invisible(lazyLoad(sub(".rdb$", "", lazy)))
        if (!nzchar(lazy)) data("{data_set}", package = "{package}")
        write.csv(as.data.frame({data_set}))
    """
    return subprocess.run(["Rscript", "-e", script], capture_output=True, check=True).stdout


def is_among(name, patterns):
    return any(fnmatchcase(name, pattern) for pattern in patterns.split())


def errors(draft, labels):
    """The names of the columns behind each figure."""
    judged = [c for c in draft.candidates if not is_among(c.name, labels.get("unclear", ""))]
    later = [c for c in judged if is_among(c.name, labels.get("later", ""))]
    baseline = [c for c in judged if c not in later]
    right_ids = labels.get("id", "").split() or [None]
    columns = {
        "later columns": later,
        "missed": [c for c in later if not c.later],
        "missed and in force": [c for c in later if c in draft.proposed],
        "baseline columns": baseline,
        "wrongly left out": [c for c in baseline if c.later],
    }
    names = {figure: [c.name for c in own] for figure, own in columns.items()}
    names["wrong id"] = [] if draft.id_column in right_ids else [str(draft.id_column)]
    return names


def main():
    print("| Set |", " | ".join(FIGURES), "|")
    for group, files in tomllib.loads(LABELS.read_text()).items():
        totals = Counter()
        for name, labels in files.items():
            found = errors(find_draft(Upload(content(name))), labels)
            totals.update({figure: len(names) for figure, names in found.items()})
            totals["files"] += 1
            totals["drafts with one in force"] += bool(found["missed and in force"])
            for figure in ("wrong id", "missed", "wrongly left out"):
                if found[figure] and "--verbose" in sys.argv:
                    print(f"{name}, {figure}: {', '.join(found[figure])}", file=sys.stderr)
        print(f"| {group} |", " | ".join(str(totals[figure]) for figure in FIGURES), "|")


if __name__ == "__main__":
    main()
