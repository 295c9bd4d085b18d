"""The ways to one subject's arm: an emergency, a look-up and the code-break list."""

from datetime import UTC, datetime

from fastapi import Response

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.errors import Forbidden
from rerand.faults import Fault, InputError
from rerand.features.subjects import code_breaks, unblinding
from rerand.features.subjects.schemas import CodeBreak, EmergencyRequest
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get, post
from rerand.web.http.lane import Lane

_SHOWN_SECONDS = 300
"""How long an arm stays on the screen of someone who is not signed in."""


@get("/emergency", Permission.UNBLIND_SUBJECT, lane=Lane.EMERGENCY)
def emergency_page(page: PageRequest) -> Response:
    return page.render("emergency", unblinded=None)


@post("/emergency", Permission.UNBLIND_SUBJECT, emergency_page, lane=Lane.EMERGENCY)
def emergency(page: PageRequest) -> Response:
    """The arm is in this answer, since a page to go on to would have to be stored first."""
    page.require_confirmation()
    shown = unblinding.unblind_subject(page.trial_request, request=_request(page), key=page.key)
    return page.render("emergency", unblinded=shown)


@get("/emergency", Who.ANYONE, lane=Lane.PASSWORD)
def signed_out_page(page: PageRequest) -> Response:
    return page.render("emergency_signed_out", unblinded=None, trial_name=None)


@post("/emergency", Who.ANYONE, signed_out_page, lane=Lane.PASSWORD)
def signed_out_emergency(page: PageRequest) -> Response:
    page.require_confirmation()
    request = _request(page)
    actor = page.request.app.state.emergency_access.check_password(
        page.database, name=page.text("name"), password=page.fields.get("password", "")
    )
    trial_request = TrialRequest(page.service, actor, _chosen_trial(page, actor))
    shown = unblinding.unblind_subject(trial_request, request=request, key=page.key)
    response = page.render("emergency_signed_out", unblinded=shown, trial_name=trial_request.trial)
    response.headers["Refresh"] = f"{_SHOWN_SECONDS}; url=/sign-in"
    return response


def _empty_lookup(page: PageRequest) -> Response:
    return page.render("lookup", subject=None)


@get("/lookup", Permission.SEE_ARMS, _empty_lookup, lane=Lane.LOOK_UP)
def lookup(page: PageRequest) -> Response:
    if not (code := page.text("code")):
        return _empty_lookup(page)
    return page.render("lookup", subject=unblinding.look_up_code(page.trial_request, code=code))


@get("/code-breaks", Permission.RECORD_CODE_BREAK)
def code_breaks_page(page: PageRequest) -> Response:
    return page.render("code_breaks")


@post("/code-breaks", Permission.RECORD_CODE_BREAK, code_breaks_page)
def record_code_break(page: PageRequest) -> Response:
    page.require_confirmation()
    use = page.form(CodeBreak, used_at=_used_at(page), **_chosen_match(page))
    code_breaks.record_use(page.trial_request, use=use, key=page.key)
    return page.redirect("/code-breaks", "code-break")


@get("/code-breaks/list", Permission.PRINT_CODE_BREAKS, code_breaks_page)
def code_break_list(page: PageRequest) -> Response:
    typed = page.text("from_cohort") or "1"
    if not (typed.isdecimal() and len(typed) < 9):
        raise InputError("No list was made", [Fault("Type a whole number", column="from_cohort")])
    printed = code_breaks.print_list(page.trial_request, first_cohort=max(1, int(typed)))
    return page.render("code_break_list", printed=printed)


def _request(page: PageRequest) -> EmergencyRequest:
    return page.form(EmergencyRequest, **_chosen_match(page))


def _chosen_match(page: PageRequest) -> dict[str, str]:
    """One of the near matches that the page offered takes the place of what was typed."""
    return {"id": page.text("match")} if page.text("match") else {}


def _chosen_trial(page: PageRequest, actor: Actor) -> str:
    """Unless it is named, their only real one that is blind."""
    real, practice = unblinding.blind_trials_of(page.service, actor)
    theirs = real + practice
    if not theirs:
        raise Forbidden("You are not an investigator or a coordinator of any trial that is blind")
    typed = page.text("trial")
    named = [name for name in theirs if name.lower() == typed.lower()]
    if typed in theirs:
        return typed
    if len(named) == 1:
        return named[0]
    if not typed and len(real) == 1:
        return real[0]
    fault = Fault(f"Type one of yours: {', '.join(theirs)}", column="trial")
    raise InputError("No arm is shown yet", [fault])


def _used_at(page: PageRequest) -> datetime:
    try:
        typed = datetime.fromisoformat(page.text("used_at"))
    except ValueError:
        fault = Fault("Give the date and the time", column="used_at")
        raise InputError("Nothing was recorded", [fault]) from None
    return typed if typed.tzinfo else typed.replace(tzinfo=UTC)
