"""Finds the row of a sheet that holds the design's column names, and the place of each column."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import islice

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell, FileSheet, Line, shown
from rerand.intake.files.delimited import MalformedError
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.options import Upload
from rerand.intake.tables import redcap_names, unmatched
from rerand.stats.values.spellings import plain

HEADER_WITHIN = 100
"""The header is looked for in this many rows."""
COLUMNS = 32_768
_CELLS_SEARCHED = 8 * COLUMNS


@dataclass(frozen=True)
class TableHeader:
    """A row of a sheet that names some of the design's columns."""

    sheet: FileSheet
    row: int
    names: list[str]
    places: dict[str, list[int]]
    """Where each of the design's columns was found. More than one place is a fault."""
    boxes: dict[str, dict[int, str]]
    """For each column that comes as a checkbox for each level, the choice at each place."""
    warnings: tuple[Fault, ...] = ()
    """These are about the sheet and its columns, such as that they are hidden."""

    @property
    def found(self) -> set[str]:
        """The design's columns that this header has."""
        return {*self.places, *self.boxes}

    @property
    def taken_places(self) -> set[int]:
        taken = set()
        for places in self.places.values():
            taken.update(places)
        return taken

    def body(self) -> Iterator[Line]:
        for number, cells in self.sheet.lines():
            if number > self.row:
                yield number, cells

    def fits(self, layout: TableLayout) -> bool:
        """Return whether it has every required column, and some covariate or outcome."""
        required = {column.name for column in layout.columns if column.required}
        has_values = not self.found.isdisjoint(layout.named("value"))
        return required <= self.found and has_values

    def faults(self, layout: TableLayout) -> list[Fault]:
        """Return a fault for each column that is missing, or that is there twice."""
        taken = self.taken_places
        free = [name for place, name in enumerate(self.names) if place not in taken]
        faults = []
        for column in layout.columns:
            if len(self.places.get(column.name, ())) > 1:
                cause = "Two columns have this name, or one of its aliases. Rename or remove one"
            elif column.required and column.name not in self.found:
                cause = unmatched.missing_column(column.name, free)
            else:
                continue
            faults.append(Fault(cause, self.row or None, column.name))
        return faults


def best_header(sheet: FileSheet, layout: TableLayout, row: int | None) -> TableHeader | None:
    """Return the first row that has the most of the design's columns, or the row that is named."""
    if sheet.is_dataset:
        candidates = first_lines(sheet)[:1]
    elif row:
        candidates = first_lines(sheet, row)[:1]
    else:
        candidates = first_lines(sheet)

    wanted = set()
    for column in layout.columns:
        wanted.update(_loose_keys(column))

    best = None
    most_found = 0
    for number, cells in candidates:
        names = names_in(sheet, cells)
        if wanted.isdisjoint(_loosely(plain(name)) for name in set(names)):
            continue
        header = match_names(sheet, number, names, layout)
        if len(header.found) > most_found:
            best = header
            most_found = len(header.found)
        if most_found == len(layout.columns):
            break
    return best


def match_names(sheet: FileSheet, row: int, names: list[str], layout: TableLayout) -> TableHeader:
    """Find each of the design's columns among the names of one row."""
    index = _NameIndex(names, layout)
    checkboxes = redcap_names.checkboxes(names)
    places = {}
    boxes = {}
    for column in layout.columns:
        found = index.exact_places(column) or index.loose_places(column)
        if not found and column.name == layout.site:
            access_group = redcap_names.place_of(names, redcap_names.ACCESS_GROUP)
            if access_group is not None:
                found = {access_group}
        if found:
            places[column.name] = sorted(found)
        elif column.levels:
            fields = [key for key in _keys_with_renamed(column) if key in checkboxes]
            if fields:
                boxes[column.name] = checkboxes[fields[0]]
    return TableHeader(sheet, row, names, places, boxes)


class _NameIndex:
    """The places of a row's names, by two spellings of each."""

    def __init__(self, names: list[str], layout: TableLayout) -> None:
        # A name that is exactly one column's is never loosely taken for another's.
        design_names: set[str] = set()
        for column in layout.columns:
            design_names.update(plain(name) for name in (column.name, *column.aliases))
        self._exact: dict[str, list[int]] = {}
        self._loose: dict[str, list[int]] = {}
        for place, name in enumerate(names):
            key = plain(name)
            if not key:
                continue
            self._exact.setdefault(key, []).append(place)
            if key not in design_names:
                self._loose.setdefault(_loosely(key), []).append(place)

    def exact_places(self, column: ExpectedColumn) -> set[int]:
        places: set[int] = set()
        for key in _keys(column):
            places.update(self._exact.get(key, ()))
        return places

    def loose_places(self, column: ExpectedColumn) -> set[int]:
        places: set[int] = set()
        for key in _loose_keys(column):
            places.update(self._loose.get(key, ()))
        return places


def first_lines(sheet: FileSheet, row: int | None = None, count: int = HEADER_WITHIN) -> list[Line]:
    """Return the lines that may be the header: those at the top, or those from `row` on."""
    first_row = row or 0
    lines = (line for line in sheet.lines() if line[0] >= first_row)
    found: list[Line] = []
    cell_count = 0
    with suppress(MalformedError):
        for number, cells in islice(lines, count):
            cell_count += len(cells)
            if len(cells) > COLUMNS or cell_count > _CELLS_SEARCHED:
                break
            found.append((number, cells))
    return found


def names_in(sheet: FileSheet, cells: Sequence[Cell]) -> list[str]:
    """Return a row's cells as column names."""
    names = []
    for cell in cells:
        if isinstance(cell, str):
            cell = sheet.clean(cell)
        names.append(shown(cell).strip()[: limits.TEXT_LENGTH])
    return names


def no_header_error(sheets: list[FileSheet], layout: TableLayout, upload: Upload) -> InputError:
    """Say that no row has the design's columns, and which columns the file seems to have."""
    visible = [sheet for sheet in sheets if upload.sheet or not sheet.is_hidden]
    # Names may have spaces in them, so splitting at spaces is tried last.
    split_at_spaces = [sheet for sheet in visible if sheet.origin.get("delimiter") == " "]
    others = [sheet for sheet in visible if sheet not in split_at_spaces]
    for group in (others, split_at_spaces):
        first_rows = [_first_wide_row(sheet, upload.header_row) for sheet in group]
        row, names = max(first_rows, key=lambda first: len(first[1]), default=(0, []))
        if names:
            quoted = names if unmatched.looks_like_names(names, layout) else []
            return unmatched.no_header(layout, row or None, quoted, HEADER_WITHIN)
    if visible:
        # No delimiter splits the text. If a stray quotation mark is why, reading it says so.
        list(islice(visible[0].lines(), HEADER_WITHIN))
    return unmatched.no_header(layout, None, [], HEADER_WITHIN)


def _first_wide_row(sheet: FileSheet, row: int | None) -> tuple[int, list[str]]:
    """Return the first row that has several names, which a title has not. There may be none."""
    for number, cells in first_lines(sheet, None if sheet.is_dataset else row):
        names = names_in(sheet, cells)
        if sum(map(bool, names)) > 1:
            return number, names
    return 0, []


def _keys(column: ExpectedColumn) -> list[str]:
    """Return the column's name and aliases, and how REDCap exports those that name a checkbox."""
    names = [plain(name) for name in (column.name, *column.aliases)]
    exported = [redcap_names.as_exported(name) for name in names if "___" in name]
    return names + exported


def _keys_with_renamed(column: ExpectedColumn) -> list[str]:
    keys = _keys(column)
    return keys + [redcap_names.as_renamed_by_r(key) for key in keys]


def _loose_keys(column: ExpectedColumn) -> list[str]:
    return [_loosely(key) for key in _keys_with_renamed(column)]


def _loosely(key: str) -> str:
    """Height CM is height_cm. But x_1 is not x__1, and x_1_2 is not x_12."""
    return re.sub(r"(?<![0-9_])[ _](?!_)|(?<!_)[ _](?![0-9_])", "", key)
