"""Reads the rows below the header as records. Only the design's columns go any further."""

from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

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
"""The most cells in the design's columns of one file."""

_HIDDEN_ROW = "The row is hidden or filtered out in the sheet, but it was read"
_SHORT_ROW_ADVICE = (
    ". If it only leaves off empty cells, set the ragged option. If it is a note below the table, "
    "set the last_row option"
)


@dataclass
class TableBody:
    """A record for each subject, and what there is to say about the rows."""

    records: list[InputRecord] = field(default_factory=list)
    faults: list[Fault] = field(default_factory=list)
    warnings: list[Fault] = field(default_factory=list)
    origin: dict[str, Any] = field(default_factory=dict)


class _RowWidth(NamedTuple):
    cells: int
    filled: int
    """The number of cells up to the last one that is not blank."""


@dataclass
class _ClassifiedRows:
    """The rows below the header, by what they hold."""

    records: list[InputRecord] = field(default_factory=list)
    widths: dict[int, _RowWidth] = field(default_factory=dict)
    """The width of each record's row, by its number."""
    repeated_headers: list[int] = field(default_factory=list)
    without_values: list[int] = field(default_factory=list)
    table_starts: list[int] = field(default_factory=list)
    """For each header, how many records come before it."""


def read_body(
    header: TableHeader, layout: TableLayout, upload: Upload, most: int, known: Collection[str]
) -> TableBody:
    """Read the table. It is refused early if there are sure to be more than `most` subjects."""
    body = TableBody(warnings=list(header.warnings))
    export = RedcapExport(header, layout, upload)
    headings = Headings(header, layout, known)
    if not upload.header_row:
        body.warnings += headings.check_rows_above()
    rows = _classify_rows(header, export, headings, upload, len(layout.columns), most)

    descriptions = _description_rows(headings, rows)
    heading_rows = sorted([*rows.repeated_headers, *descriptions])
    body.records = [record for record in rows.records if record.number not in descriptions]
    if body.records and not upload.first_row and headings.may_describe_columns(body.records[0]):
        advice = "If the row only describes the columns, leave it out with the first_row option"
        body.faults.append(Fault(advice, body.records[0].number))
    if header.sheet.is_text:
        _drop_misaligned_rows(body, _width_of(header.names), rows.widths, upload.ragged)

    selection = export.select(body.records)
    body.records = selection.records
    body.faults += selection.faults
    body.warnings += selection.warnings
    body.origin |= selection.origin

    hidden = [record.number for record in body.records if record.number in header.sheet.hidden_rows]
    body.warnings += _on_rows("Left out, as part of the header", heading_rows)
    body.warnings += _on_rows("Left out: nothing in the design's columns", rows.without_values)
    body.warnings += _on_rows(_HIDDEN_ROW, hidden)
    if heading_rows:
        body.origin["extra_header_rows"] = heading_rows[:100]
    return body


def _on_rows(message: str, numbers: list[int]) -> list[Fault]:
    return [Fault(message, number) for number in numbers[: limits.FAULTS]]


def _classify_rows(
    header: TableHeader,
    export: RedcapExport,
    headings: Headings,
    upload: Upload,
    columns: int,
    most: int,
) -> _ClassifiedRows:
    rows = _ClassifiedRows()
    if not upload.first_row:
        rows.table_starts.append(0)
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
            rows.repeated_headers.append(number)
            rows.table_starts.append(len(rows.records))
            continue
        record = export.record_of(number, cells)
        if record is None:
            continue
        if all(map(is_blank, record.cells.values())):
            rows.without_values.append(number)
            continue
        rows.records.append(record)
        rows.widths[number] = _width_of(cells)
        surely_subjects = len(rows.records) - EXTRA_HEADERS * len(rows.table_starts)
        if export.has_one_row_per_subject and surely_subjects > most:
            raise InputError(f"Too many subjects: the limit is {most:,}")
    return rows


def _width_of(cells: Sequence[Cell]) -> _RowWidth:
    filled = len(cells)
    while filled and is_blank(cells[filled - 1]):
        filled -= 1
    return _RowWidth(len(cells), filled)


def _description_rows(headings: Headings, rows: _ClassifiedRows) -> set[int]:
    """Return the rows of units or descriptions below each header."""
    numbers: set[int] = set()
    for start in rows.table_starts:
        first_records = rows.records[start : start + IDS_COMPARED]
        count = headings.count_descriptions(first_records)
        numbers.update(record.number for record in first_records[:count])
    return numbers


def _drop_misaligned_rows(
    body: TableBody, header: _RowWidth, widths: dict[int, _RowWidth], ragged: bool
) -> None:
    """Make a fault of each row whose number of cells suggests that its values have moved.

    A stray delimiter, as in 70,5 without quotation marks, moves every later cell of its row.
    """
    lengths = Counter(widths[record.number].cells for record in body.records)
    # The usual length is the commonest, and the shortest of those that are equally common.
    usual = min(lengths, key=lambda length: (-lengths[length], length), default=header.cells)
    are_all_alike = len(lengths) == 1
    if are_all_alike and usual > header.cells:
        doubt = "Every row has more cells than the header. Check that none holds a stray delimiter"
        body.warnings.append(Fault(doubt))

    if are_all_alike:
        longest_allowed = usual
    elif ragged:
        longest_allowed = header.cells
    else:
        longest_allowed = min(header.cells, max(usual, header.filled))

    aligned = []
    for record in body.records:
        row = widths[record.number]
        if row.cells < header.filled and not ragged:
            cause = _misplaced(row, f"the header has {header.cells}") + _SHORT_ROW_ADVICE
        elif row.filled <= header.cells and row.cells <= longest_allowed:
            aligned.append(record)
            continue
        elif row.cells <= header.cells:
            cause = _misplaced(row, f"other rows have {usual}")
        else:
            cause = _misplaced(row, f"the header has {header.cells}")
        body.faults.append(Fault(cause, record.number))
    body.records = aligned


def _misplaced(row: _RowWidth, comparison: str) -> str:
    return f"Has {row.cells} cells, but {comparison}, so its values may be misplaced"
