"""Writing a table in each form that people save, with libraries other than those that read it."""

import csv
import io
import tempfile
from functools import partial
from pathlib import Path

import pandas as pd
import pyreadstat

from tests.support.workbooks import workbook

WORKBOOKS = ["xlsx", "xls", "ods"]
DATASETS = ["xpt", "sav", "dta"]

_DATASET_WRITERS = {
    "xpt": pyreadstat.write_xport,
    "sav": pyreadstat.write_sav,
    "zsav": partial(pyreadstat.write_sav, compress=True),
    "por": pyreadstat.write_por,
    "dta": pyreadstat.write_dta,
}


def delimited(rows, delimiter=",", encoding="utf-8", end="\n"):
    buffer = io.StringIO()
    if delimiter == " ":
        rows = [["NA" if cell in (None, "") else cell for cell in row] for row in rows]
    csv.writer(buffer, delimiter=delimiter, lineterminator=end).writerows(rows)
    return buffer.getvalue().encode(encoding)


def dataset(kind, rows, **options):
    frame = pd.DataFrame(rows[1:], columns=rows[0])
    if kind == "por" and "variable_format" in options:  # its names are in capitals
        formats = options["variable_format"]
        options["variable_format"] = {name.upper(): own for name, own in formats.items()}
    with tempfile.TemporaryDirectory() as folder:
        _DATASET_WRITERS[kind](frame, path := Path(folder, "table"), **options)
        return path.read_bytes()


def single_precision_stata(columns):
    """By pandas, since ReadStat writes only doubles."""
    buffer = io.BytesIO()
    pd.DataFrame(columns, dtype="float32").to_stata(buffer, write_index=False)
    return buffer.getvalue()


def saved(kind, rows):
    if kind == "csv":
        return delimited(rows)
    return dataset(kind, rows) if kind in _DATASET_WRITERS else workbook(kind, Data=rows)
