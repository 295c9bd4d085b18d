"""Finding a file's table when there is no design to say what its columns are."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from rerand.faults import InputError
from rerand.intake.drafting.draft import listed
from rerand.intake.files.cells import Cell, FileSheet, Line, is_blank, shown
from rerand.intake.files.opening import open_sheets
from rerand.intake.options import Upload
from rerand.intake.tables.headers import first_lines, names_in
from rerand.stats.values.spellings import NUMBER, plain

_MOST_CELLS = 1_000_000
"""A larger file is drafted from its first rows."""
_SHEETS_NAMED = 5
_NEARLY_FULL = 0.75
"""The share of the fullest row's cells that a header must fill."""
_FEWEST_SPLIT = 0.2
"""The share of a text file's lines that its delimiter must split."""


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
class _PossibleTable:
    sheet: FileSheet
    header: Line
    above: Sequence[Cell]
    """The row just above the header."""
    size: int
    """How many cells are filled in the first rows below the header."""


def find_table(upload: Upload) -> SampleTable:
    """The sheet, or the delimiter, that gives the most cells under a row of names."""
    tables = _possible_tables(upload)
    if not tables:
        raise InputError("The file has no table with a header row and data below it")
    best = max(tables, key=lambda table: table.size)
    sheet = best.sheet
    header_row, header_cells = best.header
    names = names_in(sheet, header_cells)
    lines, is_complete = _read_body(sheet, header_row, len(names), upload)

    warnings = []
    others = [repr(other.sheet.name) for other in tables if other is not best and other.sheet.name]
    if others:
        warnings.append(
            f"The draft is from the sheet {sheet.name!r}. To draft from "
            f"{listed(others, _SHEETS_NAMED)}, set the sheet option"
        )
    if not is_complete:
        warnings.append(f"The file is large, so only its first {len(lines):,} rows were looked at")
    sections = _sections(names_in(sheet, best.above), len(names))
    return SampleTable(sheet, header_row, names, sections, lines, is_complete, warnings)


def is_number(cell: Cell) -> bool:
    """With a decimal point or a decimal comma."""
    text = plain(shown(cell)).replace(",", ".")
    return NUMBER.fullmatch(text) is not None


def count_filled(cells: Sequence[Cell]) -> int:
    return sum(not is_blank(cell) for cell in cells)


def _possible_tables(upload: Upload) -> list[_PossibleTable]:
    tables: list[_PossibleTable] = []
    for sheet in open_sheets(upload):
        if tables and sheet.origin.get("delimiter") == " ":
            break  # any sentence splits at spaces
        if table := _table_in(sheet, upload):
            tables.append(table)
    return tables


def _read_body(
    sheet: FileSheet, header_row: int, width: int, upload: Upload
) -> tuple[list[Line], bool]:
    """The rows below the header, and whether there were few enough to take them all."""
    first_row = max(header_row + 1, upload.first_row or 0)
    last_row = upload.last_row or float("inf")
    below = ((number, cells) for number, cells in sheet.lines() if first_row <= number <= last_row)
    lines: list[Line] = []
    for number, cells in islice(below, _MOST_CELLS // width):
        lines.append((number, _cleaned(sheet, cells, width)))
    is_complete = next(below, None) is None
    return lines, is_complete


def _table_in(sheet: FileSheet, upload: Upload) -> _PossibleTable | None:
    given_row = None if sheet.is_dataset else upload.header_row
    lines = first_lines(sheet, given_row)
    if not lines:
        return None
    is_header_known = upload.header_row or sheet.is_dataset
    header = lines[0] if is_header_known else _header(sheet, lines)
    if header is None:
        return None
    header_row, names = header
    if len(names) < 2:
        return None

    rows = [cells for number, cells in lines if number > header_row]
    if sheet.is_text and _lacks_first_name(names, rows):
        names = ["", *names]
    size = sum(map(count_filled, rows))
    if size == 0:
        return None
    above = dict(lines).get(header_row - 1, ())
    return _PossibleTable(sheet, (header_row, names), above, size)


def _header(sheet: FileSheet, lines: list[Line]) -> Line | None:
    """The first row of text that is about as full as any. Titles and notes are shorter."""
    if sheet.is_text:
        lines = _of_usual_length(lines)
    rows = [cells for _, cells in lines]
    fullest = max(map(count_filled, rows), default=0)
    for place, cells in enumerate(rows):
        below = rows[place + 1] if place + 1 < len(rows) else ()
        names = _texts(cells)
        is_full = len(set(names)) >= 2 and len(names) >= _NEARLY_FULL * fullest
        may_be_header = is_full or _has_unnamed_index(cells, below, fullest)
        if may_be_header and not _are_section_headings(names, below, fullest):
            return lines[place]
    return None


def _are_section_headings(texts: list[str], below: Sequence[Cell], fullest: int) -> bool:
    """Such as Baseline, Baseline, Week 4, Week 4 above the names."""
    repeats_itself = len(set(texts)) < _NEARLY_FULL * fullest
    texts_below = _texts(below)
    is_text_below = len(texts_below) == count_filled(below) and len(texts_below) >= len(texts)
    varies_more_below = _count_changes(texts) < _count_changes(texts_below)
    return repeats_itself and is_text_below and varies_more_below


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
    split = [(number, cells) for number, cells in lines if len(cells) > 1]
    if len(split) < _FEWEST_SPLIT * len(lines):
        return []
    # Counted from the bottom, so that a tie goes to the data and not to the titles.
    lengths = Counter(len(cells) for _, cells in reversed(split))
    usual, _ = lengths.most_common(1)[0]
    return [(number, cells) for number, cells in split if len(cells) in (usual - 1, usual)]


def _texts(cells: Sequence[Cell]) -> list[str]:
    return [shown(cell) for cell in cells if not is_blank(cell) and not is_number(cell)]


def _count_changes(texts: list[str]) -> int:
    """How many differ from the one before."""
    return sum(text != before for before, text in pairwise(["", *texts]))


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
    """Decoded, and cut or padded to the width."""
    cleaned = [sheet.clean(cell) if isinstance(cell, str) else cell for cell in cells[:width]]
    return cleaned + [None] * (width - len(cleaned))
