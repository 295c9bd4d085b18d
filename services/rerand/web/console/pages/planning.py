"""The planning calculator."""

from typing import Any

from fastapi import Response

from rerand.faults import Fault, InputError
from rerand.features.simulations import planner
from rerand.features.simulations.contrasts import read_contrasts
from rerand.features.simulations.pilots import read_pilot
from rerand.features.simulations.schemas import Answer
from rerand.intake.designs import parse_design
from rerand.intake.options import Upload
from rerand.stats.design import Design
from rerand.stats.design.editions import EDITIONS, NEWEST
from rerand.text import count_or_names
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
_OF_MANY_ARMS = ("aim", "comparison", "adjustment")
_SET_BY_DESIGN = (
    "arms",
    "factors",
    "ratio",
    "covariates",
    "budget",
    "cohorts",
    "share",
    "alpha",
    "alternative",
    "margin",
)
"""The form fills some of these in from the start, so they give way to a design file."""


def planning_page(page: PageRequest) -> Response:
    """Files come by POST. Without them, an address holds the whole plan."""
    if not page.fields:
        return calculator(page)

    design = _sent_design(page)
    pilot_file = page.files.get("pilot")
    upload = Upload(pilot_file.data) if pilot_file else None
    pilot = read_pilot(design, upload, None)
    given = _typed_plan(page, design)
    given["contrasts"] = read_contrasts(page.text("contrasts").splitlines(), design, given)
    answer = planner.answer(design, pilot, given)
    if pilot:
        answer.warnings += pilot.remarks
    return calculator(page, answer)


def calculator(page: PageRequest, sizing: Answer | None = None) -> Response:
    return page.render("planning", sizing=sizing, usual_budget=EDITIONS[NEWEST].budget)


def typed_assumptions(page: PageRequest) -> dict[str, Any]:
    # Effects need a space after each comma, or a decimal 0,5 would be read as two.
    given: dict[str, Any] = {"effect": _typed_numbers(page, "effect", ", ", "2 or 2, 3")}
    return given | {name: page.typed_number(name) for name in ASSUMPTIONS if name != "effect"}


def _typed_numbers(page: PageRequest, name: str, separator: str, example: str) -> Any:
    """One number, or a list of them."""
    text = page.text(name).replace("−", "-")
    parts = text.split(separator)
    if name == "effect" and len(parts) == 1 and "," in text:
        advice = (
            "Type a number, with a point for decimals, or several with a space after each comma"
        )
        raise InputError("A number cannot be read", [Fault(advice, column=name)])
    if len(parts) == 1:
        return page.typed_number(name)
    try:
        return [float(part) for part in parts]
    except ValueError:
        fault = Fault(f"Write it like {example}", column=name)
        raise InputError("A number cannot be read", [fault]) from None


def _typed_arms(page: PageRequest) -> dict[str, Any]:
    given: dict[str, Any] = {name: page.text(name) or None for name in _OF_MANY_ARMS}
    for name in ("arms", "factors"):
        given[name] = count_or_names(page.text(name)) if page.text(name) else None
    given["ratio"] = _typed_numbers(page, "ratio", ":", "1:1:2")
    return given


def _sent_design(page: PageRequest) -> Design | None:
    file = page.files.get("design")
    return parse_design(file.data, "The design file") if file else None


def _typed_plan(page: PageRequest, design: Design | None) -> dict[str, Any]:
    given = typed_assumptions(page) | _typed_arms(page)
    given |= {name: page.typed_number(name) for name in ("n", "power", "cohort_size")}
    given["alternative"] = page.text("alternative") or None
    if design:
        return given | dict.fromkeys(_SET_BY_DESIGN)

    # The form starts with a share, cohorts and a budget, so they may not be meant.
    if given["share"] == 0.5:
        given["share"] = None
    if given["cohort_size"]:
        given["cohorts"] = None
    if not given["covariates"]:
        given |= dict.fromkeys(("budget", "cohorts", "cohort_size"))
    return given
