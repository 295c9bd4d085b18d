"""Splits delimited text, as people save it, into rows of cells."""

import csv
import io
import re
from collections.abc import Iterable, Iterator
from functools import partial

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import ROWS, FileSheet, Line, Unusable
from rerand.intake.files.encodings import NOT_TEXT, Decoding, find_decoding
from rerand.intake.options import Upload

ROW_LENGTH = 2**20
_DELIMITERS = {"comma": ",", "semicolon": ";", "tab": "\t", "bar": "|", "spaces": " "}
# Excel takes a first line such as `sep=;` to name the delimiter.
_DECLARED = re.compile(r'"?sep=([,;\t|])"?[,;\t|]*\s*', re.IGNORECASE)
# A line without any such character is blank, or is a ruled line such as `---+---`.
_CONTENT = re.compile(r"[^\s,;|=+\x1a-]")
# This is one cell of a line that is split at spaces, with or without quotation marks.
_SPACED = re.compile(r'"((?:[^"]|"")*+)"(?!\S)|([^ \t\r\n]+)')
# How exports keep a spreadsheet from dropping zeros, or from running a formula.
_PROTECTED = re.compile(r"""="([^"]*)"|'([-=+@'].*)""")


class MalformedError(InputError):
    """The text cannot be split at one delimiter. With another, it may well be sound."""


def text_sheets(upload: Upload, words: Iterable[str]) -> list[FileSheet]:
    """Return a sheet for each delimiter that the file may have, with the likeliest first."""
    data = upload.data
    if max(data.count(b"\n"), data.count(b"\r")) > ROWS:
        raise InputError(f"The file has more than {ROWS:,} lines")
    decoding = find_decoding(data, upload.encoding, words)
    first_line = _first_line(data, decoding.name)

    encoding = decoding.name
    if decoding.pages and decoding.name == "utf-8":
        encoding = "a Windows code page"
    sheets = []
    for delimiter in _possible_delimiters(upload, first_line):
        lines = partial(_rows, data, decoding.name, delimiter)
        origin = {"format": "csv", "encoding": encoding, "delimiter": delimiter}
        sheets.append(FileSheet(lines, origin, clean=partial(_clean, decoding)))
    return sheets


def _first_line(data: bytes, encoding: str) -> str:
    for line in _lines(data, encoding):
        if line.strip("\x1a \t\r\n"):
            return line
    raise InputError("The file is empty")


def _possible_delimiters(upload: Upload, first_line: str) -> list[str]:
    if upload.delimiter:
        return [_DELIMITERS[upload.delimiter]]
    delimiters = list(_DELIMITERS.values())
    if declared := _DECLARED.fullmatch(first_line):
        delimiters.remove(declared[1])
        delimiters.insert(0, declared[1])
    return delimiters


def _clean(decoding: Decoding, text: str) -> str | Unusable:
    if text.startswith(("=", "'")):
        protected = _PROTECTED.fullmatch(text)
        if protected:
            text = protected[1] or protected[2] or ""
    return decoding.cell(text)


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


def _rows(data: bytes, encoding: str, delimiter: str) -> Iterator[Line]:
    """Yield each row with the number of its first line. A quoted cell may span several lines."""
    row_start = 1
    row_length = 0

    def lines_of_rows() -> Iterator[str]:
        nonlocal row_start, row_length
        for number, line in enumerate(_lines(data, encoding), 1):
            is_between_rows = row_length == 0
            if is_between_rows:
                row_start = number
                if not _CONTENT.search(line) or _DECLARED.fullmatch(line):
                    continue
            row_length += len(line)
            if row_length > ROW_LENGTH:
                raise _malformed(f"The row is longer than {ROW_LENGTH:,} characters", row_start)
            yield line

    try:
        for cells in _split(lines_of_rows(), delimiter):
            row_length = 0
            if any(map(str.strip, cells)):
                yield row_start, cells
    except csv.Error:
        cause = "A quotation mark is misplaced or never closed, or a cell is huge"
        raise _malformed(cause, row_start) from None


def _malformed(cause: str, row: int) -> MalformedError:
    return MalformedError("The file cannot be read as delimited text", [Fault(cause, row)])


def _split(lines: Iterator[str], delimiter: str) -> Iterator[list[str]]:
    if delimiter == " ":
        return map(_split_at_spaces, lines)
    tidied = _without_spaces_after_quotes(lines, delimiter)
    return csv.reader(tidied, delimiter=delimiter, skipinitialspace=True, strict=True)


def _without_spaces_after_quotes(lines: Iterator[str], delimiter: str) -> Iterator[str]:
    """Spaces after a closing quote are harmless, but the strict reader would stop at them."""
    padded = re.compile(rf'((?:^|[{delimiter}]) *"[^"{delimiter}]*") +(?=[{delimiter}\r\n]|$)')
    for line in lines:
        if '" ' in line:
            line = padded.sub(r"\1", line)
        yield line


def _split_at_spaces(line: str) -> list[str]:
    return [bare or quoted.replace('""', '"') for quoted, bare in _SPACED.findall(line)]
