"""Writing workbooks in each format, with their display formats, formulas and hidden parts."""

from tests.support.workbooks import ods, xls, xlsb, xlsx
from tests.support.workbooks.cells import Formula, Shown, Tab

__all__ = ["KINDS", "Formula", "Shown", "Tab", "workbook"]

_WRITERS = {
    "xlsx": xlsx.write,
    "xlsm": xlsx.write_with_macros_enabled,
    "xls": xls.write,
    "xlsb": xlsb.write,
    "ods": ods.write,
}
KINDS = ["xlsx", "xls", "xlsb", "ods"]
"""Those that are read in different ways."""


def workbook(kind, *, calculated=False, **sheets):
    """Each sheet is a Tab, or just its rows. A calculated one says that a spreadsheet saved it."""
    tabs = {name: own if isinstance(own, Tab) else Tab(own) for name, own in sheets.items()}
    return _WRITERS[kind](tabs, calculated)
