"""From a sample workbook to a file of assignments, as a coordinator at a terminal does it."""

import os
import pty
import re
import subprocess
import sys
import tomllib
from types import SimpleNamespace

import openpyxl
import pytest

from tests.support import data, files
from tests.support.api import Trial

pytestmark = pytest.mark.long


def at_a_terminal(site, folder, answer, *arguments):
    keyboard, terminal = pty.openpty()
    os.write(keyboard, f"{answer}\n".encode())
    command = [sys.executable, "-m", "rerand.cli", *map(str, arguments)]
    try:
        return subprocess.run(
            command, stdin=terminal, env=site.env, cwd=folder, capture_output=True, text=True
        )
    finally:
        os.close(keyboard)
        os.close(terminal)


def test_draft_look_enroll_and_download(embedded, tmp_path):
    run = embedded.run
    embedded.env["RERAND_TOKEN"] = run("user", "add", "investigator").stdout.strip()
    rows = [["patient", "age", "weight", "sex"]]
    rows += [[s["id"], *s["covariates"].values()] for s in data.subjects(1, 16)]
    rows[3][2] = 7000
    book = tmp_path / "study.xlsx"
    book.write_bytes(files.workbook("xlsx", May=rows[:13], June=rows))
    run("design", "init", book, "-o", tmp_path / "design.toml")
    run("trial", "create", tmp_path / "design.toml")

    enroll = ("enroll", "study", book, "--sheet")
    declined = at_a_terminal(embedded, tmp_path, "n", *enroll, "May")
    assert (declined.returncode, declined.stdout.strip()) == (1, "")
    for shown in ("P12", "sheet May", "row 4, weight: Far above", "Enroll these 12?"):
        assert shown in declined.stderr
    assert "Cohort 1 (size 12)" in at_a_terminal(embedded, tmp_path, "y", *enroll, "May").stdout
    second = at_a_terminal(embedded, tmp_path, "n", *enroll, "June", "--skip-enrolled", "--yes")
    assert "Cohort 2 (size 4)" in second.stdout
    assert "Skipped 12" in second.stderr

    run("assignments", "study", "-o", tmp_path / "arms.xlsx")
    saved = list(openpyxl.load_workbook(tmp_path / "arms.xlsx").active.values)
    assert [row[0] for row in saved] == [row[0] for row in rows]


def test_outcomes_are_shown_before_they_are_recorded(embedded, tmp_path):
    with embedded.client("investigator") as client:
        trial = Trial.create(client)
        trial.enroll(1, 6)
        embedded.env["RERAND_TOKEN"] = client.headers["Authorization"].split()[1]
        file = tmp_path / "outcomes.csv"
        file.write_text("patient,score,cured\nP1,120,1\nP2,131.25,0\nP3,999,1\nP4,118,0\n")
        command = ("outcomes", "study", file)

        look = embedded.run(*command, "--dry-run")
        assert re.search(r"cured +4 +2 +4 +2 +2", look.stdout)
        assert "Still without score: P5, P6" in look.stdout
        declined = at_a_terminal(embedded, tmp_path, "n", *command)
        assert (declined.returncode, declined.stdout.strip()) == (1, "")
        for shown in ("131.25", "row 4, score: This looks like a code", "Record these outcomes?"):
            assert shown in declined.stderr
        assert trial.events()[-1]["action"] != "outcomes.recorded"

        script = embedded.run(*command)
        assert "Stored 8 new" in script.stdout
        assert "row 4, score: This looks like a code" in script.stderr

        file.write_text("patient,score\nP3,125\n")
        refused = at_a_terminal(embedded, tmp_path, "y", *command)
        assert refused.returncode == 1
        assert re.search(r"P3 +score +999 +125.*give --reason", refused.stderr, re.S)
        command += ("--reason", "It was a code")
        assert "Stored 1 new" in at_a_terminal(embedded, tmp_path, "y", *command).stdout
        for value, flag in enumerate(("--yes", "--json"), 126):
            file.write_text(f"patient,score\nP3,{value}\n")
            assert at_a_terminal(embedded, tmp_path, "n", *command, flag).returncode == 0


SAMPLE = "rownames,age,weight,chol,arm\n" + "".join(
    f"{n},{40 + 3 * n},{90 - 2 * n},{200 + n if n != 5 else -9},{'ab'[n % 2]}\n"
    for n in range(1, 13)
)


def test_a_script_gets_a_draft_and_is_told_what_to_confirm(tmp_path):
    (tmp_path / "sample.csv").write_text(SAMPLE)
    command = [sys.executable, "-m", "rerand.cli", "design", "init", "sample.csv"]
    done = subprocess.run(
        command, stdin=subprocess.DEVNULL, cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert covariates(done.stdout) == ["age", "weight", "chol"]
    assert "TO CONFIRM" in done.stdout
    for told in ("arm: Its name suggests the arm", "--id-column", "reads -9 as missing"):
        assert told in done.stderr
    assert "any that is not: age, weight, chol." in done.stderr


def test_a_person_confirms_a_draft_at_a_terminal(tmp_path):
    (tmp_path / "sample.csv").write_text(SAMPLE)
    machine = SimpleNamespace(env=None)
    init = ("design", "init", "sample.csv", "--id-column", "rownames", "-o", "design.toml")
    assert at_a_terminal(machine, tmp_path, "n", *init).returncode == 1
    assert not (tmp_path / "design.toml").exists()
    done = at_a_terminal(machine, tmp_path, "7\n2\ny", *init)
    assert (done.returncode, done.stdout.strip()) == (0, "")
    text = (tmp_path / "design.toml").read_text()
    assert covariates(text) == ["age", "chol"]
    assert "Confirmed as known before randomization: age, chol." in text
    assert tomllib.loads(text)["id_column"] == "rownames"


def covariates(text):
    return [covariate["name"] for covariate in tomllib.loads(text)["covariates"]]
