"""The docs suffice: a script written from them alone reproduces the test vectors."""

import ast
import hashlib
import json
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import bundles, data
from tests.support.api import ok
from tests.support.many_arms import DOSE_FINDING, closing
from tests.support.site import Site
from tests.support.staff import Staff

DOCS = Path(__file__).parents[2] / "docs"
LIBRARIES = {"numpy", "scipy", "rustworkx", "rfc8785", "cryptography"}


def run(script, path):
    command = [sys.executable, "-W", "error", DOCS / script, path]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


@pytest.mark.long
def test_the_script_reproduces_the_vectors():
    done = run("replay.py", DOCS / "vectors.json")
    assert (done.returncode, done.stderr) == (0, "")
    trials = json.loads((DOCS / "vectors.json").read_text("utf-8"))["trials"]
    assert f"{len(trials)} trials match" in done.stdout


def test_the_script_names_a_changed_assignment(tmp_path):
    vectors = json.loads((DOCS / "vectors.json").read_text("utf-8"))
    trial = vectors["trials"][0]
    cohort = trial["runs"][1][2]
    cohort["assignment"] = str(1 - int(cohort["assignment"][0])) + cohort["assignment"][1:]
    (tmp_path / "changed.json").write_text(json.dumps(vectors))
    done = run("replay.py", tmp_path / "changed.json")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith(f"{trial['design']['name']}, run 1, cohort 3 assignment:")


@pytest.mark.long
def test_the_script_checks_the_slots_of_three_arms_with_one_closed(tmp_path, monkeypatch):
    monkeypatch.setattr("rerand.features.trials.actions.new_seed", lambda: data.seed(1))
    site = Site(tmp_path / "home")
    with site.running_jobs():
        staff = Staff(site, **DOSE_FINDING, planned_cohorts=[13, 11])
        staff.enroll(1, 13)
        ok(staff.amend(**closing("low")), 201)
        staff.enroll(14, 11)
        staff.unblind()
        bundle = staff.monitor.export(tmp_path)
    site.close()
    done = run("check_bundle.py", bundle)
    assert (done.returncode, done.stderr) == (0, "")
    assert "2 cohorts match" in done.stdout

    # The placebo has slots 2 and 3, so a move from one to the other leaves every arm as it was.
    contents = bundles.members(bundle)
    draws = bytearray(contents["draws/2.bin"])
    low_plane = 8
    high_plane = 10
    subject = next(i for i in range(8) if draws[high_plane] >> i & 1)
    draws[low_plane] ^= 1 << subject
    contents["draws/2.bin"] = bytes(draws)
    manifest = json.loads(contents["manifest.json"])
    manifest["members"]["draws/2.bin"] = hashlib.sha256(draws).hexdigest()
    contents["manifest.json"] = json.dumps(manifest).encode()
    done = run("check_bundle.py", bundles.save(contents, tmp_path))
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith("cohort 2 draw 1 2: computed")


@pytest.mark.parametrize("script", ["replay.py", "check_bundle.py"])
def test_the_scripts_import_nothing_from_rerand(script):
    nodes = list(ast.walk(ast.parse((DOCS / script).read_text("utf-8"))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names <= {
        *LIBRARIES,
        "replay",
    }
