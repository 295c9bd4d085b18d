"""Files that are cut short, locked, of the wrong type or too large."""

import gzip
import io
import sys
import threading
import zipfile

import pandas as pd
import pytest

from rerand.errors import Throttled
from rerand.intake.files import kinds
from rerand.intake.files.native import sandbox
from tests.support import files
from tests.support.data import public_file
from tests.support.reading import design, faults, number, read, values

X = design(number("x"))
ROWS = [["id", "x"], *([f"P{n}", n + 0.5] for n in range(200))]
BOOK = files.saved("xlsx", ROWS)


def refusal(content):
    (message,) = faults(X, content).values()
    return message


def archive(members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as made:
        for name, content in members.items():
            made.writestr(name, content)
    return buffer.getvalue()


@pytest.mark.parametrize("kind", [*files.WORKBOOKS, *files.DATASETS])
def test_a_file_that_is_cut_short_gives_no_subjects(kind):
    whole = files.saved(kind, ROWS)
    for length in (len(whole) // 2 + 1, len(whole) - 701):
        assert "cut short" in refusal(whole[:length])


@pytest.mark.parametrize(
    ("name", "length"), [("adsl.xpt", 80_000), ("dm.sas7bdat", 100_000), ("indo_rct_pep.dta", -700)]
)
def test_nor_does_a_real_one(name, length):
    assert "cut short" in refusal(public_file(name).read_bytes()[:length])


@pytest.mark.parametrize("version", [114, 117])
def test_stata_without_its_last_value_labels_is_not_read_by_its_codes(version):
    buffer = io.BytesIO()
    answers = pd.Categorical(["no", "yes"])
    frame = pd.DataFrame({"id": ["a", "b"], "x": [1, 2], "ill": answers, "fit": answers})
    frame.to_stata(buffer, version=version, write_index=False)
    assert values(X, buffer.getvalue()) == {"a": [1], "b": [2]}
    assert "cut short" in refusal(buffer.getvalue()[:-9])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "empty"),
        (b"\xef\xbb\xbf\r\n", "empty"),
        (b"%PDF-1.7", "a PDF"),
        (gzip.compress(b"id,x\n1,2"), "compressed"),
        (archive({"cohort.csv": "id,x"}), "not a workbook"),
        (archive({"word/document.xml": ""}), "word processor"),
        (b"<html><table>", "web page"),
        (bytes(range(256)), "not plain text"),
        ("id,x\n1,2".encode("utf-16")[:-1], "cut short"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (b"\x1c\0\0\0\0\0\0\0ENCRYPTEDSAV", "password"),
        (archive({"content.xml": "?", "META-INF/manifest.xml": "<encryption-data/>"}), "password"),
        (b"id,x\n" + b"\n" * 3_000_000, "lines"),
        (b"id,x\n" + b"1," * 2**20, "longer than"),
        (archive({str(n): "" for n in range(5_001)}), "unpacks to more"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_cause_is_named(content, cause):
    assert cause in refusal(content)


def test_a_workbook_that_unpacks_to_too_much_is_never_opened(monkeypatch):
    monkeypatch.setattr(sandbox, "_COMMAND", None)
    large = archive({"xl/workbook.xml": bytes(kinds.UNPACKED_BYTES + 1)})
    assert "unpacks to more than 256 MiB" in refusal(large)


def test_a_tiny_workbook_that_spans_every_cell_exhausts_only_its_reader():
    with zipfile.ZipFile(io.BytesIO(BOOK)) as book:
        members = {name: book.read(name) for name in book.namelist()}
    far = b'<row r="1048576"><c r="XFD1048576"><v>1</v></c></row></sheetData>'
    name = "xl/worksheets/sheet1.xml"
    members[name] = members[name].replace(b"</sheetData>", far)
    assert "large" in refusal(archive(members))
    assert len(values(X, BOOK)) == 200


@pytest.mark.parametrize(
    ("program", "cause"), [("import os; os._exit(139)", "damaged"), ("while True: pass", "seconds")]
)
def test_a_reader_that_dies_or_hangs_is_a_refusal(monkeypatch, program, cause):
    monkeypatch.setattr(sandbox, "_COMMAND", [sys.executable, "-c", program])
    monkeypatch.setattr(sandbox, "SECONDS", 0.3 if cause == "seconds" else 30)
    assert cause in refusal(BOOK)


def test_files_past_the_queue_are_turned_away(monkeypatch):
    monkeypatch.setattr(sandbox, "_QUEUE", threading.BoundedSemaphore(0))
    with pytest.raises(Throttled):
        read(X, BOOK)
