"""The marks of an xlsx workbook."""

import io
import re
import zipfile
from xml.etree.ElementTree import Element, fromstring, iterparse

from rerand.intake.files.native.marks import (
    THINNEST_COLUMN,
    THINNEST_ROW,
    Area,
    Calculation,
    SheetMarks,
    area,
    column_number,
)
from rerand.intake.files.native.number_formats import style_code
from rerand.intake.files.native.package import WorkbookArchive

_TRUE = ("1", "true")
_FALSE = ("0", "false")
# An error, something hidden or thin, or a formula.
_NEED_PARSING = [
    re.compile(pattern)
    for pattern in (
        rb"""t=["']e["']""",
        rb"""hidden=["'][1t]""",
        rb""" ht=["'][01]["'.]""",
        rb"""width=["']0""",
        rb"<f[ >/]",
        rb":f[ >/]",
    )
]
# Excel and most libraries write every cell in one way, which is quicker to search than to parse.
_USUAL_NUMBER = re.compile(rb'<c r="([A-Z]+)([0-9]+)"(?: s="([0-9]+)")?(?: t="n")?>')
_UNUSUAL_CELL = re.compile(rb'<c(?! r="[A-Z]+[0-9]+"(?: s="[0-9]+")?(?: t="[A-Za-z]+")?/?>)[\s>/]')


def xlsx_marks(data: bytes) -> list[SheetMarks]:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        package = WorkbookArchive(archive)
        book = fromstring(package.read("workbook.xml"))
        codes = _style_codes(package.read("styles.xml"))
        links = package.links("workbook.xml")
        calculation = _calculation(book, has_chain=bool(package.read("calcChain.xml")))
        sheets = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            key = next(value for name, value in sheet.items() if name.endswith("}id"))
            xml = package.read(links.get(key, ""))
            marks = SheetMarks(calculation)
            if any(pattern.search(xml) for pattern in _NEED_PARSING):
                _mark_sheet(marks, xml, codes)
            elif xml and codes:
                _mark_formats(marks, xml, codes)
            if book.find("{*}calcPr[@fullPrecision='0']") is not None:
                marks.zero_formulas.clear()  # results are saved as shown, so 0.3 may be 0
            sheets.append(marks)
        return sheets


def _calculation(book: Element, has_chain: bool) -> Calculation:
    """Excel saves the order in which it calculated the cells, as a chain. Libraries do not."""
    settings = book.find("{*}calcPr")
    if settings is None:
        return "unknown"
    if settings.get("fullCalcOnLoad") in _TRUE:
        return "pending"
    is_manual = settings.get("calcMode") == "manual" and settings.get("calcOnSave") in _FALSE
    if is_manual or settings.get("calcCompleted") in _FALSE:
        return "stale" if has_chain else "pending"
    # Excel names the engine that calculated. Other spreadsheets name none.
    claims_excel = book.find("{*}fileVersion[@appName='xl']") is not None
    engine = settings.get("calcId")
    if engine == "0" or (claims_excel and engine is None):
        return "unknown"
    return "done"


def _style_codes(xml: bytes) -> dict[str, str]:
    """By the number of each style that has a format of note."""
    styles = fromstring(xml or b"<none/>")
    own_codes = {
        int(own.get("numFmtId", 0)): own.get("formatCode", "")
        for own in styles.iterfind("{*}numFmts/{*}numFmt")
    }
    codes = {}
    for place, style in enumerate(styles.iterfind("{*}cellXfs/{*}xf")):
        code = style_code(int(style.get("numFmtId", 0)), own_codes)
        if code:
            codes[str(place)] = code
    return codes


def _mark_formats(marks: SheetMarks, xml: bytes, codes: dict[str, str]) -> None:
    """For a sheet that has no other marks."""
    if b'<c r="' not in xml or _UNUSUAL_CELL.search(xml):
        _mark_sheet(marks, xml, codes)
        return
    latest_styles: dict[bytes, bytes] = {}
    for found in _USUAL_NUMBER.finditer(xml):
        letters, row, style = found.groups(b"0")
        if latest_styles.get(letters) != style:
            latest_styles[letters] = style
            code = codes.get(style.decode(), "")
            marks.add_format(int(row) - 1, column_number(letters.decode()), code)


def _mark_sheet(marks: SheetMarks, xml: bytes, codes: dict[str, str]) -> None:
    row = -1
    for _, element in iterparse(io.BytesIO(xml)):
        tag = element.tag
        if tag.endswith("}row"):
            row = int(element.get("r", row + 2)) - 1
            if _is_hidden(element, "ht", THINNEST_ROW):
                marks.hidden_rows.append(range(row, row + 1))
            _mark_cells(marks, row, element, codes)
            element.clear()
        elif tag.endswith("}col") and _is_hidden(element, "width", THINNEST_COLUMN):
            first = int(element.get("min", 1))
            marks.hidden_columns.append(range(first - 1, int(element.get("max", first))))
        elif tag.endswith("}sheetCalcPr") and element.get("fullCalcOnLoad") in _TRUE:
            marks.calculation = "pending"


def _is_hidden(element: Element, size: str, thinnest: float) -> bool:
    """A filter and a collapsed group set the same attribute as hiding by hand."""
    return element.get("hidden") in _TRUE or float(element.get(size) or thinnest) < thinnest


def _mark_cells(marks: SheetMarks, row: int, cells: Element, codes: dict[str, str]) -> None:
    namespace = cells.tag.removesuffix("row")
    value_tag = f"{namespace}v"
    formula_tag = f"{namespace}f"
    column = -1
    for cell in cells:
        reference = cell.get("r")
        column = column_number(reference.rstrip("0123456789")) if reference else column + 1
        kind = cell.get("t", "n")
        value = cell.findtext(value_tag)
        if kind == "e":
            marks.errors[row, column] = value or ""
        elif kind == "n" and value:
            marks.add_format(row, column, codes.get(cell.get("s", "0"), ""))
        formula = cell.find(formula_tag)
        if formula is None:
            continue
        filled = area(row, column)
        if formula.get("t") in ("array", "dataTable") and ":" in formula.get("ref", ""):
            filled = _area(formula.get("ref", ""))
        elif formula.text and value in ("0", "0.0"):
            marks.zero_formulas[row, column] = formula.text
        is_empty_text = kind == "str" and value == ""
        if value or is_empty_text or kind in ("e", "inlineStr"):
            marks.formulas.append(filled)
        else:
            marks.without_result.append(filled)


def _area(reference: str) -> Area:
    (left, top), (right, bottom) = re.findall(r"([A-Za-z]+)\$?([0-9]+)", reference)
    return range(int(top) - 1, int(bottom)), range(column_number(left), column_number(right) + 1)
