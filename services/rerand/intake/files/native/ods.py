"""The marks of an OpenDocument workbook, where a cell holds both its value and the text shown."""

import io
import re
import zipfile
from bisect import bisect_right
from itertools import product
from xml.etree.ElementTree import Element, fromstring, iterparse

from rerand.intake.files.native import ods_styles
from rerand.intake.files.native.marks import Calculation, SheetMarks, area
from rerand.intake.files.native.number_formats import fixed_code, in_full, is_numeric, literal_code
from rerand.intake.files.native.ods_styles import STYLE

_TABLE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"
_OFFICE = "{urn:oasis:names:tc:opendocument:xmlns:office:1.0}"
_PARAGRAPH = "{urn:oasis:names:tc:opendocument:xmlns:text:1.0}p"
_SHEET = f"{_TABLE}table"
_ROW = f"{_TABLE}table-row"
_COLUMN = f"{_TABLE}table-column"
_GROUPS = (f"{_TABLE}table-row-group", f"{_TABLE}table-column-group")
_WATCHED = {_SHEET, _ROW, _COLUMN, *_GROUPS, *ods_styles.TAGS}
_DEFAULT_STYLE = f"{_TABLE}default-cell-style-name"
_LAST_ROW = 2**20
_LONGEST_TEXT = 100
"""Of a cell's text, only so much is turned into a format's code."""
_DIGITS_OF_A_THOUSAND = 3

_SPREADSHEETS = re.compile("office|gnumeric|calligra", re.IGNORECASE)
_NO_SIZE = re.compile(r"0*\.?0*[a-z]+|0*\.0[01][0-9]*(in|cm)")
_GROUPED = re.compile(r"[1-9][0-9]{0,2}(?:[,.'’\s][0-9]{3})+(?![0-9])")
_SCIENTIFIC = re.compile(r"[0-9]E[+-]?[0-9]", re.IGNORECASE)
_ONE_NUMBER = re.compile(r"(.*?)([0-9]+)(?:[.,]([0-9]+))?([^0-9]*)")
"""Any text, the digits, any decimals, and any text."""


def ods_marks(data: bytes) -> list[SheetMarks]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive, archive.open("content.xml") as xml:
        reader = _MarksReader(_calculation(archive))
        if "styles.xml" in archive.namelist():
            for element in fromstring(archive.read("styles.xml")).iterfind("{*}styles/*"):
                reader.styles.add(element)
        for event, element in iterparse(xml, ("start", "end")):
            if element.tag not in _WATCHED:
                continue
            if event == "start":
                reader.start(element)
            else:
                reader.end(element)
        return reader.sheets


def _calculation(archive: zipfile.ZipFile) -> Calculation:
    """There is no flag for it, but the file names the program that saved it."""
    if "meta.xml" not in archive.namelist():
        return "pending"
    program = fromstring(archive.read("meta.xml")).findtext(".//{*}generator", "")
    return "done" if _SPREADSHEETS.search(program) else "pending"


class _MarksReader:
    """Collects the marks of each sheet while the workbook's XML is parsed."""

    def __init__(self, calculation: Calculation) -> None:
        self.sheets: list[SheetMarks] = []
        self.styles = ods_styles.Styles()
        self._column_styles: list[tuple[int, str]] = []
        """Where each range of columns ends, and the style of its cells that have none."""
        self._calculation = calculation
        self._hidden_styles: set[str] = set()
        self._collapsed_groups = 0
        self._row = 0
        self._column = 0

    def start(self, element: Element) -> None:
        if element.tag == _SHEET:
            has_hidden_style = element.get(f"{_TABLE}style-name") in self._hidden_styles
            is_hidden = has_hidden_style or _is_switched_off(element)
            self.sheets.append(SheetMarks(self._calculation, is_hidden))
            self._column_styles = []
            self._row = 0
            self._column = 0
        elif _is_collapsed_group(element):
            self._collapsed_groups += 1

    def end(self, element: Element) -> None:
        if element.tag == _ROW:
            self._end_row(element)
        elif element.tag == _COLUMN:
            self._end_column(element)
        elif _is_collapsed_group(element):
            self._collapsed_groups -= 1
        elif element.tag in ods_styles.TAGS:
            self.styles.add(element)
            if _is_thin(element) or any(map(_is_switched_off, element)):
                self._hidden_styles.add(element.get(f"{STYLE}name", ""))

    def _end_row(self, row: Element) -> None:
        """One element may stand for many rows that are alike."""
        end = self._row + _count(row, "number-rows-repeated")
        rows = range(self._row, min(end, _LAST_ROW))
        if self._is_hidden(row):
            self.sheets[-1].hidden_rows.append(rows)
        self._mark_cells(rows, row)
        self._row = end
        row.clear()

    def _end_column(self, column: Element) -> None:
        end = self._column + _count(column, "number-columns-repeated")
        if self._is_hidden(column):
            self.sheets[-1].hidden_columns.append(range(self._column, end))
        self._column_styles.append((end, column.get(_DEFAULT_STYLE, "")))
        self._column = end

    def _is_hidden(self, element: Element) -> bool:
        return (
            self._collapsed_groups > 0
            or element.get(f"{_TABLE}visibility", "visible") != "visible"
            or element.get(f"{_TABLE}style-name") in self._hidden_styles
        )

    def _mark_cells(self, rows: range, row: Element) -> None:
        start = 0
        for cell in row:
            columns = range(start, start + _count(cell, "number-columns-repeated"))
            style = cell.get(f"{_TABLE}style-name") or row.get(_DEFAULT_STYLE)
            self._mark_cell(rows, columns, cell, style)
            start = columns.stop

    def _mark_cell(self, rows: range, columns: range, cell: Element, style: str | None) -> None:
        marks = self.sheets[-1]
        paragraph = cell.find(_PARAGRAPH)
        text = None if paragraph is None else "".join(paragraph.itertext())
        kind = cell.get(f"{_OFFICE}value-type")
        value = cell.get(f"{_OFFICE}value")
        if value:
            shown_code = "0%" if kind == "percentage" else _shown_code(value, text or value)
            for column in columns:
                style_code = self.styles.code(style or self._column_style(column))
                marks.add_format(rows.start, column, _choose_code(shown_code, style_code))
        if kind == "time":
            marks.times |= dict.fromkeys(product(rows, columns), text or "")
        if cell.get(f"{_TABLE}formula"):
            _mark_formula(marks, rows, columns, cell, text)
        elif text and kind is None:
            marks.texts |= dict.fromkeys(product(rows, columns), text)
        height = _count(cell, "number-rows-spanned")
        if height > 1:
            marks.merged.append(area(rows.start, columns.start, height))

    def _column_style(self, column: int) -> str:
        index = bisect_right(self._column_styles, column, key=lambda entry: entry[0])
        if index == len(self._column_styles):
            return ""
        _, style = self._column_styles[index]
        return style


def _count(element: Element, name: str) -> int:
    return int(element.get(_TABLE + name, 1))


def _is_collapsed_group(element: Element) -> bool:
    return element.tag in _GROUPS and _is_switched_off(element)


def _is_switched_off(element: Element) -> bool:
    return element.get(f"{_TABLE}display") == "false"


def _is_thin(style: Element) -> bool:
    for properties in style:
        for name in ("row-height", "column-width"):
            if _NO_SIZE.fullmatch(properties.get(STYLE + name, "")):
                return True
    return False


def _mark_formula(
    marks: SheetMarks, rows: range, columns: range, cell: Element, text: str | None
) -> None:
    if text and text.startswith(("#", "Err:")):
        marks.errors |= dict.fromkeys(product(rows, columns), text)
    if cell.get(f"{_OFFICE}value") in ("0", "0.0"):
        _, _, formula = cell.get(f"{_TABLE}formula", "").partition("=")
        marks.zero_formulas[rows.start, columns.start] = formula
    height = max(len(rows), _count(cell, "number-matrix-rows-spanned"))
    width = max(len(columns), _count(cell, "number-matrix-columns-spanned"))
    filled = area(rows.start, columns.start, height, width)
    has_value = any(name.startswith(_OFFICE) and name.endswith("value") for name in cell.attrib)
    is_text = cell.get(f"{_OFFICE}value-type") == "string"
    # LibreOffice writes the result "" as an empty paragraph with no type.
    if has_value or is_text or text == "":
        marks.formulas.append(filled)
    else:
        marks.without_result.append(filled)


def _choose_code(shown_code: str, style_code: str) -> str:
    """A spreadsheet writes the text that it shows. A library writes the bare number."""
    if shown_code in ("", "0") or not is_numeric(style_code):
        return style_code
    return shown_code


def _shown_code(value: str, text: str) -> str:
    """Excel's code for a format that shows the value as this text, or "" if none is of note."""
    if text == value or _SCIENTIFIC.search(text):
        return ""
    if not any(character.isdigit() for character in text):
        return literal_code(text[:_LONGEST_TEXT])
    whole, _, fraction = in_full(abs(float(value))).partition(".")
    grouped = _GROUPED.search(text)
    leading_digits = re.sub("[^0-9]", "", grouped[0]) if grouped else ""
    if leading_digits == whole:
        return ""
    code = _fixed_code(whole, fraction, text)
    if not code and not fraction:
        code = _interleaved_code(whole, text)
    if code:
        return code

    # A text with far fewer digits than the value shows it in thousands or millions.
    first_number = re.search("[0-9]+", text)
    if not first_number:
        return ""
    shown_digits = leading_digits or first_number.group()
    is_scaled = len(shown_digits) <= len(whole) - _DIGITS_OF_A_THOUSAND
    return "0," if is_scaled else ""


def _fixed_code(whole: str, fraction: str, text: str) -> str:
    """For the number in one piece, as in P007 or 1.010. The decimal mark may be a comma."""
    found = _ONE_NUMBER.fullmatch(text[:_LONGEST_TEXT])
    if not found:
        return ""
    before, digits, decimals, after = found.groups("")
    if digits.lstrip("0") != whole.lstrip("0") or decimals.rstrip("0") != fraction:
        return ""
    padded_to = len(digits) if digits.startswith("0") else 1
    number_code = fixed_code(padded_to, len(decimals)) or "0"
    return literal_code(before) + number_code + literal_code(after)


def _interleaved_code(whole: str, text: str) -> str:
    """For digits with other characters among them, as in 01-002."""
    digits = list(whole)
    tokens = []
    for character in reversed(text[:_LONGEST_TEXT]):
        if digits and character == digits[-1]:
            digits.pop()
            tokens.append("0")
        else:
            tokens.append(literal_code(character))
    if digits:  # the text does not show them all
        return ""
    return "".join(reversed(tokens))
