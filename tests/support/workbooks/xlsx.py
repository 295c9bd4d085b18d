"""By openpyxl, which saves no results of formulas. They are put in afterwards."""

import re

import openpyxl
from openpyxl.utils import get_column_letter

from tests.support.workbooks.archives import edited, packed, saved, unpacked
from tests.support.workbooks.cells import Formula, Shown


def write(tabs, calculated):
    book = openpyxl.Workbook()
    book.remove(book.active)
    book.calculation.fullCalcOnLoad = not calculated
    for name, tab in tabs.items():
        _fill(book.create_sheet(name), tab)
    parts = unpacked(saved(book))
    for place, tab in enumerate(tabs.values(), 1):
        name = f"xl/worksheets/sheet{place}.xml"
        parts[name] = _with_results(parts[name].decode(), tab)
    return packed(parts)


def write_with_macros_enabled(tabs, calculated):
    plain = "openxmlformats-officedocument.spreadsheetml.sheet.main"
    enabled = "ms-excel.sheet.macroEnabled.main"
    return edited(write(tabs, calculated), "[Content_Types].xml", plain, enabled)


def _fill(sheet, tab):
    sheet.sheet_state = tab.state
    for row, column, cell in tab.cells():
        made = sheet.cell(row + 1, column + 1)
        if isinstance(cell, Shown):
            made.value = cell.number
            made.number_format = cell.code
        else:
            made.value = f"={cell.text}" if isinstance(cell, Formula) else cell
    for row in tab.hidden_rows:
        sheet.row_dimensions[row + 1].hidden = True
    for column in tab.hidden_columns:
        sheet.column_dimensions[get_column_letter(column + 1)].hidden = True


def _with_results(xml, tab):
    results = (cell.result for _, _, cell in tab.cells() if isinstance(cell, Formula))

    def with_result(empty):
        result = next(results, None)
        return empty[0] if result is None else f"</f><v>{result}</v>"

    return re.sub(r"</f><v ?(/>|></v>)", with_result, xml)
