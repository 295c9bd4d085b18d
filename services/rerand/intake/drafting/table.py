"""Finding a file's table when there is no design to say what its columns are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from rerand.faults import InputError
from rerand.intake.cells import Cell, Line, Sheet, is_blank, shown
from rerand.intake.headers import first_lines, names_in, open_sheets
from rerand.intake.options import Upload
from rerand.stats.spellings import NUMBER, plain

_CELLS = 1_000_000
"""A larger file is drafted from its first rows."""


@dataclass(frozen=True)
class Table:
    sheet: Sheet
    names: list[str]
    rows: list[list[Cell]]
    """Each as long as `names`."""


def find_table(upload: Upload) -> Table:
    """The sheet, or the delimiter, that gives the most cells under a row of names."""
    best: tuple[int, Sheet, Line] | None = None
    for sheet in open_sheets(upload):
        if best and sheet.origin.get("delimiter") == " ":
            break  # any sentence splits at spaces
        lines = first_lines(sheet, upload.header_row)
        header = lines[0] if upload.header_row and lines else _header(sheet, lines)
        if header and len(header[1]) > 1:
            size = sum(_count(cells) for number, cells in lines if number > header[0])
            if size > (best[0] if best else 0):
                best = size, sheet, header
    if best is None:
        raise InputError("The file has no table with a header row and data below it")
    _, sheet, (top, cells) = best
    names = names_in(sheet, cells)
    first, last = max(top + 1, upload.first_row or 0), upload.last_row or float("inf")
    lines_below = (cells for number, cells in sheet.lines() if first <= number <= last)
    rows = [
        [sheet.clean(c) if isinstance(c, str) else c for c in cells[: len(names)]]
        + [None] * (len(names) - len(cells))
        for cells in islice(lines_below, _CELLS // len(names))
    ]
    return Table(sheet, names, rows)


def is_number(cell: Cell) -> bool:
    return NUMBER.fullmatch(plain(shown(cell)).replace(",", ".")) is not None


def _count(cells: Sequence[Cell]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _header(sheet: Sheet, lines: list[Line]) -> Line | None:
    """The first row of text that is about as full as any. Titles are shorter."""
    if sheet.is_text and lines:
        ((usual, _),) = Counter(len(cells) for _, cells in lines[::-1]).most_common(1)
        lines = [line for line in lines if usual - 1 <= len(line[1]) <= usual]
    fullest = max((_count(cells) for _, cells in lines), default=0)
    for line in lines:
        names = {shown(cell) for cell in line[1] if not is_blank(cell) and not is_number(cell)}
        if len(names) >= max(2, 0.75 * fullest):
            return line
    return None
