"""An administrator's answer to a request that no member is independent enough to approve.

This is all that an administrator sees or does in a trial. It covers new unblinded roles alone. If
it covered a return after a reset too, an administrator with two accounts could take over a trial.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import select

from rerand.core import approvals, chain
from rerand.core.access import NoMember, TrialRequest
from rerand.core.actors import Actor
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Approval, Step, Trial
from rerand.features.trials import members
from rerand.features.trials.queries import find_trial_for_update
from rerand.features.trials.schemas import ConfirmationView
from rerand.record.events import Action


def list_confirmations(service: Service, *, actor: Actor) -> list[ConfirmationView]:
    """The requests, of all trials, that this administrator may answer."""
    with_requests = select(Approval.trial_id).filter_by(status="pending", step=Step.ROLES)
    query = select(Trial).where(Trial.id.in_(with_requests)).order_by(Trial.name)
    confirmations = []
    with service.database.read() as session:
        for trial in session.scalars(query).all():
            transaction = TrialTransaction(service, session, trial, actor.name)
            for approval in approvals.pending(transaction):
                if _may_answer(transaction, approval):
                    view = approvals.view(transaction, approval)
                    confirmations.append(ConfirmationView(trial=trial.name, **dict(view)))
    return confirmations


def confirm(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    with _open_request(trial_request, number, answer="approved") as (transaction, approval):
        if approval.status == "pending":
            approvals.grant_as_administrator(transaction, approval)
            members.change_roles(transaction, approval.details, approval)
        return approvals.view(transaction, approval)


def decline(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    with _open_request(trial_request, number, answer="declined") as (transaction, approval):
        if approval.status == "pending":
            approvals.decline(transaction, approval)
        return approvals.view(transaction, approval)


def _may_answer(transaction: TrialTransaction, approval: Approval) -> bool:
    """Whether the request waits for an administrator, and is neither by nor about this one."""
    if transaction.actor in (approval.requested_by, approval.details.get("user")):
        return False
    return approvals.view(transaction, approval).needs_administrator is True


@contextmanager
def _open_request(
    trial_request: TrialRequest, number: int, *, answer: str
) -> Iterator[tuple[TrialTransaction, Approval]]:
    """Lock the trial of a request that this administrator may answer, or gave this same answer.

    Any other request is refused in the same words, whether or not it exists.
    """
    service = trial_request.service
    actor = trial_request.actor
    assert actor.admin
    with service.database.write() as session:
        trial = find_trial_for_update(session, trial_request.trial)
        approval = session.get(Approval, (trial.id, number)) if trial else None
        if trial and approval:
            transaction = TrialTransaction(service, session, trial, actor.name)
            is_repeat = approval.status == answer and approval.decided_by == actor.name
            if is_repeat or _may_answer(transaction, approval):
                yield transaction, approval
                return
        chain.note(
            session,
            actor.name,
            Action.REFUSED,
            trial=trial_request.trial,
            permission=Permission.APPROVE.name,
        )
    # This is raised after the commit, so that the refusal stays in the log.
    raise NoMember(
        f"You are not a member of any trial named {trial_request.trial}, and no request "
        f"{number} of such a trial waits for an administrator"
    )
