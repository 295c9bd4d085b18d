"""Commands for a trial's members."""

from typing import Annotated, Any

import typer

from rerand.cli import displays, output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, trial_path

Request = Annotated[int, typer.Argument(metavar="NUMBER", help="From `rerand approval list`.")]
UserName = Annotated[str, typer.Argument(metavar="USER")]
ROLES = "investigator, coordinator, pharmacist, statistician, monitor or auditor."


def list_members(trial: TrialName, as_json: AsJson = False) -> None:
    """List a trial's members."""
    output.result(Client().get(trial_path(trial, "members")), as_json, _show)


def set_member(
    trial: TrialName,
    user: UserName,
    roles: Annotated[list[str], typer.Argument(help=ROLES)],
    site: Annotated[
        list[str] | None, typer.Option(help="Limit them to this site. Can be repeated.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Give a user these roles, in place of any that they had."""
    _put(trial, user, given(roles=roles, sites=site), as_json)


def remove_member(trial: TrialName, user: UserName, as_json: AsJson = False) -> None:
    """Take away all of a user's roles."""
    _put(trial, user, {"roles": []}, as_json)


def list_approvals(
    trial: Annotated[
        str | None, typer.Argument(metavar="TRIAL", help="An administrator leaves it out.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List a trial's requests for approval, or those that wait for an administrator."""
    if trial is None:
        output.result(Client().get("/v1/confirmations"), as_json, displays.confirmations)
    else:
        output.result(Client().get(trial_path(trial, "approvals")), as_json, displays.approvals)


def approve(trial: TrialName, number: Request, yes: Yes = False, as_json: AsJson = False) -> None:
    """Approve a request, or confirm it as an administrator. The step is then taken at once."""
    client = Client()
    if client.get("/v1/me")["admin"]:
        requests = [view for view in client.get("/v1/confirmations") if view["trial"] == trial]
    else:
        requests = client.get(trial_path(trial, "approvals"))
    for request in requests:
        if (request["number"], request["status"]) == (number, "pending"):
            output.confirm(f"{displays.request(request)}?", yes)
    view = client.post(trial_path(trial, "approvals", number, "approve"))
    output.result(view, as_json, lambda _: displays.approvals([view]))


def decline(trial: TrialName, number: Request, as_json: AsJson = False) -> None:
    """Decline a request, or take back your own."""
    view = Client().post(trial_path(trial, "approvals", number, "decline"))
    output.result(view, as_json, lambda _: displays.approvals([view]))


def _put(trial: str, user: str, change: dict[str, Any], as_json: bool) -> None:
    view = Client().put(trial_path(trial, "members", user), change)
    output.result(view, as_json, lambda member: _show([member]))
    if "approval" in view:
        displays.awaiting(trial, [view["approval"]])


def _show(members: Any) -> None:
    rows = [
        [
            member["user"] + (" (reset: awaits approval)" if member.get("doubted") else ""),
            ", ".join(member["roles"]) or None,
            ", ".join(member.get("sites", ["all"])) if member["roles"] else None,
        ]
        for member in members
    ]
    output.table(["User", "Roles", "Sites"], rows)
