"""Steps that take two people, so that no one person can unblind a whole trial."""

from typing import Any

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core.appointments import read_appointments
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.core.service import Service
from rerand.core.transactions import Denied, TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.trials import Approval, Member, Step, Trial
from rerand.errors import Conflict, NotFound
from rerand.record.events import Action

NOT_INDEPENDENT = (
    "Before the lock, an approver must have been a member before the first cohort, or have been "
    "approved by such a member, and neither they nor the one who asked may owe their place to the "
    "other"
)


def pending(transaction: TrialTransaction) -> list[Approval]:
    """The trial's open requests, the oldest first."""
    query = (
        select(Approval)
        .filter_by(trial_id=transaction.trial.id, status="pending")
        .order_by(Approval.number)
    )
    return list(transaction.session.scalars(query))


def find(transaction: TrialTransaction, number: int) -> Approval:
    approval = transaction.session.get(Approval, (transaction.trial.id, number))
    if approval is None:
        raise NotFound("There is no such request")
    return approval


def ask(transaction: TrialTransaction, step: Step, details: dict[str, Any]) -> Approval:
    """Open a request. If the same one is open and the caller may approve it, this approves it."""
    for approval in pending(transaction):
        if approval.step == step and approval.details == details:
            if transaction.actor in approvers(transaction, approval):
                grant(transaction, approval)
            return approval

    highest = select(func.max(Approval.number)).filter_by(trial_id=transaction.trial.id)
    last_number = transaction.session.scalar(highest) or 0
    approval = Approval(
        trial_id=transaction.trial.id,
        number=last_number + 1,
        step=step,
        details=details,
        status="pending",
        requested_by=transaction.actor,
        requested_at=clock.now(),
    )
    transaction.session.add(approval)
    data = {"approval": approval.number, "step": str(step), "details": details}
    transaction.record(Action.APPROVAL_REQUESTED, data)
    return approval


def view(transaction: TrialTransaction, approval: Approval) -> ApprovalView:
    shown = ApprovalView.model_validate(approval, from_attributes=True)
    if approval.status == "pending":
        shown.approvers = approvers(transaction, approval)
        shown.next_step = _next_step(transaction, approval, shown.approvers)
        if approval.step == Step.ROLES and not shown.approvers:
            shown.needs_administrator = True
    return shown


def approvers(transaction: TrialTransaction, approval: Approval) -> list[str]:
    """The names of the members who are independent enough to approve this request."""
    appointments = read_appointments(transaction)
    return appointments.approvers(approval.requested_by, approval.details.get("user"))


def grant(transaction: TrialTransaction, approval: Approval) -> None:
    """Approve a request as its second member. The caller then carries out the step."""
    _require_pending(approval)
    if _is_party(transaction.actor, approval):
        message = "This takes a second member: not the one who asked, nor the one it is about"
        raise Denied(message, Permission.APPROVE)
    allowed = approvers(transaction, approval)
    if transaction.actor not in allowed:
        next_step = _next_step(transaction, approval, allowed)
        raise Denied(f"{NOT_INDEPENDENT}. {next_step}", Permission.APPROVE)
    _decide(transaction, approval, "approved", Action.APPROVAL_GRANTED)


def grant_as_administrator(transaction: TrialTransaction, approval: Approval) -> None:
    """Approve a request that no member can. The caller must have checked that this is so."""
    _decide(transaction, approval, "approved", Action.APPROVAL_GRANTED, administrator=True)


def decline(transaction: TrialTransaction, approval: Approval) -> None:
    _decide(transaction, approval, "declined", Action.APPROVAL_DECLINED)


def require_reapproval(service: Service, session: Session, *, actor: str, user: User) -> None:
    """After an account is reset, stop trusting it in every blinded trial.

    Someone else may hold the account from here on. So its open requests are declined, and where
    there are arms to give away, another member must approve its return.
    """
    with_membership = select(Member.trial_id).filter_by(user_id=user.id)
    with_open_request = select(Approval.trial_id).filter_by(status="pending")
    affected_trials = (
        select(Trial)
        .where(Trial.blinded, Trial.id.in_(with_membership.union(with_open_request)))
        .order_by(Trial.id)
        .with_for_update(key_share=True)
    )
    for trial in session.scalars(affected_trials).all():
        transaction = TrialTransaction(service, session, trial, actor)
        for approval in pending(transaction):
            if _is_party(user.name, approval):
                decline(transaction, approval)

        member = session.get(Member, (trial.id, user.id))
        if member and member.roles and transaction.needs_second_member:
            member.awaiting_reapproval = True
            transaction.record(Action.MEMBER_RESET, {"user": user.name})
            ask(transaction, Step.RETURN, {"user": user.name})


def _is_party(name: str, approval: Approval) -> bool:
    """Whether this user made the request, or is the one that it is about."""
    return name in (approval.requested_by, approval.details.get("user"))


def _next_step(transaction: TrialTransaction, approval: Approval, allowed: list[str]) -> str:
    """A sentence that says who must act on a pending request."""
    unavailable = _disabled_or_reset_members(transaction)
    available = [name for name in allowed if name not in unavailable]
    if available:
        return f"It can be approved by {' or '.join(available)}"
    if allowed:
        return (
            f"Only {' or '.join(allowed)} could approve it, but their account is disabled or was "
            "reset. If they have left, an investigator must first remove them from the trial"
        )
    if approval.step == Step.ROLES:
        return "No member can approve it, so an administrator must confirm it"
    if approval.step == Step.RETURN:
        return "No member can approve it, so the server's operator must (`rerand user vouch`)"
    return "The trial has no other member. Add one, who can then approve it"


def _disabled_or_reset_members(transaction: TrialTransaction) -> set[str]:
    query = (
        select(User.name)
        .join(Member)
        .where(Member.trial_id == transaction.trial.id)
        .where(User.disabled | Member.awaiting_reapproval)
    )
    return set(transaction.session.scalars(query))


def _require_pending(approval: Approval) -> None:
    if approval.status != "pending":
        raise Conflict(f"That request was already {approval.status}")


def _decide(
    transaction: TrialTransaction, approval: Approval, status: str, action: Action, **data: Any
) -> None:
    _require_pending(approval)
    approval.status = status
    approval.decided_by = transaction.actor
    transaction.record(action, {"approval": approval.number, **data})
