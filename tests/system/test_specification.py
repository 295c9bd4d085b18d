"""The docs suffice: a script written from them alone reproduces the test vectors."""

import ast
import json
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"
LIBRARIES = {"numpy", "scipy", "rustworkx", "rfc8785", "cryptography"}


def replay(vectors):
    command = [sys.executable, "-W", "error", DOCS / "replay.py", vectors]
    return subprocess.run(command, capture_output=True, text=True, timeout=120, check=False)


def test_the_script_reproduces_the_vectors():
    done = replay(DOCS / "vectors.json")
    assert (done.returncode, done.stderr) == (0, "")
    trials = json.loads((DOCS / "vectors.json").read_text("utf-8"))["trials"]
    assert f"{len(trials)} trials match" in done.stdout


def test_the_script_names_a_changed_assignment(tmp_path):
    vectors = json.loads((DOCS / "vectors.json").read_text("utf-8"))
    trial = vectors["trials"][0]
    cohort = trial["runs"][1][2]
    cohort["assignment"] = str(1 - int(cohort["assignment"][0])) + cohort["assignment"][1:]
    (tmp_path / "changed.json").write_text(json.dumps(vectors))
    done = replay(tmp_path / "changed.json")
    assert (done.returncode, done.stdout) == (1, "")
    assert done.stderr.startswith(f"{trial['design']['name']}, run 1, cohort 3 assignment:")


@pytest.mark.parametrize("script", ["replay.py", "check_bundle.py"])
def test_the_scripts_import_nothing_from_rerand(script):
    nodes = list(ast.walk(ast.parse((DOCS / script).read_text("utf-8"))))
    names = [alias.name for node in nodes if isinstance(node, ast.Import) for alias in node.names]
    names += [node.module for node in nodes if isinstance(node, ast.ImportFrom)]
    assert {name.split(".")[0] for name in names} - sys.stdlib_module_names <= {
        *LIBRARIES,
        "replay",
    }
