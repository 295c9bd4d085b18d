"""One's own password and tokens, and everyone's accounts for an administrator."""

from fastapi import Response

from rerand.core import restore_warnings
from rerand.core.access import TrialRequest
from rerand.errors import Conflict
from rerand.features.accounts import actions, invitations, passwords, reading, tokens
from rerand.features.accounts.schemas import NewToken, UserChange
from rerand.features.export.actions import download_service_log
from rerand.features.trials import confirmations
from rerand.web.console.pages.signing_in import new_password
from rerand.web.console.requests import PageRequest
from rerand.web.http.downloads import download


def account_page(page: PageRequest) -> Response:
    new_token = page.load_any_draft("token")
    own_tokens = tokens.list_tokens(page.database, actor=page.actor)
    return page.render("account", tokens=own_tokens, new_token=new_token)


def change_password(page: PageRequest) -> Response:
    passwords.change_password(page.database, actor=page.actor, change=new_password(page))
    return page.redirect("/account", done="password")


def create_token(page: PageRequest) -> Response:
    token = tokens.create_token(page.database, actor=page.actor, request=page.parse(NewToken))
    query = page.save_draft("token", name=token.name, token=token.token)
    return page.redirect(f"/account{query}")


def revoke_token(page: PageRequest) -> Response:
    tokens.revoke_token(page.database, actor=page.actor, name=page.text("token"))
    return page.redirect("/account", done="revoked")


def users_page(page: PageRequest) -> Response:
    invitation = page.load_any_draft("invitation")
    users = reading.list_users(page.database)
    to_confirm = confirmations.list_confirmations(page.service, actor=page.actor)
    with page.database.read() as session:
        warnings = restore_warnings.operator_warnings(page.database, session)
    return page.render(
        "users",
        users=users,
        invitation=invitation,
        invitation_days=invitations.LIFE.days,
        to_confirm=to_confirm,
        warnings=warnings,
    )


def invite(page: PageRequest) -> Response:
    name = page.text("name")
    admin = bool(page.text("admin"))
    key = invitations.invite(page.database, actor=page.actor.name, name=name, admin=admin)
    return _show_invitation(page, name, key)


def reset(page: PageRequest) -> Response:
    page.require_confirmation()
    name = _other_user(page)
    key = invitations.invite_again(page.service, actor=page.actor.name, name=name)
    return _show_invitation(page, name, key)


def change(page: PageRequest) -> Response:
    """Disable an account, or enable it."""
    name = _other_user(page)
    wanted = UserChange(disabled=bool(page.text("disabled")))
    actions.change_user(page.database, actor=page.actor.name, name=name, change=wanted)
    return page.redirect("/users", done="saved")


def answer_request(page: PageRequest) -> Response:
    """Confirm or decline a request that no member of its trial can approve."""
    trial_name = page.text("trial")[:64]
    trial_request = TrialRequest(page.service, page.actor, trial_name)
    if page.text("decline"):
        confirmations.decline(trial_request, number=page.number)
        return page.redirect("/users", done="declined")
    page.require_confirmation()
    confirmations.confirm(trial_request, number=page.number)
    return page.redirect("/users", done="approved")


def service_log(page: PageRequest) -> Response:
    lines = download_service_log(page.database, actor=page.actor.name, form="csv")
    return download(lines, "text/csv", "service-audit.csv")


def _other_user(page: PageRequest) -> str:
    name = page.text("user")
    if name == page.actor.name:
        raise Conflict("That would shut you out. Ask another administrator")
    return name


def _show_invitation(page: PageRequest, name: str, key: str) -> Response:
    link = invitations.link(page.base_url, key)
    query = page.save_draft("invitation", name=name, link=link)
    return page.redirect(f"/users{query}")
