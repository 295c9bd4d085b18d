"""Delimited text, as people save it, to rows of cells."""

import codecs
import csv
import io
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice

from rerand.faults import Fault, InputError
from rerand.text import fold

_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 50
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_UNDECODED = re.compile("[\udc80-\udcff]")
UNDECODED_CAUSE = (
    "Holds characters that are not UTF-8. Save the file as CSV UTF-8, or name its code page "
    "with the encoding option, such as cp1252"
)


@dataclass(frozen=True)
class Table:
    header: list[str]
    header_row: int
    rows: Iterator[tuple[int, list[str]]]
    """Each row that is not blank, with the line of the file on which it starts."""
    encoding: str
    delimiter: str


def read_table(data: bytes, names: Sequence[str], encoding: str | None = None) -> Table:
    """Find the delimiter and the header by where most of the expected column names appear."""
    text, encoding = _decode(data, encoding)
    wanted = {fold(name) for name in names}
    best = (0, 0, ",")
    for delimiter in _DELIMITERS:
        for row, cells in islice(_rows(text, delimiter, strict=False), _HEADER_WITHIN):
            if (found := len(wanted & {fold(cell) for cell in cells})) > best[0]:
                best = (found, row, delimiter)
    found, header_row, delimiter = best
    if not found:
        raise InputError(f"The file has no header row naming the columns {', '.join(names)}")
    rows = _rows(text, delimiter, strict=True)
    header = next((cells for row, cells in rows if row >= header_row), [])
    return Table(header, header_row, rows, encoding, delimiter)


def is_undecoded(cell: str) -> bool:
    return not cell.isascii() and _UNDECODED.search(cell) is not None


def _decode(data: bytes, encoding: str | None) -> tuple[str, str]:
    if data.startswith(_WORKBOOKS):
        raise InputError("This is a workbook or an archive. Save the sheet as CSV UTF-8")
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    name = marked or encoding or "utf-8"
    try:
        # Bytes in another code page matter only if they fall in a column that is used.
        text = data.decode(name, "surrogateescape")
    except UnicodeError:
        raise InputError(f"The file is not valid {name} text. Save it as CSV UTF-8") from None
    except (LookupError, ValueError):
        raise InputError("The encoding option names no known text encoding") from None
    if "\0" in text:
        raise InputError("The file is not plain text in a known encoding. Save it as CSV UTF-8")
    if not text.strip():
        raise InputError("The file is empty")
    return text.removesuffix("\x1a"), name


def _rows(text: str, delimiter: str, *, strict: bool) -> Iterator[tuple[int, list[str]]]:
    source = io.StringIO(text, newline="")
    reader = csv.reader(source, delimiter=delimiter, skipinitialspace=True, strict=strict)
    line = 1
    try:
        for cells in reader:
            if any(cell.strip() for cell in cells):
                yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        if strict:
            fault = Fault("A quotation mark is misplaced or never closed, or a cell is huge", line)
            raise InputError("The file cannot be read as CSV", [fault]) from None
