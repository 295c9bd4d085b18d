"""Balance, analyses and the report."""

from fastapi import Response

from rerand.features.analyses import actions, reading
from rerand.features.analyses.schemas import AnalysisRequest
from rerand.features.cohorts.reading import list_draws
from rerand.features.reports import reading as reports
from rerand.features.reports.balance import show_balance, show_draws
from rerand.intake.designs.contrasts import parse_contrasts
from rerand.stats.design import Design
from rerand.stats.design.statistics import STATISTICS
from rerand.web.console import rendering
from rerand.web.console.requests import PageRequest
from rerand.web.http.downloads import download


def balance_page(page: PageRequest) -> Response:
    return page.render("balance", report=show_balance(page.trial_request))


def draws_page(page: PageRequest) -> Response:
    return page.render("draws", draws=show_draws(page.trial_request, number=page.number))


def draws_file(page: PageRequest) -> Response:
    lines = list_draws(page.trial_request, number=page.number)
    name = f"{page.trial_request.trial}-cohort-{page.number}-draws.csv"
    return download(lines, "text/csv", name)


def results_page(page: PageRequest) -> Response:
    analyses = reading.list_analyses(page.trial_request)
    design = page.trial.design
    primary = reading.primary_analysis(design, analyses)
    statistics = _statistic_choices(design)
    return page.render("results", analyses=analyses, primary=primary, statistics=statistics)


def analyse(page: PageRequest) -> Response:
    number = actions.request_analysis(page.trial_request, request=_typed_analysis(page), key=None)
    return page.redirect(f"/results/{number}")


def look(page: PageRequest) -> Response:
    """Take an interim look."""
    page.require_confirmation()
    request = _typed_analysis(page)
    number = actions.request_look(page.trial_request, request=request, key=page.idempotency_key)
    return page.redirect(f"/results/{number}")


def analysis_page(page: PageRequest) -> Response:
    analysis = reading.show_analysis(page.trial_request, number=page.number)
    return page.render("analysis", analysis=analysis)


def report_page(page: PageRequest) -> Response:
    return page.render("report_links")


def report(page: PageRequest) -> Response:
    disposition = "attachment" if page.text("save") else "inline"
    headers = rendering.HEADERS | reports.headers(page.trial_request.trial, disposition)
    text = reports.write_report(page.trial_request)
    return Response(text, headers=headers, media_type="text/html")


def _statistic_choices(design: Design) -> list[tuple[str, str]]:
    """Each statistic that suits one of the design's outcomes, with its label."""
    types = {outcome.type for outcome in design.outcomes}
    return [
        (name, f"{name}: {facts.words}")
        for name, facts in STATISTICS.items()
        if types.intersection(facts.outcomes)
    ]


def _typed_analysis(page: PageRequest) -> AnalysisRequest:
    contrasts = parse_contrasts(page.text("contrasts").splitlines(), page.trial.design)
    return page.parse(
        AnalysisRequest,
        contrasts=contrasts or None,
        family=bool(page.text("family")),
        margin=page.typed_number("margin"),
        level=page.typed_number("level"),
    )
