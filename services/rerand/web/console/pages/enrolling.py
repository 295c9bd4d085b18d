"""Enrolling: send, check, confirm, and the list that results.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, reloaded or gone back to, it is one cohort.
"""

from collections.abc import Mapping
from typing import Any

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.errors import Conflict, Refusal
from rerand.faults import InputError
from rerand.features.cohorts import actions, downloads, queries, reading
from rerand.intake.layout import TableLayout, cohort_layout
from rerand.web.console import receipts, sheets
from rerand.web.console.requests import PageRequest
from rerand.web.console.sheets import Sheet
from rerand.web.http.downloads import download, download_assignments

_BLANK_ROWS = 500


def enroll_page(page: PageRequest) -> Response:
    layout = cohort_layout(page.trial.design)
    if page.request.method == "GET" and page.draft_id:
        typed = page.load_draft("cohort")["typed"] or []
    else:
        typed = sheets.typed_rows(page, layout)
    sheet = Sheet(layout, sheets.numbered(typed))
    return page.render("enroll", sheet=sheet, rows=sheets.entry_rows(page, len(typed)))


def blank_file(page: PageRequest) -> Response:
    names = [column.name for column in cohort_layout(page.trial.design).columns]
    # Empty ids are cells formatted as text, so that a typed 0001 keeps its zeros.
    return sheets.workbook_to_fill_in(page, "cohort", names, ids=[""] * _BLANK_ROWS)


def send_file(page: PageRequest) -> Response:
    query = sheets.save_file_draft(page, "cohort")
    return page.redirect(f"/enroll/check{query}")


def send_typed(page: PageRequest) -> Response:
    """Go on to the check, or back to the table if more rows were asked for."""
    query = sheets.save_typed_draft(page, "cohort", cohort_layout(page.trial.design))
    rows = page.text("rows")
    if rows:
        return page.redirect(f"/enroll{query}&rows={rows}#typed")
    return page.redirect(f"/enroll/check{query}")


def check_page(page: PageRequest) -> Response:
    draft = page.load_draft("cohort")
    layout = cohort_layout(page.trial.design)
    sheets.prefill_options(page, draft)
    try:
        source = sheets.source_of(layout, draft)
        preview = actions.preview_cohort(page.trial_request, source=source, key=page.draft_id)
    except (Refusal, InputError) as error:
        page.refuse(error)
        return _faults_page(page, layout, draft)

    cells = {}
    for row, subject in zip(preview.rows, preview.subjects, strict=True):
        cells[row] = sheets.as_cells(layout, subject)
    sheet = Sheet(layout, cells)
    in_own_box = (preview.blinding_warning, preview.chance_warning)
    sheet.mark(warning for warning in preview.warnings if warning.message not in in_own_box)
    return page.render("enroll_check", sheet=sheet, draft=draft, preview=preview)


def confirm(page: PageRequest) -> Response:
    page.require_confirmation()
    layout = cohort_layout(page.trial.design)
    source = sheets.source_of(layout, page.load_draft("cohort"))
    number, _ = actions.enroll_cohort(page.trial_request, source=source, key=page.draft_id)
    return page.redirect(f"/cohorts/{number}")


def cohorts_page(page: PageRequest) -> Response:
    newest_first = reading.list_cohorts(page.trial_request)[::-1]
    return page.render("cohorts", cohorts=newest_first)


def cohort_page(page: PageRequest) -> Response:
    cohort = reading.show_cohort(page.trial_request, number=page.number)
    response = page.render("cohort", cohort=cohort)
    receipts.keep_in_browser(page, response, cohort.receipt)
    return response


def receipt(page: PageRequest) -> Response:
    cohort = reading.show_cohort(page.trial_request, number=page.number)
    if cohort.receipt is None:
        raise Conflict("The cohort has no receipt until it is allocated")
    name = f"{page.trial_request.trial}-cohort-{page.number}-receipt.json"
    return download([cohort.receipt.model_dump_json()], "application/json", name)


def cohort_file(page: PageRequest) -> Response:
    table = downloads.cohort_assignments(page.trial_request, number=page.number)
    name = f"{page.trial_request.trial}-cohort-{page.number}-assignments"
    return download_assignments(table, _file_format(page), name)


def trial_file(page: PageRequest) -> Response:
    table = downloads.trial_assignments(page.trial_request)
    name = f"{page.trial_request.trial}-assignments"
    return download_assignments(table, _file_format(page), name)


def _file_format(page: PageRequest) -> str:
    return "xlsx" if page.text("format") == "xlsx" else "csv"


def _faults_page(page: PageRequest, layout: TableLayout, draft: Mapping[str, Any]) -> Response:
    sheet = Sheet(layout, sheets.raw_cells(page, draft, "covariates"))
    sheet.mark(page.faults)
    already_enrolled = 0
    if draft["file"] and not page.text("skip_enrolled"):
        already_enrolled = _count_skippable(page, sheet)
    return page.render(
        "enroll_faults",
        sheet=sheet,
        draft=draft,
        rows=sheets.entry_rows(page, len(sheet.cells)),
        already_enrolled=already_enrolled,
    )


def _count_skippable(page: PageRequest, sheet: Sheet) -> int:
    """How many rows are of enrolled subjects. It is 0 if skipping them would leave nobody."""
    with page.trial_request.read(Permission.ENROLL) as transaction:
        enrolled = queries.on_record(transaction, before=transaction.trial.cohorts + 1)
    ids = [row.get(sheet.layout.id_column, "").strip() for row in sheet.cells.values()]
    count = sum(subject_id in enrolled for subject_id in ids)
    if count == len(ids):
        return 0
    return count
