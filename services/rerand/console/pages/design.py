"""A trial's design: amending it, pausing enrollment, and making a copy to practise on."""

from typing import Any

from fastapi import Response

from rerand.amendments import actions
from rerand.amendments.schemas import AmendmentIn
from rerand.api.dependencies import download
from rerand.console.routing import get, post
from rerand.console.visit import Visit
from rerand.faults import validated
from rerand.intake.designs import parse_design
from rerand.trials import pauses, practice
from rerand.trials.permissions import Permission
from rerand.trials.schemas import PauseChange, PracticeRequest

_COUNTS = ("planned_size", "cohort_size", "remaining_budget", "ceiling")


@get("/design", Permission.VIEW)
def design_page(visit: Visit) -> Response:
    return visit.show("design", amendments=actions.list_amendments(visit.call))


@get("/design.json", Permission.VIEW)
def design_file(visit: Visit) -> Response:
    text = visit.trial.design.model_dump_json(indent=2, exclude_none=True)
    return download([text], "application/json", f"{visit.call.trial}-design.json")


@post("/design/pause", Permission.STEER, design_page)
def pause(visit: Visit) -> Response:
    act = pauses.resume if visit.text("resume") else pauses.pause
    act(visit.call, change=visit.form(PauseChange))
    return visit.go("/design", "saved")


@post("/design/practice", Permission.MANAGE, design_page)
def copy(visit: Visit) -> Response:
    request = visit.form(PracticeRequest, members=bool(visit.text("members")))
    made = practice.copy_trial(visit.call, request=request, key=visit.key)
    visit.allowed = set()
    return visit.go(f"/trials/{made.name}", "created")


@get("/design/amend", Permission.PRESPECIFY)
def amend_page(visit: Visit) -> Response:
    if visit.text("draft"):
        visit.prefill(visit.recall("amendment")["fields"])
    return visit.show("amend")


@post("/design/amend", Permission.PRESPECIFY, amend_page)
def check(visit: Visit) -> Response:
    request = visit.form(AmendmentIn, **_wanted(visit))
    actions.preview_amendment(visit.call, request=request)
    asked = request.model_dump(mode="json", exclude_unset=True)
    draft = visit.keep("amendment", asked=asked, fields=dict(visit.fields))
    return visit.go(f"/design/amend/check{draft}")


@get("/design/amend/check", Permission.PRESPECIFY)
def check_page(visit: Visit) -> Response:
    request = _recalled(visit)
    if request.based_on != visit.trial.design_version and not visit.error:
        return visit.go("/design")  # as after the back button: it lists what has been amended
    return visit.show("amend_check", a=actions.preview_amendment(visit.call, request=request))


@post("/design/amend/check", Permission.PRESPECIFY, check_page)
def amend(visit: Visit) -> Response:
    visit.require_tick()
    actions.amend_design(visit.call, request=_recalled(visit), key=visit.text("draft"))
    return visit.go("/design", "saved")


def _recalled(visit: Visit) -> AmendmentIn:
    return validated(AmendmentIn, visit.recall("amendment")["asked"], "Nothing was changed")


def _wanted(visit: Visit) -> dict[str, Any]:
    wanted: dict[str, Any] = {name: n for name in _COUNTS if (n := visit.figure(name)) is not None}
    wanted["based_on"] = visit.trial.design_version
    if visit.file:
        wanted["design"] = parse_design(visit.file.data, visit.file.name)
    if site := visit.text("site"):
        wanted["add_sites"] = [site]
    if level := visit.text("level"):
        wanted["add_levels"] = {visit.text("level_of"): [level]}
    if alias := visit.text("alias"):
        wanted["add_aliases"] = {visit.text("alias_of"): [alias]}
    for c, covariate in enumerate(visit.trial.design.covariates if visit.text("spelling") else ()):
        for n, level in enumerate(covariate.levels or ()):
            if visit.text("spelling_of") == f"{c}-{n}":
                wanted["add_level_aliases"] = {covariate.name: {level: [visit.text("spelling")]}}
    if ends := {end: n for end in ("min", "max") if (n := visit.figure(end)) is not None}:
        wanted["ranges"] = {visit.text("range_of"): ends}
    if name := visit.text("outcome"):
        columns = {key: text for key in ("time", "event") if (text := visit.text(key))}
        wanted["add_outcomes"] = [{"name": name, "type": visit.text("type"), **columns}]
    return wanted
