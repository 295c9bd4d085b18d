"""Balance, analyses and the report."""

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.features.analyses import actions, reading
from rerand.features.analyses.schemas import AnalysisRequest
from rerand.features.cohorts.reading import list_draws
from rerand.features.reports import reading as reports
from rerand.features.reports.balance import show_balance, show_draws
from rerand.web.console import rendering
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post
from rerand.web.http.dependencies import download


@get("/balance", Permission.SEE_BALANCE)
def balance_page(page: PageRequest) -> Response:
    return page.render("balance", report=show_balance(page.trial_request))


@get("/balance/{number:int}", Permission.SEE_BALANCE)
def draws_page(page: PageRequest) -> Response:
    return page.render("draws", draws=show_draws(page.trial_request, number=page.number))


@get("/balance/{number:int}/draws.csv", Permission.SEE_BALANCE)
def draws_file(page: PageRequest) -> Response:
    name = f"{page.trial_request.trial}-cohort-{page.number}-draws.csv"
    return download(list_draws(page.trial_request, number=page.number), "text/csv", name)


@get("/results", Permission.ANALYSE)
def results_page(page: PageRequest) -> Response:
    return page.render("results", analyses=reading.list_analyses(page.trial_request))


@post("/results", Permission.ANALYSE, results_page)
def analyse(page: PageRequest) -> Response:
    number = actions.request_analysis(page.trial_request, request=_question(page), key=None)
    return page.redirect(f"/results/{number}")


@post("/results/interim", Permission.LOOK, results_page)
def look(page: PageRequest) -> Response:
    page.require_confirmation()
    number = actions.request_look(page.trial_request, request=_question(page), key=page.key)
    return page.redirect(f"/results/{number}")


@get("/results/{number:int}", Permission.ANALYSE)
def analysis_page(page: PageRequest) -> Response:
    return page.render(
        "analysis", analysis=reading.show_analysis(page.trial_request, number=page.number)
    )


@get("/report", Permission.VIEW)
def report_page(page: PageRequest) -> Response:
    return page.render("report_links")


@get("/report.html", Permission.VIEW)
def report(page: PageRequest) -> Response:
    how = "attachment" if page.text("save") else "inline"
    headers = rendering.HEADERS | reports.headers(page.trial_request.trial, how)
    return Response(
        reports.write_report(page.trial_request), headers=headers, media_type="text/html"
    )


def _question(page: PageRequest) -> AnalysisRequest:
    figures = {name: page.figure(name) for name in ("margin", "level")}
    return page.form(AnalysisRequest, family=bool(page.text("family")), **figures)
