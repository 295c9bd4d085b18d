"""Writing a table in each form that people save, with libraries other than those that read it."""

import csv
import io
import tempfile
from pathlib import Path

import openpyxl
import pandas as pd
import pyreadstat
import xlwt
from odf import opendocument, table, text

WORKBOOKS = ["xlsx", "xls", "ods"]
DATASETS = ["xpt", "sav", "dta"]


def delimited(rows, delimiter=",", encoding="utf-8", end="\n"):
    buffer = io.StringIO()
    if delimiter == " ":
        rows = [["NA" if cell in (None, "") else cell for cell in row] for row in rows]
    csv.writer(buffer, delimiter=delimiter, lineterminator=end).writerows(rows)
    return buffer.getvalue().encode(encoding)


def workbook(kind, **sheets):
    buffer = io.BytesIO()
    {"xlsx": _xlsx, "xls": _xls, "ods": _ods}[kind](sheets).save(buffer)
    return buffer.getvalue()


def dataset(kind, rows, **options):
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    write = {
        "xpt": pyreadstat.write_xport,
        "sav": pyreadstat.write_sav,
        "dta": pyreadstat.write_dta,
    }
    with tempfile.TemporaryDirectory() as folder:
        write[kind](frame, path := Path(folder, "table"), **options)
        return path.read_bytes()


def saved(kind, rows):
    if kind in WORKBOOKS:
        return workbook(kind, Data=rows)
    return dataset(kind, rows) if kind in DATASETS else delimited(rows)


def _xlsx(sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    return book


def _xls(sheets):
    book = xlwt.Workbook()
    for name, rows in sheets.items():
        sheet = book.add_sheet(name)
        for number, row in enumerate(rows):
            for place, cell in enumerate(row):
                sheet.write(number, place, cell)
    return book


def _ods(sheets):
    book = opendocument.OpenDocumentSpreadsheet()
    for name, rows in sheets.items():
        book.spreadsheet.addElement(sheet := table.Table(name=name))
        for row in rows:
            sheet.addElement(line := table.TableRow())
            for cell in row or [None]:
                line.addElement(_ods_cell(cell))
    return book


def _ods_cell(cell):
    """A pair is the text that is shown, and the cell's attributes."""
    if cell is None:
        return table.TableCell()
    if isinstance(cell, tuple):
        cell, attributes = cell
    elif isinstance(cell, bool):
        attributes = {"valuetype": "boolean", "booleanvalue": str(cell).lower()}
    elif isinstance(cell, str):
        attributes = {"valuetype": "string"}
    else:
        attributes = {"valuetype": "float", "value": cell}
    made = table.TableCell(**attributes)
    made.addElement(text.P(text=str(cell)))
    return made
