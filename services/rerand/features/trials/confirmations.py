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
from rerand.features.trials.schemas import ConfirmationView
from rerand.record.events import Action


def list_confirmations(service: Service, *, actor: Actor) -> list[ConfirmationView]:
    """The requests of all trials that wait for an administrator."""
    with service.database.read() as session:
        asking = select(Approval.trial_id).filter_by(status="pending", step=Step.ROLES)
        trials = session.scalars(select(Trial).where(Trial.id.in_(asking)).order_by(Trial.name))
        found = []
        for trial in trials.all():
            transaction = TrialTransaction(service, session, trial, actor.name)
            for approval in approvals.pending(transaction):
                if _is_theirs(transaction, approval):
                    view = approvals.view(transaction, approval)
                    found.append(ConfirmationView(trial=trial.name, **dict(view)))
        return found


def confirm(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    with _request(trial_request, number, answer="approved") as (transaction, approval):
        if approval.status == "pending":
            approvals.grant_as_administrator(transaction, approval)
            members.change_roles(transaction, approval.details, approval)
        return approvals.view(transaction, approval)


def decline(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    with _request(trial_request, number, answer="declined") as (transaction, approval):
        if approval.status == "pending":
            approvals.decline(transaction, approval)
        return approvals.view(transaction, approval)


def _is_theirs(transaction: TrialTransaction, approval: Approval) -> bool:
    is_party = transaction.actor in (approval.requested_by, approval.details.get("user"))
    return not is_party and approvals.view(transaction, approval).needs_administrator is True


@contextmanager
def _request(
    trial_request: TrialRequest, number: int, *, answer: str
) -> Iterator[tuple[TrialTransaction, Approval]]:
    """One that waits for this administrator, or to which they already gave this answer."""
    assert trial_request.actor.admin
    with trial_request.service.database.write() as session:
        query = select(Trial).filter_by(name=trial_request.trial).with_for_update(key_share=True)
        trial = session.scalar(query)
        approval = session.get(Approval, (trial.id, number)) if trial else None
        if trial and approval:
            transaction = TrialTransaction(
                trial_request.service, session, trial, trial_request.actor.name
            )
            repeated = (approval.status, approval.decided_by) == (answer, transaction.actor)
            if repeated or _is_theirs(transaction, approval):
                yield transaction, approval
                return
        refusal = {"trial": trial_request.trial, "permission": Permission.APPROVE.name}
        chain.note(session, trial_request.actor.name, Action.REFUSED, **refusal)
    raise NoMember(
        f"You are not a member of any trial named {trial_request.trial}, and no request "
        f"{number} of such a trial waits for an administrator"
    )
