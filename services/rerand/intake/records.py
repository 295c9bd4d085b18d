"""The rows below the header, cut down to the design's columns. No other cell goes further."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.cells import Cell, is_blank, shown
from rerand.intake.headers import Header
from rerand.intake.layout import Layout
from rerand.intake.options import Upload
from rerand.intake.redcap import Record
from rerand.intake.redcap.export import Export
from rerand.stats.spellings import is_missing, plain

CELLS = 6_000_000
"""In the design's columns of one file."""
_EXTRA_HEADERS = 5
_NUMERIC = re.compile(r"[<>≤≥=~ +-]*[.,]?[0-9]")


@dataclass
class Body:
    records: list[Record] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    origin: dict[str, Any] = field(default_factory=dict)


def read_body(header: Header, layout: Layout, upload: Upload, most: int) -> Body:
    """Stops early if there are sure to be more than `most` subjects."""
    body = Body(warnings=list(header.warnings))
    export = Export(header, layout, upload)
    widths: dict[int, tuple[int, int]] = {}
    unused, headings = [], []
    for count, (number, cells) in enumerate(header.body()):
        if number < (upload.first_row or 0):
            continue
        if upload.last_row and number > upload.last_row:
            break
        if count * len(layout.columns) > CELLS or count > 5 * limits.TRIAL_SUBJECTS:
            raise InputError("The file has too many rows. Export only those that are needed")
        record = export.project(number, cells)
        if record is None:
            continue
        if all(map(is_blank, record.cells.values())):
            unused.append(number)
        elif _repeats_header(header, layout, record):
            headings.append(number)
        else:
            body.records.append(record)
            widths[number] = len(cells), _filled(cells)
        if export.has_one_row_per_subject and len(body.records) > most + _EXTRA_HEADERS:
            raise InputError(f"Too many subjects: the limit is {most:,}")
    if not upload.first_row:
        extra = _extra_headers(layout, body.records)
        headings += [record.number for record in body.records[:extra]]
        del body.records[:extra]
    if header.sheet.is_text:
        _check_widths(body, _filled(header.names), len(header.names), widths, upload.ragged)
    selection = export.select(body.records)
    body.records = selection.records
    body.faults += selection.faults
    body.warnings += selection.warnings
    body.origin |= selection.origin
    hidden = [r.number for r in body.records if r.number in header.sheet.hidden_rows]
    for rows, message in (
        (sorted(headings), "Left out, as part of the header"),
        (unused, "Left out: nothing in the design's columns"),
        (hidden, "The row is hidden or filtered out in the sheet, but it was read"),
    ):
        body.warnings += [Fault(message, number) for number in rows[: limits.FAULTS]]
    if headings:
        body.origin["extra_header_rows"] = sorted(headings)[:100]
    return body


def _filled(cells: Sequence[Cell]) -> int:
    return next((end for end in range(len(cells), 0, -1) if not is_blank(cells[end - 1])), 0)


def _repeats_header(header: Header, layout: Layout, record: Record) -> bool:
    """As where two exports were pasted together."""
    name = header.names[header.places[layout.id_column][0]]
    is_named = plain(shown(record.cells[layout.id_column])) == plain(name)
    return is_named and not _has_values(layout, record)


def _has_values(layout: Layout, record: Record) -> bool:
    """Whether any cell is a value, or an attempt at one such as 72 kg."""
    for column in layout.columns:
        if column.kind == "label" or is_blank(cell := record.cells.get(column.name)):
            continue
        if not isinstance(cell, str) or _NUMERIC.match(plain(cell)):
            return True
        if column.levels and (column.levels.named(cell) or column.levels.implied(cell)):
            return True
        if is_missing(cell, column.missing_codes):
            return True
    return False


def _extra_headers(layout: Layout, records: list[Record]) -> int:
    """How many of the first rows hold units or descriptions. In doubt, a row is a subject."""
    ids = [shown(record.cells[layout.id_column]).strip() for record in records[:20]]
    numbered = bool(ids) and re.search("[0-9]", ids[-1])
    for place, record in enumerate(records[:_EXTRA_HEADERS]):
        texts = [text for cell in record.cells.values() if (text := shown(cell).strip())]
        tag, colon, _ = ids[place].partition(":")  # as in CDE_ID:649
        tagged = colon and all(text.startswith(tag + colon) for text in texts)
        no_id = not ids[place] or tagged or (numbered and not re.search("[0-9]", ids[place]))
        if not no_id or texts == [ids[place]] or _has_values(layout, record):
            return place
    return 0


def _check_widths(
    body: Body, named: int, width: int, widths: dict[int, tuple[int, int]], ragged: bool
) -> None:
    """A stray delimiter, as in 70,5 unquoted, moves every later cell of its row."""
    lengths = Counter(widths[record.number][0] for record in body.records)
    usual = min(lengths, key=lambda length: (-lengths[length], length), default=width)
    if len(lengths) == 1 and usual > width:
        doubt = "Every row has more cells than the header. Check that none holds a stray delimiter"
        body.warnings.append(Fault(doubt))
    sound = []
    for record in body.records:
        length, filled = widths[record.number]
        cause = f"Has {length} cells, but the header has {width}, so its values may be misplaced"
        if length < named and not ragged:
            cause += (
                ". If it only leaves off empty cells, set the ragged option. If it is a note "
                "below the table, set the last_row option"
            )
        elif filled <= width and (
            len(lengths) == 1 or length <= (width if ragged else min(width, max(usual, named)))
        ):
            sound.append(record)
            continue
        elif length <= width:
            cause = (
                f"Has {length} cells, but other rows have {usual}, so its values may be misplaced"
            )
        body.faults.append(Fault(cause, record.number))
    body.records = sound
