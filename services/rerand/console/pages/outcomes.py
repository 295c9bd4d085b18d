"""Recording outcomes, from a file or typed in."""

from fastapi import Response
from starlette.datastructures import ImmutableMultiDict

from rerand.console import sheets
from rerand.console.routing import get, post
from rerand.console.sheets import Sheet
from rerand.console.visit import Visit
from rerand.intake.layout import outcome_layout
from rerand.outcomes import actions
from rerand.outcomes.schemas import Amending
from rerand.reports.outcomes import lacking
from rerand.trials.permissions import Permission


@get("/outcomes", Permission.VIEW)
def outcomes_page(visit: Visit) -> Response:
    """After a refusal, it shows what was sent, and keeps a file for the next attempt."""
    design, sheet, draft = visit.trial.design, None, None
    if design.outcomes:
        layout = outcome_layout(design)
        if visit.error and visit.text("draft"):
            draft = visit.recall("outcomes")
            cells = sheets.raw_cells(visit, draft, "outcomes")
        else:
            cells = sheets.typed_cells(visit, layout)
        sheet = Sheet(layout, cells).mark(visit.faults)
    return visit.show(
        "outcomes",
        outcomes=actions.show_outcomes(visit.call).outcomes,
        sheet=sheet,
        draft=draft,
        rows=sheets.entry_rows(visit, len(sheet.cells) if sheet and not draft else 0),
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
def record_file(visit: Visit) -> Response:
    draft = sheets.keep_file(visit, "outcomes").removeprefix("?draft=")
    visit.fields = ImmutableMultiDict({**visit.fields, "draft": draft})
    source, reason = sheets.upload_of(visit.recall("outcomes")), visit.form(Amending).reason
    actions.record_outcomes(visit.call, source=source, reason=reason, key=visit.key)
    return visit.go("/outcomes", "outcomes")


@post("/outcomes/typed", Permission.RECORD, outcomes_page)
def record_typed(visit: Visit) -> Response:
    layout = outcome_layout(visit.trial.design)
    subjects = [
        sheets.as_subject(layout, row) for row in sheets.typed_cells(visit, layout).values()
    ]
    for subject in subjects:  # with a reason, a blank would take a recorded value back
        subject["outcomes"] = {name: cell for name, cell in subject["outcomes"].items() if cell}
    reason = visit.form(Amending, reason=visit.text("why") or None).reason
    actions.record_outcomes(visit.call, source={"subjects": subjects}, reason=reason, key=visit.key)
    return visit.go("/outcomes", "outcomes")
