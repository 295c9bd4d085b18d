"""A file or a JSON body, as rows of named cells that are yet to be checked."""

import hashlib
from collections.abc import Collection, Iterator
from dataclasses import asdict, dataclass, field, replace
from typing import Any

from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell
from rerand.intake.ids.doubtful_ids import mark_doubtful_ids
from rerand.intake.layout import TableLayout
from rerand.intake.options import Source, Upload
from rerand.intake.subjects.table_body import read_body
from rerand.intake.tables import numbers, unmatched
from rerand.intake.tables.finding import find_header
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.record import InputRecord
from rerand.stats.values.spellings import is_missing
from rerand.text import fold


class NoValueColumnsError(InputError):
    """The file has the id column, and none of the outcomes."""


@dataclass(frozen=True)
class UncheckedRecords:
    records: Iterator[InputRecord]
    faults: list[Fault]
    """May grow as `records` is read."""
    origin: dict[str, Any]
    """Where the rows came from and how they were read, for the audit log."""
    warnings: list[Fault] = field(default_factory=list)


def read_rows(
    source: Source, layout: TableLayout, most: int, known: Collection[str] = ()
) -> UncheckedRecords:
    """`known` are ids of enrolled subjects. A row that has one is a subject's."""
    if isinstance(source, Upload):
        return _from_file(source, layout, most, known)
    return _from_json(source, layout)


def _from_file(
    upload: Upload, layout: TableLayout, most: int, known: Collection[str]
) -> UncheckedRecords:
    header = find_header(upload, layout)
    faults = header.faults(layout)
    if len(header.places.get(layout.id_column, ())) != 1:
        where = f" of sheet {header.sheet.name!r}" if header.sheet.name else ""
        raise InputError(f"The header{where} does not fit the design", faults)
    if not faults and not header.fits(layout):
        raise NoValueColumnsError(
            f"The file has none of the columns {', '.join(layout.named('value'))}. "
            f"Its columns are {unmatched.listed(header.names)}"
        )
    body = read_body(header, layout, upload, most, known)
    origin = {"sha256": hashlib.sha256(upload.data).hexdigest(), **header.sheet.origin}
    notes = {
        "header_row": header.row,
        "columns": _renamed(header),
        "ignored_columns": sum(map(bool, header.names))
        - sum(map(len, [*header.places.values(), *header.boxes.values()])),
        "decimal_comma": _settle_numbers(body.records, header, layout, upload, body.warnings),
        "options": {k: v for k, v in asdict(replace(upload, data=b"")).items() if v},
    }
    body.warnings += mark_doubtful_ids(body.records, layout, upload, known)
    origin |= body.origin | {key: note for key, note in notes.items() if note}
    return UncheckedRecords(iter(body.records), faults + body.faults, origin, body.warnings)


def _renamed(header: TableHeader) -> dict[str, str]:
    """What the file calls the columns that it does not name as the design does."""
    names = {name: header.names[places[0]] for name, places in header.places.items()}
    boxes = dict.fromkeys(header.boxes, "checkboxes")
    return {
        name: " ".join(own.split()) for name, own in names.items() if fold(own) != fold(name)
    } | boxes


def _settle_numbers(
    records: list[InputRecord],
    header: TableHeader,
    layout: TableLayout,
    upload: Upload,
    warnings: list[Fault],
) -> list[str]:
    """Rewrites numbers in place. Returns the columns that have a decimal comma."""
    columns = [c for c in layout.columns if c.kind == "number" and c.name in header.found]
    cells: dict[str, list[Cell]] = {}
    for column in columns:
        cells[column.name] = [record.cells.get(column.name) for record in records]
        if codes := column.missing_codes:  # -99.0 says nothing of how real values are written
            cells[column.name] = [None if is_missing(c, codes) else c for c in cells[column.name]]
    found = {name: numbers.evidence(own) for name, own in cells.items()}
    delimiter = header.sheet.origin.get("delimiter")
    marks = numbers.decide(found, delimiter, upload.decimal)
    assumed = delimiter != "," and not upload.decimal and not any(e.mark for e in found.values())
    for name, own in cells.items():
        for record, cell in zip(records, own, strict=True):
            if isinstance(cell, str):
                record.cells[name] = numbers.normalized(cell, marks[name])
        if assumed and found[name].doubts and marks[name]:
            doubt = "Points were read as decimal. If they mark thousands, set decimal to comma"
            warnings.append(Fault(doubt, column=name))
    return [name for name, e in found.items() if marks[name] == "comma" and (e.votes or e.doubts)]


def _from_json(body: dict[str, Any], layout: TableLayout) -> UncheckedRecords:
    if not isinstance(body.get("subjects"), list):
        raise InputError('The body must be {"subjects": [...]}')
    faults = [Fault("Unknown key", column=key) for key in body if key != "subjects"]
    groups = {
        layout.group: layout.named("value", "site"),
        "confirmations": layout.named("confirmation"),
    }
    singles = {"id": layout.id_column, "site": layout.site}
    singles["patient"] = next(iter(layout.named("patient")), None)
    keys = {key for key, names in (groups | singles).items() if names}
    blank: dict[str, Any] = {column.name: None for column in layout.columns if column.required}

    def records() -> Iterator[InputRecord]:
        for number, subject in enumerate(body["subjects"], 1):
            if not isinstance(subject, dict) or not isinstance(subject.get(layout.group), dict):
                faults.append(Fault(f'Must be {{"id": ..., "{layout.group}": {{...}}}}', number))
                yield InputRecord(number, {})
                continue
            faults.extend(Fault("Unknown key", number, key) for key in subject if key not in keys)
            cells = dict(blank)
            for group, names in groups.items():
                given = subject.get(group)
                for key, value in given.items() if names and isinstance(given, dict) else ():
                    if key in names:
                        cells[key] = value
                    else:
                        faults.append(Fault(f"Not among the design's {group}", number, key))
            for key, name in singles.items():
                if name and key in subject:
                    if cells[name] is not None and fold(str(cells[name])) != fold(
                        str(subject[key])
                    ):
                        faults.append(Fault("Differs from the subject's site", number, name))
                    cells[name] = subject[key]
            yield InputRecord(number, cells)

    return UncheckedRecords(records(), faults, {"format": "json"})
