"""Subjects in a table, typed or uploaded, with each fault and warning on its cell.

Between the page that takes them and the page that checks them, they are a draft. Its `file` and
`options` hold an upload and the options for reading it, or else `typed` holds the typed rows.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from fastapi import Response

from rerand.faults import Fault, InputError
from rerand.features.cohorts.schemas import Notice
from rerand.features.reports.templating import exact
from rerand.intake.layout import TableLayout, ValueGroup
from rerand.intake.options import ReadOptions, Upload
from rerand.intake.subjects import read_cells
from rerand.record import excel
from rerand.web.console.requests import PageRequest
from rerand.web.console.typed_numbers import as_count
from rerand.web.http.downloads import download

MOST_TYPED_ROWS = 100
_FEWEST_TYPED_ROWS = 4
_ROWS_SEEN_AT_ONCE = 25

Cells = dict[int, dict[str, str]]
"""The text of each cell, by its row's number and its column's name."""


@dataclass
class Sheet:
    layout: TableLayout
    cells: Cells
    marks: dict[tuple[int, str], list[str]] = field(default_factory=lambda: defaultdict(list))
    """The messages on each cell, by its row's number and its column's name."""
    remarks: list[Fault] = field(default_factory=list)
    """All the messages, since some belong to no one cell, and a cell may be out of sight."""

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.layout.columns]

    @property
    def puts_marked_rows_first(self) -> bool:
        """A long sheet does, so that no marked row hides on a later page."""
        return bool(self.marks) and len(self.cells) > _ROWS_SEEN_AT_ONCE

    @property
    def rows(self) -> list[int]:
        """The rows' numbers, in the order in which they are shown."""
        if not self.puts_marked_rows_first:
            return sorted(self.cells)
        marked = {row for row, _ in self.marks}
        return sorted(self.cells, key=lambda row: (row not in marked, row))

    def mark(self, remarks: Iterable[Fault | Notice]) -> None:
        """List these remarks, and put each on its cell."""
        for remark in remarks:
            self.mark_cell(remark)
            self.remarks.append(Fault(remark.message, remark.row, remark.column))

    def mark_cell(self, remark: Fault | Notice) -> None:
        """Put a remark on its cell, if it has one, without listing it."""
        names = self.column_names
        row = remark.row or 0
        column = remark.column or ""
        if column == "id" and column not in names:
            # Typed rows are sent as JSON, where the id has this name.
            column = self.layout.id_column
        if row in self.cells and column in names:
            self.marks[row, column].append(remark.message)


def typed_rows(page: PageRequest, layout: TableLayout) -> list[dict[str, str]]:
    """The rows of the entry table that hold anything."""
    rows = []
    for number in range(1, MOST_TYPED_ROWS + 1):
        row = {}
        for index, column in enumerate(layout.columns):
            row[column.name] = page.text(f"cell-{number}-{index}")
        if any(row.values()):
            rows.append(row)
    return rows


def numbered(rows: Iterable[dict[str, str]]) -> Cells:
    return dict(enumerate(rows, start=1))


def entry_rows(page: PageRequest, filled: int) -> int:
    """How many rows the entry table offers."""
    asked = as_count(page.text("rows"), most_digits=3) or 0
    wanted = max(_FEWEST_TYPED_ROWS, filled, asked)
    return min(wanted, MOST_TYPED_ROWS)


def as_subject(layout: TableLayout, typed: Mapping[str, str]) -> dict[str, Any]:
    """One typed row, in the form that the API takes."""
    values = {name: typed.get(name) or None for name in layout.named("value")}
    subject: dict[str, Any] = {"id": typed.get(layout.id_column, ""), layout.group: values}
    for role in ("site", "patient"):
        for name in layout.named(role):
            subject[role] = typed.get(name) or None
    confirmations = layout.named("confirmation")
    if confirmations:
        subject["confirmations"] = {name: bool(typed.get(name)) for name in confirmations}
    return subject


def as_cells(layout: TableLayout, subject: Mapping[str, Any]) -> dict[str, str]:
    """The row of a subject who was read without fault, and so has every confirmation."""
    values = {layout.site: subject.get("site"), **subject[layout.group]}
    values[layout.id_column] = subject["id"]
    for name in layout.named("confirmation"):
        values[name] = True
    return {column.name: exact(values.get(column.name)) for column in layout.columns}


def save_file_draft(page: PageRequest, purpose: str) -> str:
    """Save the chosen file, or else the one before. Returns the query that names the draft."""
    file = page.file
    if file is None and page.draft_id:
        file = page.load_draft(purpose)["file"]
    if file is None:
        raise InputError("Choose a file first")
    options = page.parse(ReadOptions).model_dump(exclude_defaults=True)
    return page.save_draft(purpose, file, options=options, typed=None)


def save_typed_draft(page: PageRequest, purpose: str, layout: TableLayout) -> str:
    """Save the rows of the entry table. Returns the query that names the draft."""
    return page.save_draft(purpose, typed=typed_rows(page, layout), options={})


def prefill_options(page: PageRequest, draft: Mapping[str, Any]) -> None:
    """Have the page's form show the options with which the draft's file is read."""
    page.prefill({name: str(value) for name, value in draft["options"].items()})


def raw_cells(page: PageRequest, draft: Mapping[str, Any], group: ValueGroup) -> Cells:
    """A draft's cells as they were sent. There are none if its file has no table to show."""
    if draft["typed"] is not None:
        return numbered(draft["typed"])
    try:
        return read_cells(page.trial.design, _upload_of(draft), group)
    except InputError:
        return {}


def source_of(layout: TableLayout, draft: Mapping[str, Any]) -> Upload | dict[str, Any]:
    """A draft's subjects, as an action takes them."""
    if draft["typed"] is None:
        return _upload_of(draft)
    return {"subjects": [as_subject(layout, row) for row in draft["typed"]]}


def workbook_to_fill_in(
    page: PageRequest, what: str, columns: list[str], ids: Iterable[str]
) -> Response:
    """A download with a row for each id, which can be sent back once it is filled in."""
    empty_cells = [None] * (len(columns) - 1)
    rows: list[list[Any]] = [columns]
    for subject_id in ids:
        rows.append([subject_id, *empty_cells])
    data = excel.xlsx_file(rows, what.capitalize())
    return download([data], excel.XLSX, f"{page.trial_request.trial}-{what}.xlsx")


def _upload_of(draft: Mapping[str, Any]) -> Upload:
    options = ReadOptions(**draft["options"])
    return options.upload(draft["file"].data)
