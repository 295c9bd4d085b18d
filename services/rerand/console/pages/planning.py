"""The planning calculator."""

from typing import Any

from fastapi import Response

from rerand.console.routing import Who, get
from rerand.console.visit import Visit
from rerand.stats.sizing import Sizing, assume, size_trial

FIGURES = (
    *("effect", "sd", "risk", "event_rate", "r2", "alpha", "dropout", "margin", "share"),
    *("covariates", "budget", "cohorts", "cluster_size", "icc", "pair_correlation"),
)


def _calculator(visit: Visit, sizing: Sizing | None = None) -> Response:
    return visit.show("planning", sizing=sizing)


@get("/planning", Who.USER, _calculator)
def planning_page(visit: Visit) -> Response:
    if not visit.fields:
        return _calculator(visit)
    given = figures(visit) | {"alternative": visit.text("alternative") or None}
    if not given["covariates"]:
        given |= {"budget": None, "cohorts": None}
    return _calculator(
        visit, size_trial(assume(None, **given), visit.figure("n"), visit.figure("power"))
    )


def figures(visit: Visit) -> dict[str, Any]:
    return {name: visit.figure(name) for name in FIGURES}
