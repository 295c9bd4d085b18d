"""Before a trial exists: the calculator, and a new design with what it promises."""

from json import detect_encoding
from pathlib import PurePath
from typing import Any

from fastapi import Response

from rerand import limits
from rerand.console.routing import Who, get, post
from rerand.console.visit import Visit
from rerand.faults import Fault, InputError
from rerand.intake.designs import parse_design
from rerand.intake.drafting import draft_design
from rerand.intake.options import ReadOptions
from rerand.stats.design import Design
from rerand.stats.planning import plan
from rerand.stats.sizing import Sizing, assume, size_trial
from rerand.stats.sizing.protocol import protocol_paragraph
from rerand.trials.actions import create_trial

_FIGURES = (
    *("effect", "sd", "risk", "event_rate", "r2", "alpha", "dropout", "margin", "share"),
    *("covariates", "budget", "cohorts", "cluster_size", "icc", "pair_correlation"),
)


def _calculator(visit: Visit, sizing: Sizing | None = None) -> Response:
    return visit.show("planning", sizing=sizing)


@get("/planning", Who.USER, _calculator)
def planning_page(visit: Visit) -> Response:
    if not visit.fields:
        return _calculator(visit)
    given = _figures(visit) | {"alternative": visit.text("alternative") or None}
    if not given["covariates"]:
        given |= {"budget": None, "cohorts": None}
    return _calculator(
        visit, size_trial(assume(None, **given), visit.figure("n"), visit.figure("power"))
    )


@get("/new", Who.USER)
def start_page(visit: Visit) -> Response:
    return visit.show("new")


@post("/new", Who.USER, start_page)
def start(visit: Visit) -> Response:
    if (file := visit.file) is None:
        raise InputError("Choose a file first")
    if visit.text("kind") == "design":
        text = _design_text(file.data)
    else:
        text = draft_design(visit.form(ReadOptions).upload(file.data), PurePath(file.name).stem)
    return visit.go("/new/check" + visit.keep("design", fields={"text": text}))


@get("/new/check", Who.USER)
def check_page(visit: Visit) -> Response:
    visit.prefill(visit.recall("design")["fields"])
    found: dict[str, Any] = dict.fromkeys(["proposed", "plan", "sizing", "protocol"])
    try:
        design = _typed_design(visit)
        found |= {"proposed": design, "plan": plan(design)}
        if (given := _figures(visit))["effect"] is not None:
            found["sizing"] = size_trial(assume(design, **given), sum(design.planned_cohorts))
        found["protocol"] = protocol_paragraph(design, found["sizing"])
    except InputError as error:
        visit.refuse(error)
    return visit.show("new_check", **found)


@post("/new/check", Who.USER)
def check(visit: Visit) -> Response:
    fields = {name: visit.fields.get(name, "") for name in ("text", *_FIGURES)}
    return visit.go("/new/check" + visit.keep("design", fields=fields))


@post("/new/create", Who.USER, check_page)
def create(visit: Visit) -> Response:
    visit.require_tick()
    design, seen = _typed_design(visit), visit.recall("design")["fields"]["text"]
    if visit.text("text").splitlines() != seen.strip().splitlines():
        fault = Fault("It was edited after it was checked. Press Check again first", column="text")
        raise InputError("The trial was not created", [fault])
    create_trial(visit.service, actor=visit.actor, design=design, key=visit.text("draft"))
    return visit.go(f"/trials/{design.name}", "created")


def _design_text(data: bytes) -> str:
    """For editing. Faults in the design itself are shown beside it, where they can be mended."""
    try:
        if len(data) <= limits.BODY_BYTES and "\0" not in (
            text := data.decode(detect_encoding(data))
        ):
            return text
    except UnicodeError:
        pass
    raise InputError("That is not a design file, which is TOML or JSON in UTF-8")


def _typed_design(visit: Visit) -> Design:
    return parse_design(visit.text("text").encode(), "The text")


def _figures(visit: Visit) -> dict[str, Any]:
    return {name: visit.figure(name) for name in _FIGURES}
