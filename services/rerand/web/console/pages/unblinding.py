"""The ways to one subject's arm: an emergency, a look-up and the code-break list."""

from datetime import UTC, datetime

from fastapi import Response

from rerand.core.access import TrialRequest
from rerand.core.actors import Actor
from rerand.errors import Forbidden
from rerand.faults import Fault, InputError
from rerand.features.subjects import code_breaks, unblinding
from rerand.features.subjects.schemas import CodeBreak, EmergencyRequest
from rerand.web.console.requests import PageRequest
from rerand.web.console.typed_numbers import as_count

_SHOWN_SECONDS = 300
"""An arm stays this long on the screen of someone who is not signed in."""


def emergency_page(page: PageRequest) -> Response:
    return page.render("emergency", unblinded=None)


def emergency(page: PageRequest) -> Response:
    """The arm is in this answer, since a page to go on to would have to be stored first."""
    page.require_confirmation()
    request = _typed_emergency(page)
    unblinded = unblinding.unblind_subject(
        page.trial_request, request=request, key=page.idempotency_key
    )
    return page.render("emergency", unblinded=unblinded)


def signed_out_page(page: PageRequest) -> Response:
    return page.render("emergency_signed_out", unblinded=None, trial_name=None)


def signed_out_emergency(page: PageRequest) -> Response:
    """As `emergency`, with a password in place of a session, which would have to be stored."""
    page.require_confirmation()
    request = _typed_emergency(page)
    emergency_access = page.request.app.state.emergency_access
    actor = emergency_access.check_password(
        page.database, name=page.text("name"), password=page.fields.get("password", "")
    )
    trial_name = _chosen_trial(page, actor)
    trial_request = TrialRequest(page.service, actor, trial_name)
    unblinded = unblinding.unblind_subject(trial_request, request=request, key=page.idempotency_key)
    response = page.render("emergency_signed_out", unblinded=unblinded, trial_name=trial_name)
    response.headers["Refresh"] = f"{_SHOWN_SECONDS}; url=/sign-in"
    return response


def empty_lookup(page: PageRequest) -> Response:
    return page.render("lookup", subject=None)


def lookup(page: PageRequest) -> Response:
    code = page.text("code")
    if not code:
        return empty_lookup(page)
    subject = unblinding.look_up_code(page.trial_request, code=code)
    return page.render("lookup", subject=subject)


def code_breaks_page(page: PageRequest) -> Response:
    return page.render("code_breaks")


def record_code_break(page: PageRequest) -> Response:
    page.require_confirmation()
    use = page.parse(CodeBreak, used_at=_used_at(page), **_chosen_match(page))
    code_breaks.record_use(page.trial_request, use=use, key=page.idempotency_key)
    return page.redirect("/code-breaks", done="code-break")


def code_break_list(page: PageRequest) -> Response:
    first_cohort = as_count(page.text("from_cohort") or "1", most_digits=8)
    if first_cohort is None:
        raise InputError("No list was made", [Fault("Type a whole number", column="from_cohort")])
    printed = code_breaks.print_list(page.trial_request, first_cohort=max(1, first_cohort))
    return page.render("code_break_list", printed=printed)


def _typed_emergency(page: PageRequest) -> EmergencyRequest:
    return page.parse(EmergencyRequest, **_chosen_match(page))


def _chosen_match(page: PageRequest) -> dict[str, str]:
    """One of the near matches that the page offered takes the place of what was typed."""
    if page.text("match"):
        return {"id": page.text("match")}
    return {}


def _chosen_trial(page: PageRequest, actor: Actor) -> str:
    """The trial that was typed, or else the user's only blind trial that is not for practice."""
    real, practice = unblinding.blind_trials_of(page.service, actor)
    theirs = real + practice
    if not theirs:
        raise Forbidden("You are not an investigator or a coordinator of any trial that is blind")

    typed = page.text("trial")
    if typed in theirs:
        return typed
    same_but_for_case = [name for name in theirs if name.lower() == typed.lower()]
    if len(same_but_for_case) == 1:
        return same_but_for_case[0]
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
    if typed.tzinfo is None:
        return typed.replace(tzinfo=UTC)
    return typed
