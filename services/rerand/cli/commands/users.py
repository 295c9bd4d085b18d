"""Commands for accounts, on the server. An administrator does the same through the API."""

import os
import sys
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, Reason, TrialName
from rerand.cli.client import LOCAL_URL
from rerand.errors import Refusal
from rerand.record.events import OPERATOR_ACTOR
from rerand.settings import Settings

if TYPE_CHECKING:
    from rerand.db.connection import Database


LogFormat = Annotated[Literal["jsonl", "csv"], typer.Option("--format")]
Admin = Annotated[bool, typer.Option("--admin", help="Manages accounts, and can be in no trial.")]


def add_user(
    name: str,
    admin: Admin = False,
) -> None:
    """Add a user and print their token. It is shown only this once, and lasts a year."""
    from rerand.features.accounts import actions

    user = actions.add_user(_database(), actor=OPERATOR_ACTOR, name=name, admin=admin)
    output.say(str(user.token))


def invite(name: str, admin: Admin = False) -> None:
    """Add a user and print a one-time link, with which they choose a password for the console."""
    from rerand.features.accounts import invitations

    key = invitations.invite(_database(), actor=OPERATOR_ACTOR, name=name, admin=admin)
    _print_link(key)


def list_users(as_json: AsJson = False) -> None:
    """List the accounts."""
    from rerand.features.accounts import reading

    users = [user.model_dump() for user in reading.list_users(_database())]
    output.result(users, as_json, _show_users)


def disable(name: str) -> None:
    """Refuse the user's tokens and password from now on."""
    _set_disabled(name, disabled=True)


def enable(name: str) -> None:
    """Let a disabled user in again."""
    _set_disabled(name, disabled=False)


def reset(
    name: str,
    link: Annotated[bool, typer.Option("--link", help="Print a link to the console.")] = False,
) -> None:
    """Take away a user's password and tokens, and print one new token or link."""
    from rerand.core.service import open_service
    from rerand.features.accounts import actions, invitations

    service = open_service(Settings.from_environment())
    if link:
        key = invitations.invite_again(service, actor=OPERATOR_ACTOR, name=name)
        _print_link(key)
    else:
        user = actions.reset_user(service, actor=OPERATOR_ACTOR, name=name)
        output.say(str(user.token))


def vouch(trial: TrialName, name: str, reason: Reason) -> None:
    """Approve a user's return after a reset, where no member is left who could."""
    from rerand.core.service import open_service
    from rerand.features.trials.decisions import vouch_as_operator
    from rerand.text import printable

    if not reason.strip() or not reason.isprintable():
        raise Refusal("Give a reason, on one line")
    service = open_service(Settings.from_environment())
    vouch_as_operator(service, trial=trial, name=name, reason=printable(reason))
    output.note(f"{name} has their rights in {trial} again. Its auditors will see who did this.")


def log(form: LogFormat = "jsonl") -> None:
    """Print the service's own log, of accounts, tokens and refusals."""
    from rerand.features.export.actions import download_service_log

    lines = download_service_log(_database(), actor=OPERATOR_ACTOR, form=form)
    sys.stdout.buffer.writelines(line.encode() for line in lines)


def _show_users(users: Any) -> None:
    rows = [[user["name"], user["admin"], user["disabled"]] for user in users]
    output.table(["User", "Administrator", "Disabled"], rows)


def _print_link(key: str) -> None:
    from rerand.features.accounts import invitations

    server_url = os.environ.get("RERAND_URL") or LOCAL_URL
    output.say(invitations.link(server_url, key))
    output.note(f"It works once, within {invitations.LIFE.days} days. Give it to them alone.")


def _set_disabled(name: str, *, disabled: bool) -> None:
    from rerand.features.accounts import actions
    from rerand.features.accounts.schemas import UserChange

    change = UserChange(disabled=disabled)
    actions.change_user(_database(), actor=OPERATOR_ACTOR, name=name, change=change)
    output.note(f"{name} is {'disabled' if disabled else 'enabled'}.")


def _database() -> "Database":
    from rerand.core.service import open_database

    return open_database(Settings.from_environment())
