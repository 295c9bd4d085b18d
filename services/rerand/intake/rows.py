"""A file or a JSON body, as rows of named cells that are yet to be checked."""

import hashlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

from rerand.faults import Fault, InputError
from rerand.intake.delimited import UNDECODED_CAUSE, is_undecoded, read_table
from rerand.text import fold


@dataclass(frozen=True)
class Upload:
    data: bytes = field(repr=False)
    encoding: str | None = None


Source = Upload | dict[str, Any]
"""A file, or a parsed JSON body."""


@dataclass(frozen=True)
class Layout:
    """The columns to look for."""

    id_column: str
    group: str
    """The key that holds a subject's values in JSON."""
    required: Sequence[str] = ()
    optional: Sequence[str] = ()
    site_column: str | None = None
    """Among the required ones. In JSON it is a subject's `site`."""
    patient_column: str | None = None
    confirmations: Sequence[str] = ()


@dataclass(frozen=True)
class Row:
    number: int
    id: Any
    cells: dict[str, Any] = field(repr=False)


@dataclass(frozen=True)
class Rows:
    rows: Iterator[Row]
    faults: list[Fault]
    """Grows as `rows` is read."""
    id_column: str
    origin: dict[str, Any]
    """Where the rows came from and how they were read, for the audit log."""


def read_rows(source: Source, layout: Layout) -> Rows:
    return _from_file(source, layout) if isinstance(source, Upload) else _from_json(source, layout)


def _from_file(upload: Upload, layout: Layout) -> Rows:
    needed = [layout.id_column, *layout.required]
    table = read_table(upload.data, [*needed, *layout.optional], upload.encoding)
    header = [fold(cell) for cell in table.header]
    places, faults = {}, []
    for name in [*needed, *layout.optional]:
        if (count := header.count(fold(name))) == 1:
            places[name] = header.index(fold(name))
        elif count:
            faults.append(Fault("Two columns have this name", table.header_row, name))
        elif name in needed:
            hint = f". {UNDECODED_CAUSE}" if is_undecoded("".join(header)) else ""
            faults.append(Fault(f"The column is missing{hint}", table.header_row, name))
    if layout.id_column not in places:
        raise InputError("The file's header does not fit the design", faults)
    if len(places) == 1 and not faults:
        raise InputError(f"The file has none of the columns {', '.join(layout.optional)}")

    def rows() -> Iterator[Row]:
        for number, cells in table.rows:
            if len(cells) < len(header) or any(cell.strip() for cell in cells[len(header) :]):
                cause = f"Has {len(cells)} cells, but the header has {len(header)}"
                faults.append(Fault(f"{cause}, so its values may be in the wrong columns", number))
                continue
            named = {name: cells[place] for name, place in places.items()}
            if garbled := [name for name, cell in named.items() if is_undecoded(cell)]:
                faults.extend(Fault(UNDECODED_CAUSE, number, name) for name in garbled)
                continue
            yield Row(number, named.pop(layout.id_column), named)

    origin = {
        "format": "csv",
        "sha256": hashlib.sha256(upload.data).hexdigest(),
        "encoding": table.encoding,
        "delimiter": table.delimiter,
        "header_row": table.header_row,
    }
    return Rows(rows(), faults, layout.id_column, origin)


def _from_json(body: dict[str, Any], layout: Layout) -> Rows:
    if not isinstance(body.get("subjects"), list):
        raise InputError('The body must be {"subjects": [...]}')
    faults = [Fault("Unknown key", column=key) for key in body if key != "subjects"]
    known = {*layout.required, *layout.optional}

    def rows() -> Iterator[Row]:
        for number, subject in enumerate(body["subjects"], 1):
            if not isinstance(subject, dict) or not isinstance(subject.get(layout.group), dict):
                faults.append(Fault(f'Must be {{"id": ..., "{layout.group}": {{...}}}}', number))
                continue
            values, keys = subject[layout.group], ["id", layout.group]
            if (column := layout.site_column) and "site" in subject:
                keys.append("site")
                if fold(str(values.get(column, subject["site"]))) != fold(str(subject["site"])):
                    faults.append(Fault("Differs from the subject's site", number, column))
                values = {**values, column: subject["site"]}
            if layout.patient_column:
                keys.append("patient")
                values = {**values, layout.patient_column: subject.get("patient")}
            if layout.confirmations and isinstance(given := subject.get("confirmations"), dict):
                keys.append("confirmations")
                values = {**values, **given}
            extra = [key for key in subject if key not in keys]
            faults.extend(Fault("Unknown key", number, key) for key in extra)
            extra = [key for key in values if key not in known]
            faults.extend(Fault(f"Not among the design's {layout.group}", number, k) for k in extra)
            yield Row(number, subject.get("id"), {**dict.fromkeys(layout.required), **values})

    return Rows(rows(), faults, "id", {"format": "json"})
