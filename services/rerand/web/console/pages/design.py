"""A trial's design: amending it, pausing enrollment, and making a copy to practise on."""

from typing import Any

from fastapi import Response

from rerand.core.permissions import Permission
from rerand.faults import validated
from rerand.features.amendments import actions, reading
from rerand.features.amendments.schemas import AmendmentIn
from rerand.features.trials import pauses, practice
from rerand.features.trials.schemas import PauseChange, PracticeRequest
from rerand.intake.designs import parse_design
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post
from rerand.web.http.dependencies import download

_COUNTS = ("planned_size", "cohort_size", "remaining_budget", "ceiling")


@get("/design", Permission.VIEW)
def design_page(page: PageRequest) -> Response:
    return page.render("design", amendments=reading.list_amendments(page.trial_request))


@get("/design.json", Permission.VIEW)
def design_file(page: PageRequest) -> Response:
    text = page.trial.design.model_dump_json(indent=2, exclude_none=True)
    return download([text], "application/json", f"{page.trial_request.trial}-design.json")


@post("/design/pause", Permission.STEER, design_page)
def pause(page: PageRequest) -> Response:
    act = pauses.resume if page.text("resume") else pauses.pause
    act(page.trial_request, change=page.form(PauseChange))
    return page.redirect("/design", "saved")


@post("/design/practice", Permission.MANAGE, design_page)
def copy(page: PageRequest) -> Response:
    request = page.form(PracticeRequest, members=bool(page.text("members")))
    made = practice.copy_trial(page.trial_request, request=request, key=page.key)
    page.allowed = set()
    return page.redirect(f"/trials/{made.name}", "created")


@get("/design/amend", Permission.PRESPECIFY)
def amend_page(page: PageRequest) -> Response:
    if page.draft_id:
        page.prefill(page.recall("amendment")["fields"])
    return page.render("amend")


@post("/design/amend", Permission.PRESPECIFY, amend_page)
def check(page: PageRequest) -> Response:
    request = page.form(AmendmentIn, **_wanted(page))
    actions.preview_amendment(page.trial_request, request=request)
    asked = request.model_dump(mode="json", exclude_unset=True)
    draft = page.keep("amendment", asked=asked, fields=dict(page.fields))
    return page.redirect(f"/design/amend/check{draft}")


@get("/design/amend/check", Permission.PRESPECIFY)
def check_page(page: PageRequest) -> Response:
    request = _recalled(page)
    if request.based_on != page.trial.design_version and not page.error:
        return page.redirect("/design")  # as after the back button: it lists what has been amended
    return page.render(
        "amend_check", amendment=actions.preview_amendment(page.trial_request, request=request)
    )


@post("/design/amend/check", Permission.PRESPECIFY, check_page)
def amend(page: PageRequest) -> Response:
    page.require_confirmation()
    actions.amend_design(page.trial_request, request=_recalled(page), key=page.draft_id)
    return page.redirect("/design", "saved")


def _recalled(page: PageRequest) -> AmendmentIn:
    return validated(AmendmentIn, page.recall("amendment")["asked"], "Nothing was changed")


def _wanted(page: PageRequest) -> dict[str, Any]:
    wanted: dict[str, Any] = {name: n for name in _COUNTS if (n := page.figure(name)) is not None}
    wanted["based_on"] = page.trial.design_version
    if page.file:
        wanted["design"] = parse_design(page.file.data, page.file.name)
    if site := page.text("site"):
        wanted["add_sites"] = [site]
    if level := page.text("level"):
        wanted["add_levels"] = {page.text("level_of"): [level]}
    if alias := page.text("alias"):
        wanted["add_aliases"] = {page.text("alias_of"): [alias]}
    for c, covariate in enumerate(page.trial.design.covariates if page.text("spelling") else ()):
        for n, level in enumerate(covariate.levels or ()):
            if page.text("spelling_of") == f"{c}-{n}":
                wanted["add_level_aliases"] = {covariate.name: {level: [page.text("spelling")]}}
    if ends := {end: n for end in ("min", "max") if (n := page.figure(end)) is not None}:
        wanted["ranges"] = {page.text("range_of"): ends}
    if name := page.text("outcome"):
        columns = {key: text for key in ("time", "event") if (text := page.text(key))}
        wanted["add_outcomes"] = [{"name": name, "type": page.text("type"), **columns}]
    return wanted
