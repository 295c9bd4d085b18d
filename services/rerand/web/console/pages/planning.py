"""The planning calculator."""

from typing import Any

from fastapi import Response

from rerand.stats.planning.sizing import Sizing, assume, size_trial
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get

FIGURES = (
    *("effect", "sd", "risk", "event_rate", "r2", "alpha", "dropout", "margin", "share"),
    *("covariates", "budget", "cohorts", "cluster_size", "icc", "pair_correlation"),
)


def _calculator(page: PageRequest, sizing: Sizing | None = None) -> Response:
    return page.render("planning", sizing=sizing)


@get("/planning", Who.USER, _calculator)
def planning_page(page: PageRequest) -> Response:
    if not page.fields:
        return _calculator(page)
    given = figures(page) | {"alternative": page.text("alternative") or None}
    if not given["covariates"]:
        given |= {"budget": None, "cohorts": None}
    return _calculator(
        page, size_trial(assume(None, **given), page.figure("n"), page.figure("power"))
    )


def figures(page: PageRequest) -> dict[str, Any]:
    return {name: page.figure(name) for name in FIGURES}
