"""Commands for a trial's members."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.client import Client, trial_path
from rerand.cli.output import AsJson
from rerand.cli.trials import PANEL, TrialName

app = typer.Typer()
member_app = typer.Typer(no_args_is_help=True, help="Say who may do what in a trial.")
app.add_typer(member_app, name="member", rich_help_panel=PANEL)

UserName = Annotated[str, typer.Argument(metavar="USER")]
ROLES = "investigator, coordinator, pharmacist, statistician, monitor or auditor."


@member_app.command("list")
def list_members(trial: TrialName, as_json: AsJson = False) -> None:
    """List a trial's members."""
    output.result(Client().get(trial_path(trial, "members")), as_json, _show)


@member_app.command("set")
def set_member(
    trial: TrialName,
    user: UserName,
    roles: Annotated[list[str], typer.Argument(help=ROLES)],
    as_json: AsJson = False,
) -> None:
    """Give a user these roles, in place of any that they had."""
    _put(trial, user, {"roles": roles}, as_json)


@member_app.command("remove")
def remove_member(trial: TrialName, user: UserName, as_json: AsJson = False) -> None:
    """Take away all of a user's roles."""
    _put(trial, user, {"roles": []}, as_json)


def _put(trial: str, user: str, change: dict[str, Any], as_json: bool) -> None:
    view = Client().send("PUT", trial_path(trial, "members", user), json=change).json()
    output.result(view, as_json, lambda member: _show([member]))


def _show(members: Any) -> None:
    output.table(["User", "Roles"], [[m["user"], ", ".join(m["roles"]) or None] for m in members])
