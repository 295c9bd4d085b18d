"""Commands for a trial's members, and for the steps that a second member must approve."""

from typing import Annotated, Any

import typer

from rerand.cli import output
from rerand.cli.arguments import AsJson, TrialName, Yes
from rerand.cli.client import Client, given, trial_path
from rerand.cli.displays.approvals import (
    describe_request,
    show_approvals,
    show_awaiting,
    show_confirmations,
)

RequestNumber = Annotated[
    int, typer.Argument(metavar="NUMBER", help="From `rerand approval list`.")
]
UserName = Annotated[str, typer.Argument(metavar="USER")]
ROLES = "investigator, coordinator, pharmacist, statistician, monitor or auditor."


def list_members(trial: TrialName, as_json: AsJson = False) -> None:
    """List a trial's members."""
    views = Client().get(trial_path(trial, "members"))
    output.result(views, as_json, _show_members)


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
    _set_roles(trial, user, given(roles=roles, sites=site), as_json)


def remove_member(trial: TrialName, user: UserName, as_json: AsJson = False) -> None:
    """Take away all of a user's roles."""
    _set_roles(trial, user, {"roles": []}, as_json)


def list_approvals(
    trial: Annotated[
        str | None, typer.Argument(metavar="TRIAL", help="An administrator leaves it out.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List a trial's requests for approval, or those that wait for an administrator."""
    if trial is None:
        views = Client().get("/v1/confirmations")
        output.result(views, as_json, show_confirmations)
    else:
        views = Client().get(trial_path(trial, "approvals"))
        output.result(views, as_json, show_approvals)


def approve(
    trial: TrialName, number: RequestNumber, yes: Yes = False, as_json: AsJson = False
) -> None:
    """Approve a request, or confirm it as an administrator. The step is then taken at once."""
    client = Client()
    if client.get("/v1/me")["admin"]:
        requests = [view for view in client.get("/v1/confirmations") if view["trial"] == trial]
    else:
        requests = client.get(trial_path(trial, "approvals"))
    for request in requests:
        if request["number"] == number and request["status"] == "pending":
            output.confirm(f"{describe_request(request)}?", yes)
    view = client.post(trial_path(trial, "approvals", number, "approve"))
    output.result(view, as_json, lambda _: show_approvals([view]))


def decline(trial: TrialName, number: RequestNumber, as_json: AsJson = False) -> None:
    """Decline a request, or take back your own."""
    view = Client().post(trial_path(trial, "approvals", number, "decline"))
    output.result(view, as_json, lambda _: show_approvals([view]))


def _set_roles(trial: str, user: str, change: dict[str, Any], as_json: bool) -> None:
    view = Client().put(trial_path(trial, "members", user), change)
    output.result(view, as_json, lambda member: _show_members([member]))
    if "approval" in view:
        show_awaiting(trial, [view["approval"]])


def _show_members(members: Any) -> None:
    rows = []
    for member in members:
        user = member["user"]
        if member.get("doubted"):
            user += " (reset: awaits approval)"
        if member["roles"]:
            sites = member.get("sites", ["all"])
            rows.append([user, ", ".join(member["roles"]), ", ".join(sites)])
        else:
            rows.append([user, None, None])
    output.table(["User", "Roles", "Sites"], rows)
