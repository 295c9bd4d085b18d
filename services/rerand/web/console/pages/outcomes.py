"""Recording outcomes, from a file or typed in: send, check, confirm.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, it is recorded once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.errors import Refusal
from rerand.faults import Fault, InputError
from rerand.features.outcomes import actions, reading
from rerand.features.outcomes.schemas import Amending, OutcomesDryRun
from rerand.features.reports.outcomes import subjects_without_outcome
from rerand.features.reports.templating import exact
from rerand.intake.layout import outcome_layout
from rerand.intake.options import Source
from rerand.stats.design import Design, OutcomeColumn
from rerand.web.console import sheets
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post
from rerand.web.console.sheets import Sheet


@get("/outcomes", Permission.VIEW)
def outcomes_page(page: PageRequest) -> Response:
    """With a draft, it shows what was sent, and keeps a file for the next attempt."""
    design = page.trial.design
    sheet = None
    draft = None
    if design.outcomes:
        cells = {}
        if page.draft_id:
            draft = page.recall("outcomes")
            cells = sheets.raw_cells(page, draft, "outcomes")
        sheet = Sheet(outcome_layout(design), cells).mark(page.faults)
    file_draft = draft if draft and draft["file"] else None
    return page.render(
        "outcomes",
        outcomes=reading.show_outcomes(page.trial_request).outcomes,
        sheet=sheet,
        file_draft=file_draft,
        rows=sheets.entry_rows(page, len(sheet.cells) if sheet and not file_draft else 0),
    )


@get("/outcomes/missing", Permission.RECORD)
def missing_page(page: PageRequest) -> Response:
    design = page.trial.design
    outcome = design.outcome(page.text("outcome") or None)
    ids = subjects_without_outcome(page.trial_request, outcome=outcome.name)
    if page.text("format") == "xlsx":
        names = outcome_layout(design).named("id", "patient") + [c.name for c in outcome.columns]
        return sheets.to_fill_in(page, "outcomes", names, ids)
    return page.render("outcomes_missing", outcome=outcome.name, ids=ids)


@post("/outcomes", Permission.RECORD, outcomes_page)
def send_file(page: PageRequest) -> Response:
    return page.redirect("/outcomes/check" + sheets.keep_file(page, "outcomes"))


@post("/outcomes/typed", Permission.RECORD, outcomes_page)
def send_typed(page: PageRequest) -> Response:
    typed = list(sheets.typed_cells(page, outcome_layout(page.trial.design)).values())
    return page.redirect("/outcomes/check" + page.keep("outcomes", typed=typed, options={}))


@get("/outcomes/check", Permission.RECORD)
def check_page(page: PageRequest) -> Response:
    draft = page.recall("outcomes")
    design = page.trial.design
    if not page.error and reading.is_recorded(page.trial_request, key=page.draft_id):
        return page.redirect("/outcomes", "outcomes")
    page.prefill({name: str(value) for name, value in draft["options"].items()})
    try:
        read = actions.preview_outcomes(
            page.trial_request, source=_source(design, draft), reason=None
        )
    except (Refusal, InputError) as error:
        page.refuse(error)
        return outcomes_page(page)
    columns = design.outcome_columns
    changes = [
        (change, _shown(columns[name], change.was), _shown(columns[name], change.now))
        for change in read.changed
        if (name := change.column)
    ]
    sheet = _sheet(design, read)
    for change, was, _ in changes:
        sheet.mark_cell(Fault(f"This would replace {was}", change.row, change.column))
    return page.render("outcomes_check", sheet=sheet, draft=draft, preview=read, changes=changes)


@post("/outcomes/check", Permission.RECORD, check_page)
def confirm(page: PageRequest) -> Response:
    page.require_confirmation()
    source = _source(page.trial.design, page.recall("outcomes"))
    given = page.form(Amending)
    actions.record_outcomes(
        page.trial_request,
        source=source,
        reason=given.reason,
        key=page.draft_id,
        digest=given.digest,
    )
    return page.redirect("/outcomes", "outcomes")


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
