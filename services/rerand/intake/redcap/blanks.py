"""The cells that REDCap left empty, after another program has saved the export."""

import re
from collections.abc import Sequence

from rerand.intake.files.cells import Cell, FileSheet, Unusable, is_blank, shown
from rerand.stats.values.spellings import NUMBER, is_missing, plain

# As R, pandas, Stata, SAS, SPSS, Excel and databases write an empty cell. Words such as
# "unknown" are not here, since a person entered them.
_WRITTEN_FOR_EMPTY = re.compile(r"\.|<?na>?|#?n/a|nan|null|#null!")


def cell_at(sheet: FileSheet, cells: Sequence[Cell], place: int | None) -> Cell:
    """The decoded cell, or None if the file has no such column or the row ends before it."""
    if place is None or place >= len(cells):
        return None
    cell = cells[place]
    return sheet.clean(cell) if isinstance(cell, str) else cell


def was_empty(cell: Cell) -> bool:
    if isinstance(cell, str) and _WRITTEN_FOR_EMPTY.fullmatch(plain(cell)):
        return True
    return is_blank(cell)


def name_in(cell: Cell) -> str:
    """The event or the instrument that a cell names, if any."""
    text = shown(cell).strip()
    if isinstance(cell, Unusable):
        return text
    if was_empty(cell) or is_missing(text) or plain(text) in ("none", "-"):
        return ""
    return text


def instrument_in(cell: Cell) -> str:
    """A number can be a code for an instrument, but 0 and -99 only fill a gap."""
    name = name_in(cell)
    is_filler = NUMBER.fullmatch(name) and float(name) <= 0
    return "" if is_filler else name


def instance_in(cell: Cell) -> int | None:
    """pandas writes 1.0 in a column that has gaps."""
    number = re.fullmatch(r"([1-9][0-9]{0,8})([.,]0*)?", shown(cell).strip())
    return int(number[1]) if number else None
