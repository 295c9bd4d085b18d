"""Delimited text, as people save it, to rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import ROWS, FileSheet, Line, Unusable
from rerand.intake.files.encodings import NOT_TEXT, Decoding, decoding
from rerand.intake.options import Upload

ROW_LENGTH = 2**20
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "spaces": " "}
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)
_CONTENT = re.compile(r"[^\s,;|=+\x1a-]")
_SPACED = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|([^ \t\r\n]+)')
# How exports keep a spreadsheet from dropping zeros, or from running a formula.
_PROTECTED = re.compile(r"""="([^"]*)"|'([-=+@'].*)""")


class MalformedError(InputError):
    """With another delimiter, the same text may well be sound."""


def text_sheets(upload: Upload, words: Iterable[str]) -> list[FileSheet]:
    """The file split at each delimiter that it may have, the likeliest first."""
    data = upload.data
    if max(data.count(b"\n"), data.count(b"\r")) > ROWS:
        raise InputError(f"The file has more than {ROWS:,} lines")
    code = decoding(data, upload.encoding, words)
    first = next((line for line in _lines(data, code.name) if line.strip("\x1a \t\r\n")), None)
    if first is None:
        raise InputError("The file is empty")
    marks = list(_DELIMITERS.values())
    if upload.delimiter:
        marks = [_DELIMITERS[upload.delimiter]]
    elif declared := _DECLARED.fullmatch(first):
        marks.insert(0, marks.pop(marks.index(declared[1])))
    encoding = "a Windows code page" if code.pages and code.name == "utf-8" else code.name
    return [
        FileSheet(
            partial(_rows, data, code.name, mark),
            {"format": "csv", "encoding": encoding, "delimiter": mark},
            clean=partial(_clean, code),
        )
        for mark in marks
    ]


def _clean(code: Decoding, text: str) -> str | Unusable:
    if text.startswith(("=", "'")) and (protected := _PROTECTED.fullmatch(text)):
        text = protected[1] or protected[2] or ""
    return code.cell(text)


def _lines(data: bytes, encoding: str) -> Iterator[str]:
    # Bytes in another code page matter only if they fall in a column that is used.
    source = io.TextIOWrapper(io.BytesIO(data), encoding, "surrogateescape", newline="")
    try:
        while line := source.readline(ROW_LENGTH + 1):
            if "\0" in line:
                raise InputError(NOT_TEXT)
            yield line.lstrip("\ufeff").removesuffix("\x1a")
    except UnicodeError:
        cause = f"The file is not valid {encoding} text, or is cut short. Save it as CSV UTF-8"
        raise InputError(cause) from None


def _rows(data: bytes, encoding: str, mark: str) -> Iterator[Line]:
    start, number, length = 1, 0, 0

    def lines() -> Iterator[str]:
        nonlocal start, number, length
        for line in _lines(data, encoding):
            number += 1
            if not length:
                start = number
                if not _CONTENT.search(line) or _DECLARED.fullmatch(line):
                    continue
            if (length := length + len(line)) > ROW_LENGTH:
                fault = Fault(f"The row is longer than {ROW_LENGTH:,} characters", start)
                raise MalformedError("The file cannot be read as delimited text", [fault])
            yield line

    rows = map(_split_at_spaces, lines()) if mark == " " else _split(lines(), mark)
    try:
        for cells in rows:
            length = 0
            if any(map(str.strip, cells)):
                yield start, cells
    except csv.Error:
        fault = Fault("A quotation mark is misplaced or never closed, or a cell is huge", start)
        raise MalformedError("The file cannot be read as delimited text", [fault]) from None


def _split(lines: Iterator[str], mark: str) -> Iterator[list[str]]:
    # Spaces after a closing quote are harmless, but the strict reader would stop at them.
    padded = re.compile(rf'((?:^|[{mark}]) *"[^"{mark}]*") +(?=[{mark}\r\n]|$)')
    tidy = (padded.sub(r"\1", line) if '" ' in line else line for line in lines)
    return csv.reader(tidy, delimiter=mark, skipinitialspace=True, strict=True)


def _split_at_spaces(line: str) -> list[str]:
    return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED.findall(line)]
