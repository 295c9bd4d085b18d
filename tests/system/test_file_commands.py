"""From a sample workbook to a file of assignments, as a coordinator at a terminal does it."""

import os
import pty
import subprocess
import sys

import openpyxl

from tests.support import data, files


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
