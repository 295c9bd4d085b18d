"""Recording outcomes, from a file or typed in: send, check, confirm.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, it is recorded once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastapi import Response

from rerand.console import sheets
from rerand.console.routing import get, post
from rerand.console.sheets import Sheet
from rerand.console.visit import Visit
from rerand.errors import Refusal
from rerand.faults import Fault, InputError
from rerand.intake.layout import outcome_layout
from rerand.intake.rows import Source
from rerand.outcomes import actions
from rerand.outcomes.schemas import Amending, OutcomesDryRun
from rerand.reports.outcomes import lacking
from rerand.reports.templating import exact
from rerand.stats.design import Design, OutcomeColumn
from rerand.trials.permissions import Permission


@get("/outcomes", Permission.VIEW)
def outcomes_page(visit: Visit) -> Response:
    """With a draft, it shows what was sent, and keeps a file for the next attempt."""
    design = visit.trial.design
    sheet = None
    draft = None
    if design.outcomes:
        cells = {}
        if visit.text("draft"):
            draft = visit.recall("outcomes")
            cells = sheets.raw_cells(visit, draft, "outcomes")
        sheet = Sheet(outcome_layout(design), cells).mark(visit.faults)
    file_draft = draft if draft and draft["file"] else None
    return visit.show(
        "outcomes",
        outcomes=actions.show_outcomes(visit.call).outcomes,
        sheet=sheet,
        draft=file_draft,
        rows=sheets.entry_rows(visit, len(sheet.cells) if sheet and not file_draft else 0),
    )


@get("/outcomes/missing", Permission.RECORD)
def missing_page(visit: Visit) -> Response:
    design = visit.trial.design
    outcome = design.outcome(visit.text("outcome") or None)
    ids = lacking(visit.call, outcome=outcome.name)
    if visit.text("format") == "xlsx":
        names = outcome_layout(design).named("id", "patient") + [c.name for c in outcome.columns]
        return sheets.to_fill_in(visit, "outcomes", names, ids)
    return visit.show("outcomes_missing", outcome=outcome.name, ids=ids)


@post("/outcomes", Permission.RECORD, outcomes_page)
def send_file(visit: Visit) -> Response:
    return visit.go("/outcomes/check" + sheets.keep_file(visit, "outcomes"))


@post("/outcomes/typed", Permission.RECORD, outcomes_page)
def send_typed(visit: Visit) -> Response:
    typed = list(sheets.typed_cells(visit, outcome_layout(visit.trial.design)).values())
    return visit.go("/outcomes/check" + visit.keep("outcomes", typed=typed, options={}))


@get("/outcomes/check", Permission.RECORD)
def check_page(visit: Visit) -> Response:
    draft = visit.recall("outcomes")
    design = visit.trial.design
    if not visit.error and actions.is_recorded(visit.call, key=visit.text("draft")):
        return visit.go("/outcomes", "outcomes")
    visit.prefill({name: str(value) for name, value in draft["options"].items()})
    try:
        read = actions.preview_outcomes(visit.call, source=_source(design, draft), reason=None)
    except (Refusal, InputError) as error:
        visit.refuse(error)
        return outcomes_page(visit)
    columns = design.outcome_columns
    changes = [
        (change, _shown(columns[name], change.was), _shown(columns[name], change.now))
        for change in read.changed
        if (name := change.column)
    ]
    sheet = _sheet(design, read)
    for change, was, _ in changes:
        sheet.mark_cell(Fault(f"This would replace {was}", change.row, change.column))
    return visit.show("outcomes_check", sheet=sheet, draft=draft, read=read, changes=changes)


@post("/outcomes/check", Permission.RECORD, check_page)
def confirm(visit: Visit) -> Response:
    visit.require_tick()
    source = _source(visit.trial.design, visit.recall("outcomes"))
    given = visit.form(Amending)
    actions.record_outcomes(
        visit.call, source=source, reason=given.reason, key=visit.text("draft"), digest=given.digest
    )
    return visit.go("/outcomes", "outcomes")


def _source(design: Design, draft: Mapping[str, Any]) -> Source:
    source = sheets.source_of(outcome_layout(design), draft)
    if isinstance(source, dict):
        for subject in source["subjects"]:  # with a reason, a blank would take a value back
            subject["outcomes"] = {name: cell for name, cell in subject["outcomes"].items() if cell}
    return source


def _sheet(design: Design, read: OutcomesDryRun) -> Sheet:
    """The values as read, in the columns that were sent."""
    layout = outcome_layout(design)
    columns = design.outcome_columns
    keys = dict(zip(layout.named("id", "patient"), ("id", "patient"), strict=False))
    cells = {}
    for row, subject in zip(read.rows, read.subjects, strict=True):
        values = {name: _shown(columns[name], value) for name, value in subject["outcomes"].items()}
        cells[row] = {name: subject[key] for name, key in keys.items()} | values
    sent = {name for row_cells in cells.values() for name in row_cells}
    layout = replace(layout, columns=[column for column in layout.columns if column.name in sent])
    return Sheet(layout, cells).mark(read.warnings)


def _shown(column: OutcomeColumn, value: float | str | None) -> str:
    if column.kind == "binary" and isinstance(value, int | float):
        return exact(value == 1)
    return exact(value)
