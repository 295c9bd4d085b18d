"""Subjects in a table, typed or uploaded, with each fault and warning on its cell."""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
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
from rerand.web.http.dependencies import download

TYPED_ROWS = 100
Cells = dict[int, dict[str, str]]
"""By row and column."""


@dataclass
class Sheet:
    layout: TableLayout
    cells: Cells
    marks: dict[tuple[int, str], list[str]] = field(default_factory=lambda: defaultdict(list))
    remarks: list[Fault] = field(default_factory=list)
    """All of them, since some belong to no one cell, and a cell may be out of sight."""

    def mark(self, remarks: Iterable[Fault | Notice]) -> "Sheet":
        for remark in remarks:
            self.mark_cell(remark)
            self.remarks.append(Fault(remark.message, remark.row, remark.column))
        return self

    def mark_cell(self, remark: Fault | Notice) -> None:
        """On its cell alone, if it has one."""
        names = [column.name for column in self.layout.columns]
        row = remark.row or 0
        column = remark.column or ""
        if column == "id" and column not in names:  # what JSON calls it
            column = self.layout.id_column
        if row in self.cells and column in names:
            self.marks[row, column].append(remark.message)

    @property
    def column_names(self) -> list[str]:
        return [column.name for column in self.layout.columns]

    @property
    def puts_marked_rows_first(self) -> bool:
        return bool(self.marks) and len(self.cells) > 25

    @property
    def rows(self) -> list[int]:
        """Marked ones first if there are many, so that none hides on a later page."""
        marked = {row for row, _ in self.marks} if len(self.cells) > 25 else set()
        return sorted(self.cells, key=lambda row: (row not in marked, row))


def typed_cells(page: PageRequest, layout: TableLayout) -> Cells:
    """The rows of the entry table that hold anything, numbered from 1."""
    rows = (
        {column.name: page.text(f"cell-{row}-{c}") for c, column in enumerate(layout.columns)}
        for row in range(1, TYPED_ROWS + 1)
    )
    return dict(enumerate((row for row in rows if any(row.values())), 1))


def as_subject(layout: TableLayout, typed: Mapping[str, str]) -> dict[str, Any]:
    """One typed row, in the form that the API takes."""
    values = {name: typed.get(name) or None for name in layout.named("value")}
    subject: dict[str, Any] = {"id": typed.get(layout.id_column, ""), layout.group: values}
    for role in ("site", "patient"):
        for name in layout.named(role):
            subject[role] = typed.get(name) or None
    if names := layout.named("confirmation"):
        subject["confirmations"] = {name: bool(typed.get(name)) for name in names}
    return subject


def as_cells(layout: TableLayout, subject: Mapping[str, Any]) -> dict[str, str]:
    """A subject who was read without fault, and so has every confirmation."""
    values = {layout.site: subject.get("site"), **subject[layout.group]}
    values |= {layout.id_column: subject["id"]} | dict.fromkeys(layout.named("confirmation"), True)
    return {column.name: exact(values.get(column.name)) for column in layout.columns}


def keep_file(page: PageRequest, purpose: str) -> str:
    """The chosen file, or else the one before, with the options for reading it."""
    file = page.file or (page.recall(purpose)["file"] if page.draft_id else None)
    if file is None:
        raise InputError("Choose a file first")
    options = page.form(ReadOptions).model_dump(exclude_defaults=True)
    return page.keep(purpose, file, options=options, typed=None)


def upload_of(draft: Mapping[str, Any]) -> Upload:
    return ReadOptions(**draft["options"]).upload(draft["file"].data)


def raw_cells(page: PageRequest, draft: Mapping[str, Any], group: ValueGroup) -> Cells:
    """As they were sent. Nothing, if the file has no table to show."""
    if draft["typed"] is not None:
        return dict(enumerate(draft["typed"], 1))
    with suppress(InputError):
        return read_cells(page.trial.design, upload_of(draft), group)
    return {}


def source_of(layout: TableLayout, draft: Mapping[str, Any]) -> Upload | dict[str, Any]:
    if draft["typed"] is None:
        return upload_of(draft)
    return {"subjects": [as_subject(layout, row) for row in draft["typed"]]}


def to_fill_in(page: PageRequest, what: str, columns: list[str], ids: Iterable[str]) -> Response:
    """A workbook that can be sent back once it is filled in."""
    rows: list[list[Any]] = [columns, *([label] + [None] * (len(columns) - 1) for label in ids)]
    data = excel.xlsx_file(rows, what.capitalize())
    return download([data], excel.XLSX, f"{page.trial_request.trial}-{what}.xlsx")


def entry_rows(page: PageRequest, filled: int) -> int:
    """How many rows the entry table offers."""
    asked = page.text("rows")
    wanted = int(asked) if asked.isdecimal() and len(asked) < 4 else 0
    return min(TYPED_ROWS, max(4, filled, wanted))
