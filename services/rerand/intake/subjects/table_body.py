"""The rows below the header, cut down to the design's columns. No other cell goes further."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.files.cells import Cell, is_blank
from rerand.intake.layout import TableLayout
from rerand.intake.options import Upload
from rerand.intake.redcap.export import RedcapExport
from rerand.intake.tables.headers import TableHeader
from rerand.intake.tables.headings import EXTRA_HEADERS, IDS_COMPARED, Headings
from rerand.intake.tables.record import InputRecord

CELLS = 6_000_000
"""In the design's columns of one file."""


@dataclass
class TableBody:
    records: list[InputRecord] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    origin: dict[str, Any] = field(default_factory=dict)


@dataclass
class _Sorted:
    """The rows below the header, by what they hold."""

    records: list[InputRecord] = field(default_factory=list)
    widths: dict[int, tuple[int, int]] = field(default_factory=dict)
    """Of each record: how many cells its row has, and where the last filled one is."""
    headings: list[int] = field(default_factory=list)
    unused: list[int] = field(default_factory=list)
    starts: list[int] = field(default_factory=list)
    """For each header, how many records come before it."""


def read_body(
    header: TableHeader, layout: TableLayout, upload: Upload, most: int, known: Collection[str]
) -> TableBody:
    """Stops early if there are sure to be more than `most` subjects."""
    body = TableBody(warnings=list(header.warnings))
    export = RedcapExport(header, layout, upload)
    headings = Headings(header, layout, known)
    if not upload.header_row:
        body.warnings += headings.check_rows_above()
    rows = _sort_rows(header, export, headings, upload, len(layout.columns), most)

    descriptions = _descriptions(headings, rows.records, rows.starts)
    heading_rows = sorted([*rows.headings, *descriptions])
    body.records = [record for record in rows.records if record.number not in descriptions]
    if body.records and not upload.first_row and headings.may_describe_columns(body.records[0]):
        advice = "If the row only describes the columns, leave it out with the first_row option"
        body.faults.append(Fault(advice, body.records[0].number))
    if header.sheet.is_text:
        _check_widths(body, _filled(header.names), len(header.names), rows.widths, upload.ragged)

    selection = export.select(body.records)
    body.records = selection.records
    body.faults += selection.faults
    body.warnings += selection.warnings
    body.origin |= selection.origin

    hidden = [r.number for r in body.records if r.number in header.sheet.hidden_rows]
    for numbers, message in (
        (heading_rows, "Left out, as part of the header"),
        (rows.unused, "Left out: nothing in the design's columns"),
        (hidden, "The row is hidden or filtered out in the sheet, but it was read"),
    ):
        body.warnings += [Fault(message, number) for number in numbers[: limits.FAULTS]]
    if heading_rows:
        body.origin["extra_header_rows"] = heading_rows[:100]
    return body


def _sort_rows(
    header: TableHeader,
    export: RedcapExport,
    headings: Headings,
    upload: Upload,
    columns: int,
    most: int,
) -> _Sorted:
    rows = _Sorted(starts=[] if upload.first_row else [0])
    for count, (number, cells) in enumerate(header.body()):
        if upload.last_row and number > upload.last_row:
            break
        # A second header is refused even above the first row, since the rows below are its own.
        is_header = headings.is_header(number, cells)
        if number < (upload.first_row or 0):
            continue
        if count * columns > CELLS or count > 5 * limits.TRIAL_SUBJECTS:
            raise InputError("The file has too many rows. Export only those that are needed")
        if is_header:
            rows.headings.append(number)
            rows.starts.append(len(rows.records))
            continue
        record = export.project(number, cells)
        if record is None:
            continue
        if all(map(is_blank, record.cells.values())):
            rows.unused.append(number)
            continue
        rows.records.append(record)
        rows.widths[number] = len(cells), _filled(cells)
        surely_subjects = len(rows.records) - EXTRA_HEADERS * len(rows.starts)
        if export.has_one_row_per_subject and surely_subjects > most:
            raise InputError(f"Too many subjects: the limit is {most:,}")
    return rows


def _filled(cells: Sequence[Cell]) -> int:
    return next((end for end in range(len(cells), 0, -1) if not is_blank(cells[end - 1])), 0)


def _descriptions(headings: Headings, records: list[InputRecord], starts: list[int]) -> set[int]:
    """The rows of units or descriptions below each header."""
    rows: set[int] = set()
    for start in starts:
        first = records[start : start + IDS_COMPARED]
        rows.update(record.number for record in first[: headings.count_descriptions(first)])
    return rows


def _check_widths(
    body: TableBody, named: int, width: int, widths: dict[int, tuple[int, int]], ragged: bool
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
