"""The planning calculator."""

from typing import Any

from fastapi import Response

from rerand.stats.planning.sizing import Sizing, assume, size_trial
from rerand.web.console.requests import PageRequest

ASSUMPTIONS = (
    "effect",
    "sd",
    "risk",
    "event_rate",
    "r2",
    "alpha",
    "dropout",
    "margin",
    "share",
    "covariates",
    "budget",
    "cohorts",
    "cluster_size",
    "icc",
    "pair_correlation",
)
"""The numbers that `assume` takes. A form's field for one has the same name."""


def planning_page(page: PageRequest) -> Response:
    if not page.fields:
        return calculator(page)

    given = typed_assumptions(page)
    given["alternative"] = page.text("alternative") or None
    if not given["covariates"]:
        # The form fills these in from the start, but they mean nothing without covariates.
        given["budget"] = None
        given["cohorts"] = None
    assumptions = assume(None, **given)
    sizing = size_trial(assumptions, page.typed_number("n"), page.typed_number("power"))
    return calculator(page, sizing)


def calculator(page: PageRequest, sizing: Sizing | None = None) -> Response:
    return page.render("planning", sizing=sizing)


def typed_assumptions(page: PageRequest) -> dict[str, Any]:
    return {name: page.typed_number(name) for name in ASSUMPTIONS}
