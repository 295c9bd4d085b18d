"""By xlwt, which saves empty text as the result of a formula. Others are put in afterwards."""

import struct
from functools import cache

import xlwt

from tests.support.workbooks.archives import saved
from tests.support.workbooks.cells import STATES, Formula, Shown

_EMPTY_TEXT = struct.pack("<Q", 0xFFFF000000000003)
_ENGINE = struct.pack("<HHHHI", 0x01C1, 8, 0x01C1, 0, 191029)
"""The record that names the version of Excel that calculated."""


class _CalculatedWorkbook(xlwt.Workbook):
    def _Workbook__useselfs_rec(self):
        return super()._Workbook__useselfs_rec() + _ENGINE


def write(tabs, calculated):
    book = _CalculatedWorkbook() if calculated else xlwt.Workbook()
    results = []
    for name, tab in tabs.items():
        sheet = book.add_sheet(name)
        sheet.visibility = STATES.index(tab.state)
        for row, column, cell in tab.cells():
            if isinstance(cell, Shown):
                sheet.write(row, column, cell.number, _style(cell.code))
            elif isinstance(cell, Formula):
                sheet.write(row, column, xlwt.Formula(cell.text))
                results.append(cell.result)
            else:
                sheet.write(row, column, cell)
        for row in tab.hidden_rows:
            sheet.row(row).hidden = True
        for column in tab.hidden_columns:
            sheet.col(column).hidden = True
    return _with_results(saved(book), results) if results else saved(book)


@cache
def _style(code):
    return xlwt.easyxf(num_format_str=code)


def _with_results(data, results):
    first, *pieces = data.split(_EMPTY_TEXT)
    joined = [first]
    for result, piece in zip(results, pieces, strict=True):
        joined += [_EMPTY_TEXT if result is None else struct.pack("<d", result), piece]
    return b"".join(joined)
