"""Who belongs to a trial, in which roles and at which sites."""

from typing import Any

from rerand import roles
from rerand.core import approvals
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Approval, Member, Step
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.accounts.queries import find_user
from rerand.features.trials.reading import member_view, member_views
from rerand.features.trials.schemas import MemberChange, MemberView
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats.values.checking import site_value


def set_member(trial_request: TrialRequest, *, name: str, change: MemberChange) -> MemberView:
    """The member as they now stand, with the request if the change must wait for approval."""
    with trial_request.write(Permission.MANAGE) as transaction:
        wanted: dict[str, Any] = {
            "user": name,
            "roles": sorted(set(map(str, change.roles))),
            "sites": _checked_sites(transaction, change),
        }
        if change.roles and transaction.trial.blind and not transaction.needs_second_member:
            # They would count as members from before a first cohort that may only be lost.
            transaction.require_reconciled("appoint anyone")
        member = _admissible(transaction, wanted)
        for earlier in approvals.pending(transaction):
            about_them = earlier.step == Step.ROLES and earlier.details["user"] == name
            if about_them and earlier.details != wanted:
                approvals.decline(transaction, earlier)
        approval = None
        widening = roles.sees_more(member.roles, member.sites, wanted["roles"], wanted["sites"])
        if widening and transaction.needs_second_member:
            approval = approvals.ask(transaction, Step.ROLES, wanted)
        if approval is None or approval.status == "approved":
            change_roles(transaction, wanted, approval)
        view = member_view(name, member)
        view.approval = approvals.view(transaction, approval) if approval else None
        return view


def change_roles(
    transaction: TrialTransaction, wanted: dict[str, Any], approval: Approval | None
) -> None:
    member, name = _admissible(transaction, wanted), wanted["user"]
    if (member.roles, member.sites) == (wanted["roles"], wanted["sites"]):
        return
    was = {"roles": member.roles, "sites": member.sites}
    transaction.record(
        Action.MEMBER_CHANGED, {**wanted, "was": was, "approval": approval and approval.number}
    )
    member.roles, member.sites = wanted["roles"], wanted["sites"]
    member.was_unblinded |= not roles.UNBLINDED.isdisjoint(member.roles)
    for asked in approvals.pending(transaction):
        if asked.requested_by == name and Role.INVESTIGATOR not in member.roles:
            approvals.decline(transaction, asked)


def vouch(transaction: TrialTransaction, name: str, grounds: dict[str, Any]) -> None:
    member = transaction.session.get(
        Member, (transaction.trial.id, find_user(transaction.session, name).id)
    )
    if member is None or not member.awaiting_reapproval:
        raise Conflict(f"{name} is not waiting for anyone to approve their return")
    member.awaiting_reapproval = False
    transaction.record(Action.MEMBER_VOUCHED, {"user": name, **grounds})


def _checked_sites(transaction: TrialTransaction, change: MemberChange) -> list[str] | None:
    if change.sites is None or not change.roles:
        return None
    try:
        if not transaction.design.site_column:
            raise ValueError("The design has no site_column")
        if not roles.LIMITED_TO_SITES.issuperset(change.roles):
            raise ValueError("Only a coordinator or a pharmacist can be limited to sites")
        return sorted({site_value(transaction.design, site) for site in change.sites})
    except ValueError as cause:
        raise InputError("Nothing was changed", [Fault(str(cause), column="sites")]) from None


def _admissible(transaction: TrialTransaction, wanted: dict[str, Any]) -> Member:
    name, held = wanted["user"], set(wanted["roles"])
    user = find_user(transaction.session, name)
    if user.admin and held:
        raise Conflict(f"{name} is an administrator, and so can have no role in a trial")
    if (member := transaction.session.get(Member, (transaction.trial.id, user.id))) is None:
        member = Member(trial_id=transaction.trial.id, user_id=user.id, roles=[])
        transaction.session.add(member)
        transaction.session.flush()
    if transaction.trial.blind and held & roles.BLINDED:
        if held & roles.UNBLINDED:
            raise Conflict("Nobody may hold a blinded and an unblinded role in a blinded trial")
        if member.was_unblinded:
            raise Conflict(f"{name} has had an unblinded role, and so cannot take a blinded one")
    others = [
        role for other in member_views(transaction) if other.user != name for role in other.roles
    ]
    if Role.INVESTIGATOR not in {*others, *held}:
        raise Conflict("A trial must keep an investigator. Appoint another one first")
    return member
