"""Commands whose output goes to a Windows code page, to ASCII, or nowhere."""

import io
import json
import os
import subprocess
import sys

import pytest

from rerand.cli import main, output
from tests.support.servers import RERAND

IDS = ["Ağrı-1", "Aşrı-1", "Çan-1", "İz-1"]
ESCAPED = [r"A\u011fr\u0131-1", r"A\u015fr\u0131-1", "Çan-1", r"\u0130z-1"]


@pytest.fixture
def rerand(monkeypatch):
    """Runs a command in this process, and gives its status, output and errors."""

    def run(encoding, *arguments):
        streams = {"stdout": io.BytesIO(), "stderr": io.BytesIO()}
        with monkeypatch.context() as patch:
            for name, raw in streams.items():
                patch.setattr(sys, name, io.TextIOWrapper(raw, encoding))
            patch.setattr(sys, "stdin", io.StringIO())
            patch.setattr(sys, "argv", ["rerand", *map(str, arguments)])
            patch.setattr(sys, "excepthook", sys.excepthook)
            with pytest.raises(SystemExit) as ended:
                main.main()
            texts = [raw.getvalue().decode(encoding) for raw in streams.values()]
        return ended.value.code, *texts

    return run


def test_help_and_usage_errors_print_in_ascii(rerand):
    status, shown, errors = rerand("ascii", "power", "--help")
    assert (status, errors) == (0, "")
    assert "Usage" in shown
    assert "\\" in shown, "This help needs a character outside ASCII"
    status, _, errors = rerand("ascii", "ğ")
    assert status == 2
    assert r"\u011f" in errors


def test_a_question_is_escaped(monkeypatch):
    keyboard = io.StringIO("y\n")
    keyboard.isatty = lambda: True
    screen = io.TextIOWrapper(io.BytesIO(), "ascii")
    monkeypatch.setattr(sys, "stdin", keyboard)
    monkeypatch.setattr(sys, "stderr", screen)
    output.confirm(f"Unblind {IDS[0]}\x1b?", yes=False)
    assert rf"Unblind {ESCAPED[0]}\x1b?" in screen.buffer.getvalue().decode("ascii")


@pytest.mark.long
def test_turkish_ids_on_a_windows_code_page_and_a_closed_pipe(embedded, rerand, tmp_path):
    design = {
        "name": "study",
        "arms": [{"name": "drug", "weight": 1}, {"name": "placebo", "weight": 1}],
        "planned_cohorts": [4, 4],
        "covariates": [{"name": "age", "type": "continuous"}],
        "outcomes": [{"name": "died", "type": "binary"}],
    }
    with embedded.client("investigator") as client:
        client.post("/v1/trials", json=design).raise_for_status()
    cohort = tmp_path / "cohort.csv"
    cohort.write_text("id,age\n" + "".join(f"{id},{30 + n}\n" for n, id in enumerate(IDS)))

    def run(*arguments, redirect="", **streams):
        command = ["sh", "-c", f'exec "$@" {redirect}', "sh", RERAND, *arguments]
        env = embedded.env | {"PYTHONIOENCODING": "cp1252"}
        streams = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE} | streams
        return subprocess.run(command, env=env, cwd=tmp_path, encoding="cp1252", **streams)

    enrolled = run("enroll", "study", cohort, redirect="<&-")
    assert enrolled.returncode == 0, enrolled.stderr
    rows = [line for line in enrolled.stdout.splitlines() if "-1 " in line]
    assert [row.split()[0] for row in rows] == ESCAPED
    assert len({row.index(row.split()[1], len(row.split()[0])) for row in rows}) == 1
    assert enrolled.stderr.count("PYTHONIOENCODING=utf-8") == 1
    assert len(list(tmp_path.glob("study-receipts/cohort-1-*.json"))) == 1

    reader, closed = os.pipe()
    os.close(reader)
    # Sent a second time, it has a remark to make, and nobody to make it to.
    again = run("enroll", "study", cohort, "--json", stderr=closed)
    unread = run("cohort", "study", "1", "--json", stdout=closed)
    unread_bytes = run("assignments", "study", stdout=closed)
    os.close(closed)
    assert again.returncode == 0
    assert [subject["id"] for subject in json.loads(again.stdout)["assignments"]] == IDS
    assert (unread.returncode, unread.stderr) == (1, "")
    assert (unread_bytes.returncode, unread_bytes.stderr) == (1, "")

    assert run("cohort", "study", "1", redirect=">&-").returncode == 0
    full = run("cohort", "study", "1", "--json", redirect=">/dev/full")
    assert (full.returncode, full.stderr) == (1, "Error: No space left on device\n")


def test_an_error_names_a_file_whatever_its_letters(rerand):
    status, _, errors = rerand("cp1252", "verify", "ğ.zip")
    assert status == 1
    assert r"No such file or directory: \u011f.zip" in errors
