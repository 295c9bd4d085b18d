"""A second member's answer to a request, and the step that follows from it."""

from rerand.core import approvals
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.schemas import ApprovalView
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.trials import Approval, Step
from rerand.errors import Conflict, NotFound
from rerand.features.trials import confirmations, lifecycle, members
from rerand.features.trials.queries import find_trial_for_update
from rerand.record.events import OPERATOR_ACTOR


def approve(trial_request: TrialRequest, *, number: int) -> ApprovalView:
    """Approve a request and carry it out. Repeating one's own approval changes nothing."""
    if trial_request.actor.admin:
        return confirmations.confirm(trial_request, number=number)
    with trial_request.write(Permission.APPROVE) as transaction:
        approval = approvals.find(transaction, number)
        is_repeat = approval.status == "approved" and approval.decided_by == transaction.actor
        if not is_repeat:
            approvals.grant(transaction, approval)
            _carry_out(transaction, approval)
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
    """Let a member return after a reset, in a trial with nobody left who could approve that.

    This gives the operator no new power, since they hold the server's key in any case.
    """
    with service.database.write() as session:
        trial_row = find_trial_for_update(session, trial)
        if trial_row is None:
            raise NotFound(f"There is no trial named {trial}")
        transaction = TrialTransaction(service, session, trial_row, OPERATOR_ACTOR)
        members.vouch(transaction, name, {"reason": reason})
        # The request for their return needs no answer any more.
        for approval in approvals.pending(transaction):
            if approval.step == Step.RETURN and approval.details == {"user": name}:
                approvals.decline(transaction, approval)


def _carry_out(transaction: TrialTransaction, approval: Approval) -> None:
    match approval.step:
        case Step.ROLES:
            members.change_roles(transaction, approval.details, approval)
        case Step.RETURN:
            members.vouch(transaction, approval.details["user"], {"approval": approval.number})
        case Step.UNBLIND:
            lifecycle.reveal_seed(transaction, approval)
