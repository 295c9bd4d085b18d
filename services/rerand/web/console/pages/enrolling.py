"""Enrolling: send, check, confirm, and the list that results.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, reloaded or gone back to, it is one cohort.
"""

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.errors import Conflict, Refusal
from rerand.faults import InputError
from rerand.features.cohorts import actions, downloads, queries, reading
from rerand.intake.layout import cohort_layout
from rerand.record import excel
from rerand.web.console import receipts, sheets
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post
from rerand.web.console.sheets import Sheet
from rerand.web.http.dependencies import download


@get("/enroll", Permission.ENROLL)
def enroll_page(page: PageRequest) -> Response:
    layout = cohort_layout(page.trial.design)
    cells = sheets.typed_cells(page, layout)
    if page.request.method == "GET" and page.draft_id:
        cells = dict(enumerate(page.recall("cohort")["typed"] or (), 1))
    rows = sheets.entry_rows(page, len(cells))
    return page.render("enroll", sheet=Sheet(layout, cells), rows=rows)


@get("/enroll/blank.xlsx", Permission.ENROLL)
def blank_file(page: PageRequest) -> Response:
    names = [column.name for column in cohort_layout(page.trial.design).columns]
    # Empty ids are cells formatted as text, so that a typed 0001 keeps its zeros.
    return sheets.to_fill_in(page, "cohort", names, [""] * 500)


@post("/enroll", Permission.ENROLL, enroll_page)
def send_file(page: PageRequest) -> Response:
    return page.redirect("/enroll/check" + sheets.keep_file(page, "cohort"))


@post("/enroll/typed", Permission.ENROLL, enroll_page)
def send_typed(page: PageRequest) -> Response:
    typed = list(sheets.typed_cells(page, cohort_layout(page.trial.design)).values())
    draft = page.keep("cohort", typed=typed, options={})
    if rows := page.text("rows"):
        return page.redirect(f"/enroll{draft}&rows={rows}#typed")
    return page.redirect(f"/enroll/check{draft}")


@get("/enroll/check", Permission.ENROLL)
def check_page(page: PageRequest) -> Response:
    draft, layout = page.recall("cohort"), cohort_layout(page.trial.design)
    page.prefill({name: str(value) for name, value in draft["options"].items()})
    try:
        source = sheets.source_of(layout, draft)
        read = actions.preview_cohort(page.trial_request, source=source, key=page.draft_id)
    except (Refusal, InputError) as error:
        page.refuse(error)
        sheet = Sheet(layout, sheets.raw_cells(page, draft, "covariates")).mark(page.faults)
        rows = sheets.entry_rows(page, len(sheet.cells))
        known = _enrolled(page, sheet) if draft["file"] and not page.text("skip_enrolled") else 0
        return page.render(
            "enroll_faults", sheet=sheet, draft=draft, rows=rows, already_enrolled=known
        )
    cells = (sheets.as_cells(layout, subject) for subject in read.subjects)
    about_values = [w for w in read.warnings if w.message != read.blinding_warning]
    sheet = Sheet(layout, dict(zip(read.rows, cells, strict=True))).mark(about_values)
    return page.render("enroll_check", sheet=sheet, draft=draft, preview=read)


@post("/enroll/check", Permission.ENROLL, check_page)
def confirm(page: PageRequest) -> Response:
    page.require_confirmation()
    source = sheets.source_of(cohort_layout(page.trial.design), page.recall("cohort"))
    number, _ = actions.enroll_cohort(page.trial_request, source=source, key=page.draft_id)
    return page.redirect(f"/cohorts/{number}")


@get("/cohorts", Permission.VIEW)
def cohorts_page(page: PageRequest) -> Response:
    return page.render("cohorts", cohorts=reading.list_cohorts(page.trial_request)[::-1])


@get("/cohorts/{number:int}", Permission.VIEW)
def cohort_page(page: PageRequest) -> Response:
    cohort = reading.show_cohort(page.trial_request, number=page.number)
    return receipts.keep_in_browser(page, page.render("cohort", cohort=cohort), cohort.receipt)


@get("/cohorts/{number:int}/receipt.json", Permission.VIEW)
def receipt(page: PageRequest) -> Response:
    if (signed := reading.show_cohort(page.trial_request, number=page.number).receipt) is None:
        raise Conflict("The cohort has no receipt until it is allocated")
    name = f"{page.trial_request.trial}-cohort-{page.number}-receipt.json"
    return download([signed.model_dump_json()], "application/json", name)


@get("/cohorts/{number:int}/assignments", Permission.VIEW)
def cohort_file(page: PageRequest) -> Response:
    table = downloads.cohort_assignments(page.trial_request, number=page.number)
    return _as_file(page, table, f"cohort-{page.number}-assignments")


@get("/assignments", Permission.VIEW)
def trial_file(page: PageRequest) -> Response:
    return _as_file(page, downloads.trial_assignments(page.trial_request), "assignments")


def _enrolled(page: PageRequest, sheet: Sheet) -> int:
    """How many of its rows are of enrolled subjects, if it also has new ones."""
    with page.trial_request.read(Permission.ENROLL) as transaction:
        known = queries.on_record(transaction, before=transaction.trial.cohorts + 1)
    ids = [row.get(sheet.layout.id_column, "").strip() for row in sheet.cells.values()]
    return 0 if all(label in known for label in ids) else sum(label in known for label in ids)


def _as_file(page: PageRequest, table: downloads.Table, name: str) -> Response:
    name = f"{page.trial_request.trial}-{name}"
    if page.text("format") == "xlsx":
        return download([excel.xlsx_file(table, "Assignments")], excel.XLSX, f"{name}.xlsx")
    return download(excel.csv_file(table, pinned=False), "text/csv", f"{name}.csv")
