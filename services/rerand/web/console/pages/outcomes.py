"""Recording outcomes, from a file or typed in: send, check, confirm.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, it is recorded once.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from fastapi import Response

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
from rerand.web.console.sheets import Sheet


def outcomes_page(page: PageRequest) -> Response:
    """With a draft, it shows what was sent, and keeps a file for the next attempt."""
    design = page.trial.design
    sheet = None
    file_draft = None
    typed_count = 0
    if design.outcomes:
        cells = {}
        draft = page.load_any_draft("outcomes")
        if draft:
            cells = sheets.raw_cells(page, draft, "outcomes")
            if draft["file"]:
                file_draft = draft
            else:
                typed_count = len(cells)
        sheet = Sheet(outcome_layout(design), cells)
        sheet.mark(page.faults)
    return page.render(
        "outcomes",
        outcomes=reading.show_outcomes(page.trial_request).outcomes,
        sheet=sheet,
        file_draft=file_draft,
        rows=sheets.entry_rows(page, typed_count),
    )


def missing_page(page: PageRequest) -> Response:
    """Who lacks an outcome, as a page or as a workbook to fill in."""
    design = page.trial.design
    outcome = design.outcome(page.text("outcome") or None)
    ids = subjects_without_outcome(page.trial_request, outcome=outcome.name)
    if page.text("format") == "xlsx":
        id_columns = outcome_layout(design).named("id", "patient")
        value_columns = [column.name for column in outcome.columns]
        return sheets.workbook_to_fill_in(page, "outcomes", id_columns + value_columns, ids)
    return page.render("outcomes_missing", outcome=outcome.name, ids=ids)


def send_file(page: PageRequest) -> Response:
    query = sheets.save_file_draft(page, "outcomes")
    return page.redirect(f"/outcomes/check{query}")


def send_typed(page: PageRequest) -> Response:
    query = sheets.save_typed_draft(page, "outcomes", outcome_layout(page.trial.design))
    return page.redirect(f"/outcomes/check{query}")


def check_page(page: PageRequest) -> Response:
    draft = page.load_draft("outcomes")
    design = page.trial.design
    if not page.error and reading.is_recorded(page.trial_request, key=page.draft_id):
        return page.redirect("/outcomes", done="outcomes")

    sheets.prefill_options(page, draft)
    try:
        source = _source_of(design, draft)
        preview = actions.preview_outcomes(page.trial_request, source=source, reason=None)
    except (Refusal, InputError) as error:
        page.refuse(error)
        return outcomes_page(page)

    sheet = _sheet_as_read(design, preview)
    columns = design.outcome_columns
    changes = []
    for change in preview.changed:
        if change.column:
            old_value = _as_text(columns[change.column], change.was)
            new_value = _as_text(columns[change.column], change.now)
            changes.append((change, old_value, new_value))
            sheet.mark_cell(Fault(f"This would replace {old_value}", change.row, change.column))
    return page.render("outcomes_check", sheet=sheet, draft=draft, preview=preview, changes=changes)


def confirm(page: PageRequest) -> Response:
    page.require_confirmation()
    source = _source_of(page.trial.design, page.load_draft("outcomes"))
    given = page.parse(Amending)
    actions.record_outcomes(
        page.trial_request,
        source=source,
        reason=given.reason,
        key=page.draft_id,
        digest=given.digest,
    )
    return page.redirect("/outcomes", done="outcomes")


def _source_of(design: Design, draft: Mapping[str, Any]) -> Source:
    source = sheets.source_of(outcome_layout(design), draft)
    if isinstance(source, dict):
        # Blank cells are left out, since with a reason a blank would take a value back.
        for subject in source["subjects"]:
            subject["outcomes"] = {name: cell for name, cell in subject["outcomes"].items() if cell}
    return source


def _sheet_as_read(design: Design, preview: OutcomesDryRun) -> Sheet:
    """The values as they were read, in only the columns that were sent."""
    layout = outcome_layout(design)
    columns = design.outcome_columns
    # Only a cluster trial has a column of patients.
    key_of_column = dict(zip(layout.named("id", "patient"), ("id", "patient"), strict=False))

    cells = {}
    sent: set[str] = set()
    for row, subject in zip(preview.rows, preview.subjects, strict=True):
        row_cells = {name: subject[key] for name, key in key_of_column.items()}
        for name, value in subject["outcomes"].items():
            row_cells[name] = _as_text(columns[name], value)
        cells[row] = row_cells
        sent.update(row_cells)

    sent_columns = [column for column in layout.columns if column.name in sent]
    sheet = Sheet(replace(layout, columns=sent_columns), cells)
    sheet.mark(preview.warnings)
    return sheet


def _as_text(column: OutcomeColumn, value: float | str | None) -> str:
    """A binary outcome is stored as 1 or 0, and shown as yes or no."""
    if column.kind == "binary" and isinstance(value, int | float):
        return exact(value == 1)
    return exact(value)
