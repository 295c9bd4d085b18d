"""Choosing who is told of a trial's events, and seeing whether they were."""

import secrets
from datetime import datetime

from sqlalchemy import func, select

from rerand import clock, limits
from rerand.core import outbox
from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.retries import once
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import Notice, Recipient
from rerand.errors import Conflict, NotFound, Refusal
from rerand.faults import Fault, InputError
from rerand.features.notices import mail, webhooks
from rerand.features.notices.schemas import NoticeView, RecipientIn, RecipientView
from rerand.record.events import Action, timestamp


def add_recipient(
    trial_request: TrialRequest, *, request: RecipientIn, key: str | None
) -> RecipientView:
    settings, address = trial_request.service.settings, request.url or request.email or ""
    try:
        (mail.require_allowed if request.email else webhooks.allowed_url)(settings, address)
    except Refusal as cause:
        fault = Fault(str(cause), column="email" if request.email else "url")
        raise InputError("No recipient was added", [fault]) from None
    with trial_request.write(Permission.MANAGE) as transaction:
        asked = request.model_dump()
        number = once(
            transaction, "recipient", key, asked, lambda: _store(transaction, request, address)
        )
        view = _view(recipient := _find(transaction, number))
        if not request.email:
            signing_key = transaction.service.vault.get(transaction.session, recipient.secret_name)
            view.secret = webhooks.secret_text(signing_key)
        return view


def list_recipients(trial_request: TrialRequest) -> list[RecipientView]:
    with trial_request.read(Permission.MANAGE) as transaction:
        return [_view(recipient) for recipient in _active(transaction)]


def remove_recipient(trial_request: TrialRequest, *, number: int) -> RecipientView:
    with trial_request.write(Permission.MANAGE) as transaction:
        if (recipient := _find(transaction, number)).active:
            theirs = select(Notice).filter_by(trial_id=transaction.trial.id, recipient=number)
            unsent = theirs.where(Notice.status.in_(["pending", "failed"]))
            for notice in transaction.session.scalars(
                unsent.order_by(Notice.id).with_for_update()
            ).all():
                # Or whoever unblinds a subject could take back the news of it.
                if not notice.emergency:
                    notice.status = "cancelled"
            recipient.active = False  # last, since a sender locks a notice before its recipient
            transaction.record(Action.RECIPIENT_REMOVED, {"recipient": number})
        return _view(recipient)


def send_test(trial_request: TrialRequest, *, number: int) -> RecipientView:
    with trial_request.write(Permission.MANAGE) as transaction:
        if not (recipient := _find(transaction, number)).active:
            raise Conflict("That recipient was removed")
        _resume(transaction, recipient)
        outbox.post(
            transaction.session,
            transaction.trial,
            recipient,
            outbox.TEST,
            timestamp(clock.now()),
            {"actor": transaction.actor},
        )
        return _view(recipient)


def list_notices(trial_request: TrialRequest, *, limit: int = 100) -> list[NoticeView]:
    with trial_request.read(Permission.MANAGE) as transaction:
        query = select(Notice).filter_by(trial_id=transaction.trial.id).order_by(Notice.id.desc())
        with_rest = query.join(Recipient).add_columns(Recipient.resting_until).limit(limit)
        return [_notice_view(*found) for found in transaction.session.execute(with_rest)]


def resend_failed(trial_request: TrialRequest) -> int:
    with trial_request.write(Permission.MANAGE) as transaction:
        query = select(Notice).filter_by(trial_id=transaction.trial.id, status="failed")
        notices = transaction.session.scalars(query).all()
        for notice in notices:
            notice.status = "pending"
            notice.attempts = 0
            notice.plan()
        transaction.session.flush()  # a sender, too, locks a notice before its recipient
        for number in sorted({notice.recipient for notice in notices}):
            _resume(transaction, _find(transaction, number))
        return len(notices)


def _resume(transaction: TrialTransaction, recipient: Recipient) -> None:
    """An investigator who asks for a call overrules the receiver's earlier answers."""
    recipient.resting_until = None
    if recipient.gone_at:
        recipient.gone_at = None
        transaction.record(Action.RECIPIENT_RESUMED, {"recipient": recipient.number})


def _notice_view(notice: Notice, resting_until: datetime | None) -> NoticeView:
    next_attempt = notice.due_at
    if resting_until and not notice.emergency:
        next_attempt = max(next_attempt, resting_until)
    return NoticeView(
        recipient=notice.recipient,
        type=notice.content["type"],
        timestamp=notice.content["timestamp"],
        status=notice.status,
        attempts=notice.attempts,
        next_attempt=next_attempt if notice.status == "pending" else None,
        error=notice.error,
    )


def _store(transaction: TrialTransaction, request: RecipientIn, address: str) -> int:
    if len(others := _active(transaction)) >= limits.RECIPIENTS:
        raise Conflict(f"A trial is limited to {limits.RECIPIENTS} recipients")
    if same := [other.number for other in others if other.address == address]:
        raise Conflict(f"That is already recipient {same[0]}. To change it, remove it first")
    highest = select(func.max(Recipient.number)).filter_by(trial_id=transaction.trial.id)
    recipient = Recipient(
        trial_id=transaction.trial.id,
        number=(transaction.session.scalar(highest) or 0) + 1,
        channel="email" if request.email else "webhook",
        address=address,
        events=sorted(set(request.events)),
        active=True,
    )
    transaction.session.add(recipient)
    if not request.email:
        signing_key = secrets.token_bytes(webhooks.KEY_BYTES)
        transaction.service.vault.put(transaction.session, recipient.secret_name, signing_key)
    data = _view(recipient).model_dump(exclude={"number", "gone_at"})
    transaction.record(Action.RECIPIENT_ADDED, {"recipient": recipient.number, **data})
    return recipient.number


def _active(transaction: TrialTransaction) -> list[Recipient]:
    query = select(Recipient).filter_by(trial_id=transaction.trial.id, active=True)
    return list(transaction.session.scalars(query.order_by(Recipient.number)))


def _find(transaction: TrialTransaction, number: int) -> Recipient:
    if (recipient := transaction.session.get(Recipient, (transaction.trial.id, number))) is None:
        raise NotFound("There is no such recipient")
    return recipient


def _view(recipient: Recipient) -> RecipientView:
    by_mail = recipient.channel == "email"
    return RecipientView(
        number=recipient.number,
        channel=recipient.channel,
        address=recipient.address if by_mail else webhooks.shown(recipient.address),
        events=recipient.events,
        gone_at=recipient.gone_at,
    )
