"""Enrolling: send, check, confirm, and the list that results.

What was sent is kept as a draft, whose id is the idempotency key. So however often its page is
confirmed, reloaded or gone back to, it is one cohort.
"""

from fastapi import Response

from rerand.api.dependencies import download
from rerand.cohorts import actions, cumulative, downloads, reading
from rerand.console import receipts, sheets
from rerand.console.routing import get, post
from rerand.console.sheets import Sheet
from rerand.console.visit import Visit
from rerand.errors import Conflict, Refusal
from rerand.faults import InputError
from rerand.formats import excel
from rerand.intake.layout import cohort_layout
from rerand.trials.permissions import Permission


@get("/enroll", Permission.ENROLL)
def enroll_page(visit: Visit) -> Response:
    layout = cohort_layout(visit.trial.design)
    cells = sheets.typed_cells(visit, layout)
    if visit.request.method == "GET" and visit.text("draft"):
        cells = dict(enumerate(visit.recall("cohort")["typed"] or (), 1))
    rows = sheets.entry_rows(visit, len(cells))
    return visit.show("enroll", sheet=Sheet(layout, cells), rows=rows)


@get("/enroll/blank.xlsx", Permission.ENROLL)
def blank_file(visit: Visit) -> Response:
    names = [column.name for column in cohort_layout(visit.trial.design).columns]
    # Empty ids are cells formatted as text, so that a typed 0001 keeps its zeros.
    return sheets.to_fill_in(visit, "cohort", names, [""] * 500)


@post("/enroll", Permission.ENROLL, enroll_page)
def send_file(visit: Visit) -> Response:
    return visit.go("/enroll/check" + sheets.keep_file(visit, "cohort"))


@post("/enroll/typed", Permission.ENROLL, enroll_page)
def send_typed(visit: Visit) -> Response:
    typed = list(sheets.typed_cells(visit, cohort_layout(visit.trial.design)).values())
    draft = visit.keep("cohort", typed=typed, options={})
    if rows := visit.text("rows"):
        return visit.go(f"/enroll{draft}&rows={rows}#typed")
    return visit.go(f"/enroll/check{draft}")


@get("/enroll/check", Permission.ENROLL)
def check_page(visit: Visit) -> Response:
    draft, layout = visit.recall("cohort"), cohort_layout(visit.trial.design)
    visit.prefill({name: str(value) for name, value in draft["options"].items()})
    try:
        source = sheets.source_of(layout, draft)
        read = actions.preview_cohort(visit.call, source=source, key=visit.text("draft"))
    except (Refusal, InputError) as error:
        visit.refuse(error)
        sheet = Sheet(layout, sheets.raw_cells(visit, draft, "covariates")).mark(visit.faults)
        rows = sheets.entry_rows(visit, len(sheet.cells))
        known = _enrolled(visit, sheet) if draft["file"] and not visit.text("skip_enrolled") else 0
        return visit.show("enroll_faults", sheet=sheet, draft=draft, rows=rows, known=known)
    cells = (sheets.as_cells(layout, subject) for subject in read.subjects)
    about_values = [w for w in read.warnings if w.message != read.blinding_warning]
    sheet = Sheet(layout, dict(zip(read.rows, cells, strict=True))).mark(about_values)
    return visit.show("enroll_check", sheet=sheet, draft=draft, read=read)


@post("/enroll/check", Permission.ENROLL, check_page)
def confirm(visit: Visit) -> Response:
    visit.require_tick()
    source = sheets.source_of(cohort_layout(visit.trial.design), visit.recall("cohort"))
    number, _ = actions.enroll_cohort(visit.call, source=source, key=visit.text("draft"))
    return visit.go(f"/cohorts/{number}")


@get("/cohorts", Permission.VIEW)
def cohorts_page(visit: Visit) -> Response:
    return visit.show("cohorts", cohorts=reading.list_cohorts(visit.call)[::-1])


@get("/cohorts/{number:int}", Permission.VIEW)
def cohort_page(visit: Visit) -> Response:
    cohort = reading.show_cohort(visit.call, number=visit.number)
    return receipts.keep_in_browser(visit, visit.show("cohort", cohort=cohort), cohort.receipt)


@get("/cohorts/{number:int}/receipt.json", Permission.VIEW)
def receipt(visit: Visit) -> Response:
    if (signed := reading.show_cohort(visit.call, number=visit.number).receipt) is None:
        raise Conflict("The cohort has no receipt until it is allocated")
    name = f"{visit.call.trial}-cohort-{visit.number}-receipt.json"
    return download([signed.model_dump_json()], "application/json", name)


@get("/cohorts/{number:int}/assignments", Permission.VIEW)
def cohort_file(visit: Visit) -> Response:
    table = downloads.cohort_assignments(visit.call, number=visit.number)
    return _as_file(visit, table, f"cohort-{visit.number}-assignments")


@get("/assignments", Permission.VIEW)
def trial_file(visit: Visit) -> Response:
    return _as_file(visit, downloads.trial_assignments(visit.call), "assignments")


def _enrolled(visit: Visit, sheet: Sheet) -> int:
    """How many of its rows are of enrolled subjects, if it also has new ones."""
    with visit.call.read(Permission.ENROLL) as work:
        known = cumulative.on_record(work, before=work.trial.cohorts + 1)
    ids = [row.get(sheet.layout.id_column, "").strip() for row in sheet.cells.values()]
    return 0 if all(label in known for label in ids) else sum(label in known for label in ids)


def _as_file(visit: Visit, table: downloads.Table, name: str) -> Response:
    name = f"{visit.call.trial}-{name}"
    if visit.text("format") == "xlsx":
        return download([excel.xlsx_file(table, "Assignments")], excel.XLSX, f"{name}.xlsx")
    return download(excel.csv_file(table, pinned=False), "text/csv", f"{name}.csv")
