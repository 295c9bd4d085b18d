"""Changing who belongs to a trial, in which roles and at which sites.

A change is passed around as `wanted`, a dictionary of "user", "roles" and "sites". A request for
approval stores that same dictionary as its details.
"""

from typing import Any

from rerand import roles
from rerand.core import approvals
from rerand.core.access import TrialRequest
from rerand.core.appointments import read_appointments
from rerand.core.permissions import Permission, grants
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Approval, Member, Step
from rerand.errors import Conflict
from rerand.faults import Fault, InputError
from rerand.features.accounts.queries import find_user
from rerand.features.analyses.queries import has_interim_analysis
from rerand.features.trials.reading import member_view, member_views
from rerand.features.trials.schemas import MemberChange, MemberView
from rerand.record.events import Action
from rerand.roles import Role
from rerand.stats.values.checking import site_value


def set_member(trial_request: TrialRequest, *, name: str, change: MemberChange) -> MemberView:
    """Change a user's roles, or ask a second member to approve that.

    It answers with the member as they then stand, and with the request if one was needed.
    """
    with trial_request.write(Permission.MANAGE) as transaction:
        wanted: dict[str, Any] = {
            "user": name,
            "roles": sorted({str(role) for role in change.roles}),
            "sites": _checked_sites(transaction, change),
        }
        if change.roles and transaction.trial.blind and not transaction.needs_second_member:
            # No cohort is on record, but a restore may have lost one. The user would then wrongly
            # count as a member from before the first cohort.
            transaction.require_reconciled("appoint anyone")
        member = _checked_member(transaction, wanted)
        _decline_superseded_requests(transaction, wanted)

        approval = None
        sees_more = roles.sees_more(member.roles, member.sites, wanted["roles"], wanted["sites"])
        if sees_more and transaction.needs_second_member:
            approval = approvals.ask(transaction, Step.ROLES, wanted)
        if approval is None or approval.status == "approved":
            change_roles(transaction, wanted, approval)

        view = member_view(name, member)
        if approval:
            view.approval = approvals.view(transaction, approval)
        return view


def change_roles(
    transaction: TrialTransaction, wanted: dict[str, Any], approval: Approval | None
) -> None:
    """Make and log the change. The caller has obtained any approval that it needs."""
    member = _checked_member(transaction, wanted)
    if member.roles == wanted["roles"] and member.sites == wanted["sites"]:
        return
    data = {
        **wanted,
        "was": {"roles": member.roles, "sites": member.sites},
        "approval": approval.number if approval else None,
    }
    transaction.record(Action.MEMBER_CHANGED, data)

    member.roles = wanted["roles"]
    member.sites = wanted["sites"]
    if roles.UNBLINDED.intersection(member.roles):
        member.was_unblinded = True
    # The requests of someone who is no longer an investigator lapse.
    for request in approvals.pending(transaction):
        if request.requested_by == wanted["user"] and Role.INVESTIGATOR not in member.roles:
            approvals.decline(transaction, request)


def vouch(transaction: TrialTransaction, name: str, grounds: dict[str, Any]) -> None:
    """Give back the rights of a member whose account was reset. `grounds` goes into the event."""
    user = find_user(transaction.session, name)
    member = transaction.session.get(Member, (transaction.trial.id, user.id))
    if member is None or not member.awaiting_reapproval:
        raise Conflict(f"{name} is not waiting for anyone to approve their return")
    member.awaiting_reapproval = False
    transaction.record(Action.MEMBER_REAPPROVED, {"user": name, **grounds})


def _decline_superseded_requests(transaction: TrialTransaction, wanted: dict[str, Any]) -> None:
    """Decline each pending request for a different change to the same user."""
    for request in approvals.pending(transaction):
        is_about_user = request.step == Step.ROLES and request.details["user"] == wanted["user"]
        if is_about_user and request.details != wanted:
            approvals.decline(transaction, request)


def _checked_sites(transaction: TrialTransaction, change: MemberChange) -> list[str] | None:
    """The sites as the design spells them, or None for all sites."""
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


def _checked_member(transaction: TrialTransaction, wanted: dict[str, Any]) -> Member:
    """The user's membership as it stands, once it is clear that they may have the wanted roles."""
    name = wanted["user"]
    wanted_roles = set(wanted["roles"])
    user = find_user(transaction.session, name)
    if user.admin and wanted_roles:
        raise Conflict(f"{name} is an administrator, and so can have no role in a trial")
    member = _find_or_add_member(transaction, user.id)

    if transaction.trial.blind and wanted_roles & roles.BLINDED:
        if wanted_roles & roles.UNBLINDED:
            raise Conflict("Nobody may hold a blinded and an unblinded role in a blinded trial")
        if member.was_unblinded:
            raise Conflict(f"{name} has had an unblinded role, and so cannot take a blinded one")

    if _may_know_concealed_keys(transaction, name) and _starts_enrolling(member, wanted_roles):
        raise Conflict(
            f"{name} has been a monitor, and an interim look gives away the concealed keys of the "
            "design. So they cannot take a role that enrolls until enrollment closes"
        )

    others = [other for other in member_views(transaction) if other.user != name]
    has_other_investigator = any(Role.INVESTIGATOR in other.roles for other in others)
    if Role.INVESTIGATOR not in wanted_roles and not has_other_investigator:
        raise Conflict("A trial must keep an investigator. Appoint another one first")
    return member


def _starts_enrolling(member: Member, wanted_roles: set[str]) -> bool:
    return grants(wanted_roles, Permission.ENROLL) and not grants(member.roles, Permission.ENROLL)


def _may_know_concealed_keys(transaction: TrialTransaction, name: str) -> bool:
    """Whether the user could have read an interim look, of a trial that still conceals keys."""
    if not transaction.concealed_keys or not has_interim_analysis(transaction):
        return False
    accesses = read_appointments(transaction).access_to_arms
    return any(access.user == name and Role.MONITOR in access.roles for access in accesses)


def _find_or_add_member(transaction: TrialTransaction, user_id: int) -> Member:
    member = transaction.session.get(Member, (transaction.trial.id, user_id))
    if member is None:
        member = Member(trial_id=transaction.trial.id, user_id=user_id, roles=[])
        transaction.session.add(member)
        transaction.session.flush()
    return member
