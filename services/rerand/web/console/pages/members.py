"""Members and their roles, and the requests that wait for a second member."""

from fastapi import Response

from rerand.core.approvals import NOT_INDEPENDENT
from rerand.core.permissions import Permission
from rerand.faults import Fault, InputError, validated
from rerand.features.trials import decisions, members, reading
from rerand.features.trials.schemas import MemberChange
from rerand.roles import Role
from rerand.web.console.requests import PageRequest
from rerand.web.console.routing import get, post

ROLES = {
    Role.INVESTIGATOR: "Runs the trial: members, amendments, closing and unblinding.",
    Role.COORDINATOR: "Enrolls subjects and records outcomes. Never sees balance.",
    Role.PHARMACIST: "Looks up the arm behind a code. Unblinded.",
    Role.STATISTICIAN: "Runs the analyses.",
    Role.MONITOR: "The independent statistician: sees balance and interim results. Unblinded.",
    Role.AUDITOR: "Reads the log and exports the trial.",
}


@get("/members", Permission.VIEW)
def members_page(page: PageRequest) -> Response:
    found = reading.list_members(page.trial_request)
    chosen = next((member for member in found if member.user == page.text("user")), None)
    return page.render("members", members=found, chosen=chosen, roles=ROLES)


@post("/members", Permission.MANAGE, members_page)
def set_member(page: PageRequest) -> Response:
    roles = [] if page.text("remove") else page.fields.getlist("roles")
    if not roles and not page.text("remove"):
        raise InputError("Nothing was changed", [Fault("Tick one or more", column="roles")])
    sites = [s for text in page.fields.getlist("sites") for s in text.splitlines() if s.strip()]
    wanted = {"roles": roles, "sites": sites or None}
    change = validated(MemberChange, wanted, "Nothing was changed")
    member = members.set_member(page.trial_request, name=page.text("user"), change=change)
    if not member.roles and member.user == page.actor.name:
        page.allowed = set()
        return page.redirect("/", "saved")
    waits = member.approval and member.approval.status == "pending"
    return page.redirect("/members", "asked" if waits else "saved")


@get("/approvals", Permission.VIEW)
def approvals_page(page: PageRequest) -> Response:
    found = reading.list_approvals(page.trial_request)
    return page.render("approvals", approvals=found, not_independent=NOT_INDEPENDENT)


@post("/approvals/{number:int}/approve", Permission.APPROVE, approvals_page)
def approve(page: PageRequest) -> Response:
    page.require_confirmation()
    decisions.approve(page.trial_request, number=page.number)
    return page.redirect("/approvals", "approved")


@post("/approvals/{number:int}/decline", Permission.APPROVE, approvals_page)
def decline(page: PageRequest) -> Response:
    decisions.decline(page.trial_request, number=page.number)
    return page.redirect("/approvals", "declined")
