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
    query = select(Approval).filter_by(trial_id=transaction.trial.id, status="pending")
    return list(transaction.session.scalars(query.order_by(Approval.number)))


def find(transaction: TrialTransaction, number: int) -> Approval:
    if (approval := transaction.session.get(Approval, (transaction.trial.id, number))) is None:
        raise NotFound("There is no such request")
    return approval


def ask(transaction: TrialTransaction, step: Step, details: dict[str, Any]) -> Approval:
    """Open a request. If someone else already has, asking for the same thing approves it."""
    for approval in pending(transaction):
        if (approval.step, approval.details) == (step, details):
            if transaction.actor in approvers(transaction, approval):
                grant(transaction, approval)
            return approval
    highest = select(func.max(Approval.number)).filter_by(trial_id=transaction.trial.id)
    approval = Approval(
        trial_id=transaction.trial.id,
        number=(transaction.session.scalar(highest) or 0) + 1,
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


def _next_step(transaction: TrialTransaction, approval: Approval, allowed: list[str]) -> str:
    members = select(User.name).join(Member).where(Member.trial_id == transaction.trial.id)
    unable = set(
        transaction.session.scalars(members.where(User.disabled | Member.awaiting_reapproval))
    )
    if able := [name for name in allowed if name not in unable]:
        return f"It can be approved by {' or '.join(able)}"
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


def approvers(transaction: TrialTransaction, approval: Approval) -> list[str]:
    return read_appointments(transaction).approvers(
        approval.requested_by, approval.details.get("user")
    )


def grant(transaction: TrialTransaction, approval: Approval) -> None:
    _require_pending(approval)
    if transaction.actor in (approval.requested_by, approval.details.get("user")):
        message = "This takes a second member: not the one who asked, nor the one it is about"
        raise Denied(message, Permission.APPROVE)
    allowed = approvers(transaction, approval)
    if transaction.actor not in allowed:
        raise Denied(
            f"{NOT_INDEPENDENT}. {_next_step(transaction, approval, allowed)}", Permission.APPROVE
        )
    _decide(transaction, approval, "approved", Action.APPROVAL_GRANTED)


def grant_as_administrator(transaction: TrialTransaction, approval: Approval) -> None:
    _decide(transaction, approval, "approved", Action.APPROVAL_GRANTED, administrator=True)


def decline(transaction: TrialTransaction, approval: Approval) -> None:
    _decide(transaction, approval, "declined", Action.APPROVAL_DECLINED)


def _require_pending(approval: Approval) -> None:
    if approval.status != "pending":
        raise Conflict(f"That request was already {approval.status}")


def _decide(
    transaction: TrialTransaction, approval: Approval, status: str, action: Action, **more: Any
) -> None:
    _require_pending(approval)
    approval.status, approval.decided_by = status, transaction.actor
    transaction.record(action, {"approval": approval.number, **more})


def require_reapproval(service: Service, session: Session, *, actor: str, user: User) -> None:
    """After a reset, nothing that was asked by or for the account can be trusted."""
    theirs = select(Member.trial_id).filter_by(user_id=user.id)
    asking = select(Approval.trial_id).filter_by(status="pending")
    query = select(Trial).where(Trial.blinded, Trial.id.in_(theirs.union(asking)))
    for trial in session.scalars(query.order_by(Trial.id).with_for_update(key_share=True)).all():
        transaction = TrialTransaction(service, session, trial, actor)
        for approval in pending(transaction):
            if user.name in (approval.requested_by, approval.details.get("user")):
                decline(transaction, approval)
        member = session.get(Member, (trial.id, user.id))
        if member and member.roles and transaction.needs_second_member:
            member.awaiting_reapproval = True
            transaction.record(Action.MEMBER_DOUBTED, {"user": user.name})
            ask(transaction, Step.RETURN, {"user": user.name})
