"""Reading."""

from collections.abc import Iterator
from datetime import datetime

from sqlalchemy import select

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.features.notices import webhooks
from rerand.features.notices.queries import active_recipients
from rerand.features.notices.schemas import NoticeView, RecipientView


def list_recipients(trial_request: TrialRequest) -> list[RecipientView]:
    with trial_request.read(Permission.MANAGE) as transaction:
        return [recipient_view(recipient) for recipient in active_recipients(transaction)]


def list_notices(trial_request: TrialRequest, *, limit: int = 100) -> list[NoticeView]:
    with trial_request.read(Permission.MANAGE) as transaction:
        query = (
            select(OutgoingNotice)
            .filter_by(trial_id=transaction.trial.id)
            .order_by(OutgoingNotice.id.desc())
        )
        with_rest = query.join(Recipient).add_columns(Recipient.resting_until).limit(limit)
        return [_notice_view(*found) for found in transaction.session.execute(with_rest)]


def _notice_view(notice: OutgoingNotice, resting_until: datetime | None) -> NoticeView:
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


def recipient_view(recipient: Recipient) -> RecipientView:
    by_mail = recipient.channel == "email"
    return RecipientView(
        number=recipient.number,
        channel=recipient.channel,
        address=recipient.address if by_mail else webhooks.shown(recipient.address),
        events=recipient.events,
        gone_at=recipient.gone_at,
    )


def warnings(transaction: TrialTransaction) -> Iterator[str]:
    gone = select(Recipient.number).filter_by(trial_id=transaction.trial.id, active=True)
    gone = gone.where(Recipient.gone_at.is_not(None)).order_by(Recipient.number)
    for number in transaction.session.scalars(gone).all():
        yield (
            f"Recipient {number} of the trial's notices answered that it is gone, so it is told "
            "nothing. An investigator should have it mended and send it a test, or remove it."
        )
    unsent = select(OutgoingNotice.recipient).filter_by(
        trial_id=transaction.trial.id, emergency=True
    )
    unsent = unsent.where(
        OutgoingNotice.status.in_(["pending", "failed"]), OutgoingNotice.error.is_not(None)
    )
    for number in transaction.session.scalars(
        unsent.distinct().order_by(OutgoingNotice.recipient)
    ).all():
        yield (
            f"A notice of an emergency unblinding has not reached recipient {number}. An "
            "investigator should see that they are told in another way."
        )
