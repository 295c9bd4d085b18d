"""The planning calculator."""

from typing import Any

from fastapi import Response

from rerand.features.simulations import planner
from rerand.features.simulations.pilots import read_pilot
from rerand.features.simulations.schemas import Answer
from rerand.intake.designs import parse_design
from rerand.intake.options import Upload
from rerand.stats.design import Design
from rerand.stats.design.editions import EDITIONS, NEWEST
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
_SET_BY_DESIGN = ("covariates", "budget", "cohorts", "share", "alpha", "alternative", "margin")
"""The form fills some of these in from the start, so they give way to a design file."""


def planning_page(page: PageRequest) -> Response:
    """Files come by POST. Without them, an address holds the whole plan."""
    if not page.fields:
        return calculator(page)

    design = _sent_design(page)
    pilot_file = page.files.get("pilot")
    upload = Upload(pilot_file.data) if pilot_file else None
    pilot = read_pilot(design, upload, None)
    answer = planner.answer(design, pilot, _typed_plan(page, design))
    if pilot:
        answer.warnings += pilot.remarks
    return calculator(page, answer)


def calculator(page: PageRequest, sizing: Answer | None = None) -> Response:
    return page.render("planning", sizing=sizing, usual_budget=EDITIONS[NEWEST].budget)


def typed_assumptions(page: PageRequest) -> dict[str, Any]:
    return {name: page.typed_number(name) for name in ASSUMPTIONS}


def _sent_design(page: PageRequest) -> Design | None:
    file = page.files.get("design")
    return parse_design(file.data, "The design file") if file else None


def _typed_plan(page: PageRequest, design: Design | None) -> dict[str, Any]:
    given = typed_assumptions(page)
    given |= {name: page.typed_number(name) for name in ("n", "power", "cohort_size")}
    given["alternative"] = page.text("alternative") or None
    if design:
        return given | dict.fromkeys(_SET_BY_DESIGN)

    # The form fills in the cohorts and the budget from the start, so they may not be meant.
    if given["cohort_size"]:
        given["cohorts"] = None
    if not given["covariates"]:
        given |= dict.fromkeys(("budget", "cohorts", "cohort_size"))
    return given
