"""One's own password and tokens, and everyone's accounts for an administrator."""

from fastapi import Response

from rerand.core import restore_warnings
from rerand.core.access import TrialRequest
from rerand.errors import Conflict
from rerand.features.accounts import actions, invitations, passwords, reading, tokens
from rerand.features.accounts.schemas import NewToken, UserChange
from rerand.features.export.actions import download_service_log
from rerand.features.trials import confirmations
from rerand.web.console.pages.entering import new_password
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import Who, get, post
from rerand.web.http.dependencies import download


@get("/account", Who.USER)
def account_page(page: PageRequest) -> Response:
    made = page.recall("token") if page.draft_id else None
    found = tokens.list_tokens(page.database, actor=page.actor)
    return page.render("account", tokens=found, new_token=made)


@post("/account/password", Who.USER, account_page)
def change_password(page: PageRequest) -> Response:
    passwords.change_password(page.database, actor=page.actor, change=new_password(page))
    return page.redirect("/account", "password")


@post("/account/tokens", Who.USER, account_page)
def create_token(page: PageRequest) -> Response:
    made = tokens.create_token(page.database, actor=page.actor, request=page.form(NewToken))
    return page.redirect("/account" + page.keep("token", name=made.name, token=made.token))


@post("/account/tokens/revoke", Who.USER, account_page)
def revoke_token(page: PageRequest) -> Response:
    tokens.revoke_token(page.database, actor=page.actor, name=page.text("token"))
    return page.redirect("/account", "revoked")


@get("/users", Who.ADMINISTRATOR)
def users_page(page: PageRequest) -> Response:
    made = page.recall("invitation") if page.draft_id else None
    users = reading.list_users(page.database)
    asked = confirmations.list_confirmations(page.service, actor=page.actor)
    with page.database.read() as session:
        warnings = restore_warnings.operator_warnings(page.database, session)
    days = invitations.LIFE.days
    return page.render(
        "users",
        users=users,
        invitation=made,
        to_confirm=asked,
        warnings=warnings,
        invitation_days=days,
    )


@post("/users", Who.ADMINISTRATOR, users_page)
def invite(page: PageRequest) -> Response:
    name, admin = page.text("name"), bool(page.text("admin"))
    key = invitations.invite(page.database, actor=page.actor.name, name=name, admin=admin)
    return _show_link(page, name, key)


@post("/users/reset", Who.ADMINISTRATOR, users_page)
def reset(page: PageRequest) -> Response:
    page.require_confirmation()
    name = _someone_else(page)
    key = invitations.invite_again(page.service, actor=page.actor.name, name=name)
    return _show_link(page, name, key)


@post("/users/change", Who.ADMINISTRATOR, users_page)
def change(page: PageRequest) -> Response:
    name, wanted = _someone_else(page), UserChange(disabled=bool(page.text("disabled")))
    actions.change_user(page.database, actor=page.actor.name, name=name, change=wanted)
    return page.redirect("/users", "saved")


@post("/users/confirmations/{number:int}", Who.ADMINISTRATOR, users_page)
def answer_request(page: PageRequest) -> Response:
    trial_request = TrialRequest(page.service, page.actor, page.text("trial")[:64])
    if page.text("decline"):
        confirmations.decline(trial_request, number=page.number)
        return page.redirect("/users", "declined")
    page.require_confirmation()
    confirmations.confirm(trial_request, number=page.number)
    return page.redirect("/users", "approved")


@get("/users/log.csv", Who.ADMINISTRATOR)
def service_log(page: PageRequest) -> Response:
    lines = download_service_log(page.database, actor=page.actor.name, form="csv")
    return download(lines, "text/csv", "service-audit.csv")


def _someone_else(page: PageRequest) -> str:
    if (name := page.text("user")) == page.actor.name:
        raise Conflict("That would shut you out. Ask another administrator")
    return name


def _show_link(page: PageRequest, name: str, key: str) -> Response:
    link = invitations.link(page.address, key)
    return page.redirect("/users" + page.keep("invitation", name=name, link=link))
