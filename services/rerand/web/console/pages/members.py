"""Members and their roles, and the requests that wait for a second member."""

from fastapi import Response

from rerand.core.approvals import NOT_INDEPENDENT
from rerand.faults import Fault, InputError, validated
from rerand.features.trials import decisions, members, reading
from rerand.features.trials.schemas import MemberChange
from rerand.roles import Role
from rerand.web.console.requests import PageRequest

_ROLE_DESCRIPTIONS = {
    Role.INVESTIGATOR: "Runs the trial: members, amendments, closing and unblinding.",
    Role.COORDINATOR: "Enrolls subjects and records outcomes. Never sees balance.",
    Role.PHARMACIST: "Looks up the arm behind a code. Unblinded.",
    Role.STATISTICIAN: "Runs the analyses.",
    Role.MONITOR: "The independent statistician: sees balance and interim results. Unblinded.",
    Role.AUDITOR: "Reads the log and exports the trial.",
}


def members_page(page: PageRequest) -> Response:
    everyone = reading.list_members(page.trial_request)
    by_name = {member.user: member for member in everyone}
    chosen = by_name.get(page.text("user"))
    return page.render("members", members=everyone, chosen=chosen, roles=_ROLE_DESCRIPTIONS)


def set_member(page: PageRequest) -> Response:
    wanted = {"roles": _chosen_roles(page), "sites": _chosen_sites(page) or None}
    change = validated(MemberChange, wanted, "Nothing was changed")
    member = members.set_member(page.trial_request, name=page.text("user"), change=change)

    removed_themselves = not member.roles and member.user == page.actor.name
    if removed_themselves:
        return page.redirect_from_root("/", done="saved")
    if member.approval and member.approval.status == "pending":
        return page.redirect("/members", done="asked")
    return page.redirect("/members", done="saved")


def approvals_page(page: PageRequest) -> Response:
    approvals = reading.list_approvals(page.trial_request)
    return page.render("approvals", approvals=approvals, not_independent=NOT_INDEPENDENT)


def approve(page: PageRequest) -> Response:
    page.require_confirmation()
    decisions.approve(page.trial_request, number=page.number)
    return page.redirect("/approvals", done="approved")


def decline(page: PageRequest) -> Response:
    decisions.decline(page.trial_request, number=page.number)
    return page.redirect("/approvals", done="declined")


def _chosen_roles(page: PageRequest) -> list[str]:
    """Having no role removes a member, which only the button for that may do."""
    if page.text("remove"):
        return []
    roles = page.fields.getlist("roles")
    if not roles:
        raise InputError("Nothing was changed", [Fault("Tick one or more", column="roles")])
    return roles


def _chosen_sites(page: PageRequest) -> list[str]:
    """They come as one box for each site, or as one text with a site on each line."""
    lines = []
    for text in page.fields.getlist("sites"):
        lines += text.splitlines()
    return [line for line in lines if line.strip()]
