"""Balance, analyses and the report."""

from fastapi import Response

from rerand.analyses import actions
from rerand.analyses.schemas import AnalysisRequest
from rerand.api.dependencies import download
from rerand.cohorts.reading import list_draws
from rerand.console import rendering
from rerand.console.routing import get, post
from rerand.console.visit import Visit
from rerand.reports import actions as reports
from rerand.reports.balance import show_balance, show_draws
from rerand.trials.permissions import Permission


@get("/balance", Permission.SEE_BALANCE)
def balance_page(visit: Visit) -> Response:
    return visit.show("balance", report=show_balance(visit.call))


@get("/balance/{number:int}", Permission.SEE_BALANCE)
def draws_page(visit: Visit) -> Response:
    return visit.show("draws", draws=show_draws(visit.call, number=visit.number))


@get("/balance/{number:int}/draws.csv", Permission.SEE_BALANCE)
def draws_file(visit: Visit) -> Response:
    name = f"{visit.call.trial}-cohort-{visit.number}-draws.csv"
    return download(list_draws(visit.call, number=visit.number), "text/csv", name)


@get("/results", Permission.ANALYSE)
def results_page(visit: Visit) -> Response:
    return visit.show("results", analyses=actions.list_analyses(visit.call))


@post("/results", Permission.ANALYSE, results_page)
def analyse(visit: Visit) -> Response:
    number = actions.request_analysis(visit.call, request=_question(visit), key=None)
    return visit.go(f"/results/{number}")


@post("/results/interim", Permission.LOOK, results_page)
def look(visit: Visit) -> Response:
    visit.require_tick()
    number = actions.request_look(visit.call, request=_question(visit), key=visit.key)
    return visit.go(f"/results/{number}")


@get("/results/{number:int}", Permission.ANALYSE)
def analysis_page(visit: Visit) -> Response:
    return visit.show("analysis", a=actions.show_analysis(visit.call, number=visit.number))


@get("/report", Permission.VIEW)
def report_page(visit: Visit) -> Response:
    return visit.show("report_links")


@get("/report.html", Permission.VIEW)
def report(visit: Visit) -> Response:
    how = "attachment" if visit.text("save") else "inline"
    headers = rendering.HEADERS | reports.headers(visit.call.trial, how)
    return Response(reports.write_report(visit.call), headers=headers, media_type="text/html")


def _question(visit: Visit) -> AnalysisRequest:
    figures = {name: visit.figure(name) for name in ("margin", "level")}
    return visit.form(AnalysisRequest, family=bool(visit.text("family")), **figures)
