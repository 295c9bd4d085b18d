"""Finding a file's table when there is no design to say what its columns are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice

from rerand.faults import InputError
from rerand.intake.drafting.draft import listed
from rerand.intake.files.cells import Cell, FileSheet, Line, is_blank, shown
from rerand.intake.files.opening import open_sheets
from rerand.intake.options import Upload
from rerand.intake.tables.headers import first_lines, names_in
from rerand.stats.values.spellings import NUMBER, plain

_CELLS = 1_000_000
"""A larger file is drafted from its first rows."""


@dataclass(frozen=True)
class SampleTable:
    sheet: FileSheet
    header_row: int
    names: list[str]
    sections: list[str]
    """For each column, the heading that it shares with its neighbours in the row above."""
    lines: list[Line]
    """Each has as many cells as there are names."""
    is_complete: bool
    """False if the file is so large that `lines` holds only its first rows."""
    warnings: list[str]


@dataclass(frozen=True)
class _Choice:
    sheet: FileSheet
    header: Line
    above: Sequence[Cell]
    size: int


def find_table(upload: Upload) -> SampleTable:
    """The sheet, or the delimiter, that gives the most cells under a row of names."""
    choices: list[_Choice] = []
    for sheet in open_sheets(upload):
        if choices and sheet.origin.get("delimiter") == " ":
            break  # any sentence splits at spaces
        if choice := _choice(sheet, upload):
            choices.append(choice)
    if not choices:
        raise InputError("The file has no table with a header row and data below it")
    best = max(choices, key=lambda choice: choice.size)
    sheet = best.sheet
    header_row, header_cells = best.header
    names = names_in(sheet, header_cells)

    first_row = max(header_row + 1, upload.first_row or 0)
    last_row = upload.last_row or float("inf")
    below = (line for line in sheet.lines() if first_row <= line[0] <= last_row)
    lines: list[Line] = [
        (number, _cleaned(sheet, cells, len(names)))
        for number, cells in islice(below, _CELLS // len(names))
    ]
    is_complete = next(below, None) is None

    warnings = []
    others = [repr(other.sheet.name) for other in choices if other is not best and other.sheet.name]
    if others:
        warnings.append(
            f"The draft is from the sheet {sheet.name!r}. To draft from {listed(others, 5)}, set "
            "the sheet option"
        )
    if not is_complete:
        warnings.append(f"The file is large, so only its first {len(lines):,} rows were looked at")
    sections = _sections(names_in(sheet, best.above), len(names))
    return SampleTable(sheet, header_row, names, sections, lines, is_complete, warnings)


def is_number(cell: Cell) -> bool:
    return NUMBER.fullmatch(plain(shown(cell)).replace(",", ".")) is not None


def count_filled(cells: Sequence[Cell]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _choice(sheet: FileSheet, upload: Upload) -> _Choice | None:
    lines = first_lines(sheet, None if sheet.is_dataset else upload.header_row)
    if not lines:
        return None
    header = lines[0] if upload.header_row or sheet.is_dataset else _header(sheet, lines)
    if header is None or len(header[1]) < 2:
        return None
    rows = [cells for number, cells in lines if number > header[0]]
    if sheet.is_text and _lacks_first_name(header[1], rows):
        header = header[0], ["", *header[1]]
    size = sum(map(count_filled, rows))
    above = next((cells for number, cells in lines if number == header[0] - 1), ())
    return _Choice(sheet, header, above, size) if size else None


def _header(sheet: FileSheet, lines: list[Line]) -> Line | None:
    """The first row of text that is about as full as any. Titles and notes are shorter."""
    if sheet.is_text:
        lines = _of_usual_length(lines)
    fullest = max((count_filled(cells) for _, cells in lines), default=0)
    for place, line in enumerate(lines):
        names = _texts(line[1])
        below = lines[place + 1][1] if place + 1 < len(lines) else ()
        is_full = len(set(names)) >= 2 and len(names) >= 0.75 * fullest
        if not is_full and not _has_unnamed_index(line[1], below, fullest):
            continue
        repeats_itself = len(set(names)) < 0.75 * fullest
        is_text_below = len(_texts(below)) == count_filled(below) >= len(names)
        if repeats_itself and is_text_below and _runs(names) < _runs(_texts(below)):
            continue  # such as Baseline, Baseline, Week 4, Week 4 above the names
        return line
    return None


def _has_unnamed_index(cells: Sequence[Cell], below: Sequence[Cell], fullest: int) -> bool:
    """R and pandas name every column but the first, which numbers the rows."""
    names = _texts(cells)
    if not names or len(set(names)) != fullest - 1 or not any(map(is_number, below)):
        return False
    return is_blank(cells[0]) or len(cells) == len(below) - 1


def _lacks_first_name(names: Sequence[Cell], rows: list[Sequence[Cell]]) -> bool:
    """R's write.table starts each row with its name, for which the header has no cell."""
    is_one_longer = all(len(cells) == len(names) + 1 for cells in rows)
    are_named = len({shown(cells[0]) for cells in rows}) == len(rows)
    return is_one_longer and are_named and any(not is_blank(cells[-1]) for cells in rows)


def _of_usual_length(lines: list[Line]) -> list[Line]:
    """Lines of a single cell are titles or notes, unless they are nearly all that there is."""
    split = [line for line in lines if len(line[1]) > 1]
    if len(split) < 0.2 * len(lines):
        return []
    ((usual, _),) = Counter(len(cells) for _, cells in split[::-1]).most_common(1)
    return [line for line in split if usual - 1 <= len(line[1]) <= usual]


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [shown(cell) for cell in cells if not is_blank(cell) and not is_number(cell)]


def _runs(texts: list[str]) -> int:
    """How many differ from the one before."""
    return sum(text != before for before, text in zip(["", *texts], texts, strict=False))


def _sections(headings: list[str], width: int) -> list[str]:
    """A heading covers the columns up to the next one. One in the first cell alone is a title."""
    sections = [""] * width
    if not any(headings[1:]):
        return sections
    current = ""
    for place in range(width):
        if place < len(headings) and headings[place]:
            current = headings[place]
        sections[place] = current
    return sections


def _cleaned(sheet: FileSheet, cells: Sequence[Cell], width: int) -> list[Cell]:
    own = [sheet.clean(cell) if isinstance(cell, str) else cell for cell in cells[:width]]
    return own + [None] * (width - len(own))
