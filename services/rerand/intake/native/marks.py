"""What a person sees in a workbook and calamine leaves out.

It gives an error cell as a blank, 0007 as 7 and 50% as 0.5, and does not say which rows are hidden.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any
from xml.etree.ElementTree import Element, fromstring, iterparse

Mark = Callable[[Any], Any]
"""From calamine's cell to the true one."""

_PADDING = re.compile(r'(?:"[^"]*"|\\.|[0-]| )+')
_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_LAST_ROW = 2**20


@dataclass
class Marks:
    cells: dict[tuple[int, int], Mark] = field(default_factory=dict)
    """By row and column, from 0."""
    hidden: list[int] = field(default_factory=list)
    """Rows, from 1."""


def xlsx_marks(data: bytes) -> list[Marks]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        parts = {name.replace("\\", "/").lower(): name for name in archive.namelist()}

        def read(name: str) -> bytes:
            found = parts.get(posixpath.normpath(posixpath.join("/xl", name))[1:].lower())
            return archive.read(found) if found else b"<none/>"

        styles = fromstring(read("styles.xml"))
        codes = {"9": "0%", "10": "0.00%"}
        for own in styles.iterfind("{*}numFmts/{*}numFmt"):
            codes[own.get("numFmtId", "")] = own.get("formatCode", "")
        formats = {
            str(place): mark
            for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf"))
            if (mark := _of_format(codes.get(style.get("numFmtId", ""), "")))
        }
        links = fromstring(read("_rels/workbook.xml.rels"))
        targets = {link.get("Id"): link.get("Target", "") for link in links}
        sheets = fromstring(read("workbook.xml")).iterfind("{*}sheets/{*}sheet")
        keys = [next(v for k, v in sheet.items() if k.endswith("}id")) for sheet in sheets]
        return [_xlsx_sheet(read(targets[key]), formats) for key in keys]


def _xlsx_sheet(xml: bytes, formats: dict[str, Mark]) -> Marks:
    marks, row = Marks(), 0
    if not formats and not re.search(rb"""t=["']e["']|hidden=["'][1t]|[<:]f[ >/]""", xml):
        return marks
    for _, element in iterparse(io.BytesIO(xml)):
        if not element.tag.endswith("}row"):
            continue
        row, column = int(element.get("r", row + 1)), -1
        if element.get("hidden") in ("1", "true"):
            marks.hidden.append(row)
        for cell in element:
            column = _column(cell.get("r", "")) if cell.get("r") else column + 1
            value = cell.findtext("{*}v")
            if cell.get("t") == "e":
                marks.cells[row - 1, column] = partial(_error, value or "")
            elif not value and cell.get("t", "n") == "n" and cell.find("{*}f") is not None:
                marks.cells[row - 1, column] = lambda _: {"kind": "formula", "text": "="}
            elif value and (mark := formats.get(cell.get("s", "0"))):
                marks.cells[row - 1, column] = mark
        element.clear()
    return marks


def xls_marks(data: bytes) -> list[Marks]:
    import xlrd  # type: ignore[import-untyped]

    book = xlrd.open_workbook(
        file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
    )
    codes = {key: found.format_str or "" for key, found in book.format_map.items()}
    formats = [_of_format(codes.get(style.format_key, "")) for style in book.xf_list]
    sheets = []
    for sheet in book.sheets():
        marks = Marks(hidden=[row + 1 for row, about in sheet.rowinfo_map.items() if about.hidden])
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    text = xlrd.error_text_from_code.get(cell.value, "#")
                    marks.cells[row, column] = partial(_error, text)
                elif cell.ctype == xlrd.XL_CELL_NUMBER and (mark := formats[cell.xf_index]):
                    marks.cells[row, column] = mark
        sheets.append(marks)
    return sheets


def ods_marks(data: bytes) -> list[Marks]:
    sheets, marks, row = [], Marks(), 0
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as xml:
        for _, element in iterparse(xml):
            if element.tag == f"{_TABLE}table":
                sheets.append(marks)
                marks, row = Marks(), 0
            elif element.tag == f"{_TABLE}table-row":
                repeats = int(element.get(f"{_TABLE}number-rows-repeated", 1))
                rows, column = range(row, min(row + repeats, _LAST_ROW)), 0
                for cell in element:
                    width = int(cell.get(f"{_TABLE}number-columns-repeated", 1))
                    if mark := _ods_cell(cell):
                        columns = range(column, column + width)
                        marks.cells |= {(r, c): mark for r in rows for c in columns}
                    column += width
                if element.get(f"{_TABLE}visibility", "visible") != "visible":
                    marks.hidden += [r + 1 for r in rows[:1000]]
                row += repeats
                element.clear()
    return sheets


def _ods_cell(cell: Element) -> Mark | None:
    kind = cell.get(f"{_OFFICE}value-type")
    text = "" if (shown := cell.find("{*}p")) is None else "".join(shown.itertext())
    if cell.get(f"{_TABLE}formula") and text.startswith(("#", "Err:")):
        return partial(_error, text)
    if kind == "float" and re.fullmatch("0[0-9]+", text):
        return partial(_padded, "0" * len(text))
    return _percent if kind == "percentage" else None


def _column(reference: str) -> int:
    number = 0
    for letter in reference.rstrip("0123456789").upper():
        number = 26 * number + ord(letter) - 64
    return number - 1


def _of_format(code: str) -> Mark | None:
    bare = re.sub(r'"[^"]*"|\\.', "", code)
    if "%" in bare:
        return _percent
    return partial(_padded, code) if "00" in bare and _PADDING.fullmatch(code) else None


def _error(text: str, _: Any) -> Any:
    return text if text == "#N/A" else {"kind": "error", "text": text}


def _percent(cell: Any) -> Any:
    return {"kind": "percent", "text": f"{100 * cell:g}%"} if type(cell) in (int, float) else cell


def _padded(code: str, cell: Any) -> Any:
    """Formats such as 0000, 00-000 and "P"000."""
    if type(cell) not in (int, float) or cell < 0 or cell % 1:
        return cell
    pieces = re.findall(r'"[^"]*"|\\.|.', code)
    digits = list(str(int(cell)).zfill(pieces.count("0")))
    first = pieces.index("0")
    for place in reversed(range(len(pieces))):
        if pieces[place] != "0":
            pieces[place] = pieces[place].strip('"').removeprefix("\\")
        else:
            pieces[place] = "".join(digits) if place == first else digits.pop()
    return {"code": cell, "label": "".join(pieces)}
