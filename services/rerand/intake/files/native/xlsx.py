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
    CellPlace,
    SheetMarks,
    area,
    column_number,
)
from rerand.intake.files.native.number_formats import style_code
from rerand.intake.files.native.package import WorkbookArchive

_TRUE = ("1", "true")
_FALSE = ("0", "false")
# A sheet has to be parsed only if it has one of these.
_NEED_PARSING = [
    re.compile(rb"""t=["']e["']"""),  # an error
    re.compile(rb"""hidden=["'][1t]"""),  # a hidden row or column
    re.compile(rb""" ht=["'][01]["'.]"""),  # a thin row
    re.compile(rb"""width=["']0"""),  # a thin column
    re.compile(rb"<f[ >/]"),  # a formula
    re.compile(rb":f[ >/]"),  # a formula, with a namespace's prefix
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
        saves_results_as_shown = book.find("{*}calcPr[@fullPrecision='0']") is not None
        sheets = []
        for sheet in book.iterfind("{*}sheets/{*}sheet"):
            key = next(value for name, value in sheet.items() if name.endswith("}id"))
            xml = package.read(links.get(key, ""))
            marks = SheetMarks(calculation)
            if any(pattern.search(xml) for pattern in _NEED_PARSING):
                _mark_sheet(marks, xml, codes)
            elif xml and codes:
                _mark_formats(marks, xml, codes)
            if saves_results_as_shown:  # so 0.3 may be saved as 0
                marks.zero_formulas.clear()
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
    own_codes = {}
    for number_format in styles.iterfind("{*}numFmts/{*}numFmt"):
        format_id = int(number_format.get("numFmtId", 0))
        own_codes[format_id] = number_format.get("formatCode", "")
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
            # The file counts rows from 1. A row without a number follows the one before.
            number = element.get("r")
            row = row + 1 if number is None else int(number) - 1
            if _is_hidden(element, "ht", THINNEST_ROW):
                marks.hidden_rows.append(range(row, row + 1))
            _mark_cells(marks, row, element, codes)
            element.clear()
        elif tag.endswith("}col") and _is_hidden(element, "width", THINNEST_COLUMN):
            first = int(element.get("min", 1))
            last = int(element.get("max", first))
            marks.hidden_columns.append(range(first - 1, last))
        elif tag.endswith("}sheetCalcPr") and element.get("fullCalcOnLoad") in _TRUE:
            marks.calculation = "pending"


def _is_hidden(element: Element, size_attribute: str, thinnest: float) -> bool:
    """A filter and a collapsed group set the same attribute as hiding by hand."""
    if element.get("hidden") in _TRUE:
        return True
    size = element.get(size_attribute)
    if not size:
        return False
    return float(size) < thinnest


def _mark_cells(marks: SheetMarks, row: int, cells: Element, codes: dict[str, str]) -> None:
    namespace = cells.tag.removesuffix("row")
    value_tag = f"{namespace}v"
    formula_tag = f"{namespace}f"
    column = -1
    for cell in cells:
        reference = cell.get("r")
        if reference:
            column = column_number(reference.rstrip("0123456789"))
        else:
            column += 1
        kind = cell.get("t", "n")  # e for an error, n for a number, str for a formula's text
        value = cell.findtext(value_tag)
        if kind == "e":
            marks.errors[row, column] = value or ""
        elif kind == "n" and value:
            style = cell.get("s", "0")
            marks.add_format(row, column, codes.get(style, ""))
        formula = cell.find(formula_tag)
        if formula is not None:
            _mark_formula(marks, (row, column), formula, kind, value)


def _mark_formula(
    marks: SheetMarks, place: CellPlace, formula: Element, kind: str, value: str | None
) -> None:
    """`kind` and `value` are those of the formula's saved result."""
    filled = area(*place)
    reference = formula.get("ref", "")
    if formula.get("t") in ("array", "dataTable") and ":" in reference:
        filled = _area(reference)
    elif formula.text and value in ("0", "0.0"):
        marks.zero_formulas[place] = formula.text
    is_empty_text = kind == "str" and value == ""
    if value or is_empty_text or kind in ("e", "inlineStr"):
        marks.formulas.append(filled)
    else:
        marks.without_result.append(filled)


def _area(reference: str) -> Area:
    """The cells of a reference such as B2:C9."""
    (left, top), (right, bottom) = re.findall(r"([A-Za-z]+)\$?([0-9]+)", reference)
    rows = range(int(top) - 1, int(bottom))
    columns = range(column_number(left), column_number(right) + 1)
    return rows, columns
