"""A second member's answer to a request, and the step that follows from it."""

from sqlalchemy import select

from rerand.core import approvals
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Step, Trial
from rerand.errors import Conflict, NotFound
from rerand.features.trials import confirmations, lifecycle, members
from rerand.record.events import OPERATOR_ACTOR


def approve(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    if trial_request.actor.admin:
        return confirmations.confirm(trial_request, number=number)
    with trial_request.write(Permission.APPROVE) as transaction:
        approval = approvals.find(transaction, number)
        if (approval.status, approval.decided_by) != ("approved", transaction.actor):
            approvals.grant(transaction, approval)
            match approval.step:
                case Step.ROLES:
                    members.change_roles(transaction, approval.details, approval)
                case Step.RETURN:
                    members.vouch(transaction, approval.details["user"], {"approval": number})
                case Step.UNBLIND:
                    lifecycle.reveal(transaction, approval)
        return approvals.view(transaction, approval)


def decline(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    if trial_request.actor.admin:
        return confirmations.decline(trial_request, number=number)
    with trial_request.write(Permission.APPROVE) as transaction:
        approval = approvals.find(transaction, number)
        if approval.status != "declined":
            if approval.step == Step.RETURN:
                raise Conflict("Their rights rest until someone approves. To end that, remove them")
            approvals.decline(transaction, approval)
        return approvals.view(transaction, approval)


def vouch_as_operator(service: Service, *, trial: str, name: str, reason: str) -> None:
    """For a trial with nobody left who could approve. The operator has the key in any case."""
    with service.database.write() as session:
        query = select(Trial).filter_by(name=trial).with_for_update(key_share=True)
        if (found := session.scalar(query)) is None:
            raise NotFound(f"There is no trial named {trial}")
        transaction = TrialTransaction(service, session, found, OPERATOR_ACTOR)
        members.vouch(transaction, name, {"reason": reason})
        for approval in approvals.pending(transaction):
            if (approval.step, approval.details) == (Step.RETURN, {"user": name}):
                approvals.decline(transaction, approval)
