"""Finding the sheet, the delimiter and the row that hold the design's column names."""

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
COLUMNS = 32_768


@dataclass(frozen=True)
class TableHeader:
    sheet: FileSheet
    row: int
    names: list[str]
    places: dict[str, list[int]]
    """For each of the design's columns that was found. More than one is a fault."""
    boxes: dict[str, dict[int, str]]
    """For each that comes as a checkbox for each level: the choice at each place."""
    warnings: tuple[Fault, ...] = ()
    """Of a sheet or columns that are hidden."""

    @property
    def found(self) -> set[str]:
        return {*self.places, *self.boxes}

    def body(self) -> Iterator[Line]:
        return (line for line in self.sheet.lines() if line[0] > self.row)

    def fits(self, layout: TableLayout) -> bool:
        needed = {column.name for column in layout.columns if column.required}
        return needed <= self.found and not self.found.isdisjoint(layout.named("value"))

    def faults(self, layout: TableLayout) -> list[Fault]:
        taken = {place for places in self.places.values() for place in places}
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


def first_lines(sheet: FileSheet, row: int | None = None, count: int = HEADER_WITHIN) -> list[Line]:
    """Those that may be the header, or those from a given row on."""
    found: list[Line] = []
    cells = 0
    with suppress(MalformedError):
        for line in islice((line for line in sheet.lines() if line[0] >= (row or 0)), count):
            if len(line[1]) > COLUMNS or (cells := cells + len(line[1])) > 8 * COLUMNS:
                break
            found.append(line)
    return found


def names_in(sheet: FileSheet, cells: Sequence[Cell]) -> list[str]:
    names = (shown(sheet.clean(cell) if isinstance(cell, str) else cell) for cell in cells)
    return [name.strip()[: limits.TEXT_LENGTH] for name in names]


def no_header_error(sheets: list[FileSheet], layout: TableLayout, upload: Upload) -> InputError:
    visible = [sheet for sheet in sheets if upload.sheet or not sheet.is_hidden]
    # Names may have spaces in them, so splitting at spaces says least.
    spaced = [sheet for sheet in visible if sheet.origin.get("delimiter") == " "]
    for group in ([sheet for sheet in visible if sheet not in spaced], spaced):
        tables = [table for sheet in group if (table := _first_wide_row(sheet, upload.header_row))]
        if tables:
            row, names = max(tables, key=lambda table: len(table[1]))
            quoted = names if unmatched.looks_like_names(names, layout) else []
            return unmatched.no_header(layout, row or None, quoted, HEADER_WITHIN)
    if visible:  # no delimiter splits it, so a stray quotation mark is the better message
        list(islice(visible[0].lines(), HEADER_WITHIN))
    return unmatched.no_header(layout, None, [], HEADER_WITHIN)


def _first_wide_row(sheet: FileSheet, row: int | None) -> tuple[int, list[str]] | None:
    """A title above the table has one cell."""
    for number, cells in first_lines(sheet, row if sheet.is_text or sheet.name else None):
        names = names_in(sheet, cells)
        if sum(map(bool, names)) > 1:
            return number, names
    return None


def best_header(sheet: FileSheet, layout: TableLayout, row: int | None) -> TableHeader | None:
    best = None
    keys = [key for column in layout.columns for key in _keys(column)]
    wanted = set(map(_loosely, [*keys, *map(redcap_names.as_renamed_by_r, keys)]))
    is_dataset = not sheet.is_text and not sheet.name
    lines = first_lines(sheet, None if is_dataset else row)
    for number, cells in lines[:1] if row or is_dataset else lines:
        names = names_in(sheet, cells)
        if wanted.isdisjoint(_loosely(plain(name)) for name in set(names)):
            continue
        header = match_names(sheet, number, names, layout)
        if len(header.found) > (len(best.found) if best else 0):
            best = header
        if len(header.found) == len(layout.columns):
            break
    return best


def match_names(sheet: FileSheet, row: int, names: list[str], layout: TableLayout) -> TableHeader:
    exact: dict[str, list[int]] = {}
    loose: dict[str, list[int]] = {}
    for place, name in enumerate(names):
        if key := plain(name):
            exact.setdefault(key, []).append(place)
            loose.setdefault(_loosely(key), []).append(place)
    spoken_for = {plain(name) for c in layout.columns for name in (c.name, *c.aliases)}
    checkboxes = redcap_names.checkboxes(names)
    places, boxes = {}, {}
    for column in layout.columns:
        keys = _keys(column)
        found = {place for key in keys for place in exact.get(key, ())}
        keys += map(redcap_names.as_renamed_by_r, list(keys))
        near = (place for key in keys for place in loose.get(_loosely(key), ()))
        found = found or {place for place in near if plain(names[place]) not in spoken_for}
        if not found and column.name == layout.site:
            group = redcap_names.place_of(names, redcap_names.ACCESS_GROUP)
            found = set() if group is None else {group}
        if found:
            places[column.name] = sorted(found)
        elif column.levels and (own := next((k for k in keys if k in checkboxes), None)):
            boxes[column.name] = checkboxes[own]
    return TableHeader(sheet, row, names, places, boxes)


def _keys(column: ExpectedColumn) -> list[str]:
    names = [plain(name) for name in (column.name, *column.aliases)]
    return names + [redcap_names.as_exported(name) for name in names if "___" in name]


def _loosely(key: str) -> str:
    """Height CM is height_cm. But x_1 is not x__1, and x_1_2 is not x_12."""
    return re.sub(r"(?<![0-9_])[ _](?!_)|(?<!_)[ _](?![0-9_])", "", key)
