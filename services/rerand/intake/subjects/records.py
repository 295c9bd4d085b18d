"""Reads a file or a JSON body as records that are yet to be checked."""

import hashlib
from collections.abc import Collection
from dataclasses import asdict, replace
from typing import Any

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell
from rerand.intake.ids.doubtful_ids import mark_doubtful_ids
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.options import Source, Upload
from rerand.intake.subjects.json_records import json_records
from rerand.intake.subjects.table_body import read_body
from rerand.intake.tables import numbers, unmatched
from rerand.intake.tables.finding import find_header
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.record import InputRecord, UncheckedRecords
from rerand.stats.values.spellings import is_missing
from rerand.text import fold


class NoValueColumnsError(InputError):
    """The file has the id column, and none of the outcomes."""


def read_records(
    source: Source, layout: TableLayout, most: int, known: Collection[str] = ()
) -> UncheckedRecords:
    """`known` are ids of enrolled subjects. A row that has one is never taken for a total."""
    if isinstance(source, Upload):
        return _file_records(source, layout, most, known)
    return json_records(source, layout)


def _file_records(
    upload: Upload, layout: TableLayout, most: int, known: Collection[str]
) -> UncheckedRecords:
    header = find_header(upload, layout)
    header_faults = _check_header(header, layout)
    body = read_body(header, layout, upload, most, known)
    with_decimal_comma = _normalize_numbers(body.records, header, layout, upload, body.warnings)
    body.warnings += mark_doubtful_ids(body.records, layout, upload, known)

    origin = {"sha256": hashlib.sha256(upload.data).hexdigest()}
    origin |= header.sheet.origin
    origin |= body.origin
    notes: dict[str, Any] = {
        "header_row": header.row,
        "columns": _names_in_file(header),
        "ignored_columns": _count_ignored_columns(header),
        "decimal_comma": with_decimal_comma,
        "options": _options_set(upload),
    }
    origin |= {key: note for key, note in notes.items() if note}
    return UncheckedRecords(iter(body.records), header_faults + body.faults, origin, body.warnings)


def _check_header(header: TableHeader, layout: TableLayout) -> list[Fault]:
    """Refuse a header under which no row can be read. Return the faults of any other."""
    faults = header.faults(layout)
    id_places = header.places.get(layout.id_column, ())
    if len(id_places) != 1:
        where = f" of sheet {header.sheet.name!r}" if header.sheet.name else ""
        raise InputError(f"The header{where} does not fit the design", faults)
    if not faults and not header.fits(layout):
        raise NoValueColumnsError(
            f"The file has none of the columns {', '.join(layout.named('value'))}. "
            f"Its columns are {unmatched.listed(header.names)}"
        )
    return faults


def _names_in_file(header: TableHeader) -> dict[str, str]:
    """Return what the file calls the columns that it does not name as the design does."""
    names = {}
    for name, places in header.places.items():
        name_in_file = header.names[places[0]]
        if fold(name_in_file) != fold(name):
            names[name] = " ".join(name_in_file.split())
    for name in header.boxes:
        names[name] = "checkboxes"
    return names


def _count_ignored_columns(header: TableHeader) -> int:
    named = sum(1 for name in header.names if name)
    read = sum(len(places) for places in header.places.values())
    read_as_boxes = sum(len(choices) for choices in header.boxes.values())
    return named - read - read_as_boxes


def _options_set(upload: Upload) -> dict[str, Any]:
    options = asdict(replace(upload, data=b""))
    return {name: value for name, value in options.items() if value}


def _normalize_numbers(
    records: list[InputRecord],
    header: TableHeader,
    layout: TableLayout,
    upload: Upload,
    warnings: list[Fault],
) -> list[str]:
    """Rewrite the records' numbers with decimal points. Return the columns that had commas."""
    cells_by_column = {}
    for column in layout.columns:
        if column.kind == "number" and column.name in header.found:
            cells_by_column[column.name] = _cells_without_codes(records, column)
    evidence = {name: numbers.evidence(cells) for name, cells in cells_by_column.items()}
    delimiter = header.sheet.origin.get("delimiter")
    marks = numbers.decide(evidence, delimiter, upload.decimal)
    shows_mark = any(found.mark for found in evidence.values())
    is_assumed = delimiter != "," and not upload.decimal and not shows_mark

    with_decimal_comma = []
    for name, cells in cells_by_column.items():
        mark = marks[name]
        found = evidence[name]
        for record, cell in zip(records, cells, strict=True):
            if isinstance(cell, str):
                record.cells[name] = numbers.normalized(cell, mark)
        if is_assumed and found.ambiguous_signs and mark:
            doubt = "Points were read as decimal. If they mark thousands, set decimal to comma"
            warnings.append(Fault(doubt, column=name))
        if mark == "comma" and (found.counts or found.ambiguous_signs):
            with_decimal_comma.append(name)
    return with_decimal_comma


def _cells_without_codes(records: list[InputRecord], column: ExpectedColumn) -> list[Cell]:
    """Blank the codes for missing, since -99.0 says nothing of how real values are written."""
    cells = [record.cells.get(column.name) for record in records]
    if not column.missing_codes:
        return cells
    return [None if is_missing(cell, column.missing_codes) else cell for cell in cells]
