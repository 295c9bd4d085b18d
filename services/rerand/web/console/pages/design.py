"""A trial's design: amending it, pausing enrollment, and making a copy to practise on."""

from collections.abc import Iterable
from typing import Any

from fastapi import Response

from rerand.faults import Fault, InputError, validated
from rerand.features.amendments import actions, reading
from rerand.features.amendments.schemas import AmendmentIn
from rerand.features.trials import pauses, practice
from rerand.features.trials.schemas import PauseChange, PracticeRequest
from rerand.intake.designs import parse_design
from rerand.web.console.requests import PageRequest
from rerand.web.console.typed_fields import TypedFields
from rerand.web.http.downloads import download

_COUNTS = ("planned_size", "cohort_size", "remaining_budget", "ceiling")


def design_page(page: PageRequest) -> Response:
    return page.render("design", amendments=reading.list_amendments(page.trial_request))


def design_file(page: PageRequest) -> Response:
    text = page.trial.design.model_dump_json(indent=2, exclude_none=True)
    return download([text], "application/json", f"{page.trial_request.trial}-design.json")


def pause(page: PageRequest) -> Response:
    """Pause enrollment or resume it, according to the button that was pressed."""
    change = page.parse(PauseChange)
    if page.text("resume"):
        pauses.resume(page.trial_request, change=change)
    else:
        pauses.pause(page.trial_request, change=change)
    return page.redirect("/design", done="saved")


def copy(page: PageRequest) -> Response:
    request = page.parse(PracticeRequest, members=bool(page.text("members")))
    new_trial = practice.copy_trial(page.trial_request, request=request, key=page.idempotency_key)
    return page.redirect_from_root(f"/trials/{new_trial.name}", done="created")


def amend_page(page: PageRequest) -> Response:
    if page.draft_id:
        page.prefill(page.load_draft("amendment")["fields"])
    return page.render("amend")


def check(page: PageRequest) -> Response:
    """Save an amendment as a draft. It is previewed first, so that faults appear on its form."""
    request = page.parse(AmendmentIn, **_typed_changes(page))
    actions.preview_amendment(page.trial_request, request=request)
    asked = request.model_dump(mode="json", exclude_unset=True)
    query = page.save_draft("amendment", asked=asked, fields=dict(page.fields))
    return page.redirect(f"/design/amend/check{query}")


def check_page(page: PageRequest) -> Response:
    request = _drafted_amendment(page)
    if request.based_on != page.trial.design_version and not page.error:
        # This happens after the back button. The design's page lists what has been amended.
        return page.redirect("/design")
    amendment = actions.preview_amendment(page.trial_request, request=request)
    return page.render("amend_check", amendment=amendment)


def amend(page: PageRequest) -> Response:
    page.require_confirmation()
    actions.amend_design(page.trial_request, request=_drafted_amendment(page), key=page.draft_id)
    return page.redirect("/design", done="saved")


def _drafted_amendment(page: PageRequest) -> AmendmentIn:
    draft = page.load_draft("amendment")
    return validated(AmendmentIn, draft["asked"], "Nothing was changed")


def _typed_changes(page: PageRequest) -> dict[str, Any]:
    """The parts of the form that are filled in, as the fields of `AmendmentIn`."""
    changes = _typed_numbers(page, _COUNTS)
    changes["based_on"] = page.trial.design_version
    if page.file:
        changes["design"] = parse_design(page.file.data, page.file.name)
    if page.text("site"):
        changes["add_sites"] = [page.text("site")]
    if page.text("level"):
        changes["add_levels"] = {page.text("level_of"): [page.text("level")]}
    if page.text("alias"):
        changes["add_aliases"] = {page.text("alias_of"): [page.text("alias")]}

    level_aliases = _typed_level_aliases(page)
    if level_aliases:
        changes["add_level_aliases"] = level_aliases

    new_range = _typed_numbers(page, ("min", "max"))
    if new_range:
        changes["ranges"] = {page.text("range_of"): new_range}

    if page.text("close_arms"):
        changes["close_arms"] = [_typed_closure(page)]

    if page.text("outcome"):
        changes["add_outcomes"] = [_typed_outcome(page)]
    return changes


def _typed_numbers(page: PageRequest, names: Iterable[str]) -> dict[str, Any]:
    numbers = {name: page.typed_number(name) for name in names}
    return {name: number for name, number in numbers.items() if number is not None}


def _typed_level_aliases(page: PageRequest) -> dict[str, dict[str, list[str]]]:
    """The form names a level by its covariate's index and its own, such as `2-0`."""
    spelling = page.text("spelling")
    if not spelling:
        return {}
    for covariate_index, covariate in enumerate(page.trial.design.covariates):
        for level_index, level in enumerate(covariate.levels or ()):
            if page.text("spelling_of") == f"{covariate_index}-{level_index}":
                return {covariate.name: {level: [spelling]}}
    return {}


def _typed_closure(page: PageRequest) -> dict[str, Any]:
    answer = page.text("on_outcomes")
    if answer not in ("yes", "no"):
        cause = "Say whether the decision looked at this trial's outcomes"
        raise InputError("Nothing was changed", [Fault(cause, column="on_outcomes")])
    return {"arm": page.text("close_arms"), "on_outcomes": answer == "yes"}


def _typed_outcome(page: PageRequest) -> dict[str, Any]:
    outcome: dict[str, Any] = {"name": page.text("outcome"), "type": page.text("type")}
    for key in ("time", "event"):
        if page.text(key):
            outcome[key] = page.text(key)
    adjust_for = TypedFields(page.fields).adjustment_set()
    if adjust_for is not None:
        outcome["adjust_for"] = adjust_for
    return outcome
