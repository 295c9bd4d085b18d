"""Ids in a file that are likely not a subject's: the label of a total, or what became a date."""

from collections.abc import Collection, Sequence

from rerand import limits
from rerand.faults import Fault
from rerand.intake.files.cells import Unusable, shown
from rerand.intake.ids import date_ids
from rerand.intake.ids.other_spellings import IdSpellings
from rerand.intake.ids.summaries import RowWithId, find_summaries
from rerand.intake.layout import ExpectedColumn, TableLayout
from rerand.intake.options import Upload
from rerand.intake.tables.record import InputRecord

_SUMMARY = (
    "This looks like a summary row or a note. Remove it, or leave it out with the last_row option "
    "or the first_row option. If it is a subject, name its row in the keep_rows option"
)
_DATE = (
    "A spreadsheet has likely made the {role} into a date. Format the column as text, and enter "
    "it again. If it is right, name its row in the keep_rows option"
)
_DATE_OF_ENROLLED = (
    "A spreadsheet has likely made the enrolled {meant} into this date. Export the file again, "
    "with the column formatted as text"
)
_MAYBE_SUMMARY = "The {role} is unlike the others. Check that the row is not a summary or a note"
_MAYBE_DATE = "The {role} looks like a date. Check that no spreadsheet has made it one"


def mark_doubtful_ids(
    records: Sequence[InputRecord], layout: TableLayout, upload: Upload, known: Collection[str]
) -> list[Fault]:
    """Makes the cell a fault where there is little doubt. Returns warnings of the others."""
    warnings = []
    for column in layout.columns:
        if column.role in ("id", "patient"):
            own_known = known if column.role == "id" else ()
            warnings += _mark_column(records, column, layout, upload, own_known)
    return warnings[: limits.FAULTS]


def _mark_column(
    records: Sequence[InputRecord],
    column: ExpectedColumn,
    layout: TableLayout,
    upload: Upload,
    known: Collection[str],
) -> list[Fault]:
    values = [name for name in layout.named("value") if name != layout.site]
    rows = []
    for record in records:
        id_cell = record.cells.get(column.name)
        if not isinstance(id_cell, Unusable):
            cells = [record.cells.get(name) for name in values]
            rows.append(RowWithId(record.number, shown(id_cell).strip(), cells))
    summaries = find_summaries(rows, known)
    labels = {row.number: row.label for row in rows}
    dates = date_ids.find_dates(labels, known)
    enrolled = IdSpellings(known)
    causes = {row: _date_cause(column, enrolled.meant_by(labels[row])) for row in dates.likely}
    causes |= dict.fromkeys(summaries.likely, _SUMMARY)
    doubts = dict.fromkeys(dates.possible, _MAYBE_DATE)
    doubts |= dict.fromkeys(summaries.possible, _MAYBE_SUMMARY)
    warnings = []
    for record in records:
        if record.number in causes and not upload.keeps(record.number):
            record.cells[column.name] = Unusable(causes[record.number], labels[record.number])
        elif record.number in doubts and not upload.keeps(record.number):
            doubt = doubts[record.number].format(role=column.role)
            warnings.append(Fault(doubt, record.number, column.name))
    return warnings


def _date_cause(column: ExpectedColumn, meant: str | None) -> str:
    if meant:
        return _DATE_OF_ENROLLED.format(meant=meant)
    return _DATE.format(role=column.role)
