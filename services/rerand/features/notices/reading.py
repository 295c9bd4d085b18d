"""Reading a trial's recipients, and whether its notices reached them."""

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
    """The trial's latest notices, newest first."""
    with trial_request.read(Permission.MANAGE) as transaction:
        query = (
            select(OutgoingNotice, Recipient.resting_until)
            .join_from(OutgoingNotice, Recipient)
            .where(OutgoingNotice.trial_id == transaction.trial.id)
            .order_by(OutgoingNotice.id.desc())
            .limit(limit)
        )
        rows = transaction.session.execute(query)
        return [_notice_view(notice, resting_until) for notice, resting_until in rows]


def notice_warnings(transaction: TrialTransaction) -> Iterator[str]:
    """The failures to deliver that every member must see, without going to look."""
    gone_recipients = (
        select(Recipient.number)
        .filter_by(trial_id=transaction.trial.id, active=True)
        .where(Recipient.gone_at.is_not(None))
        .order_by(Recipient.number)
    )
    for number in transaction.session.scalars(gone_recipients).all():
        yield (
            f"Recipient {number} of the trial's notices answered that it is gone, so it is told "
            "nothing. An investigator should have it mended and send it a test, or remove it."
        )

    unreached_in_emergency = (
        select(OutgoingNotice.recipient)
        .filter_by(trial_id=transaction.trial.id, emergency=True)
        .where(OutgoingNotice.status.in_(["pending", "failed"]), OutgoingNotice.error.is_not(None))
        .distinct()
        .order_by(OutgoingNotice.recipient)
    )
    for number in transaction.session.scalars(unreached_in_emergency).all():
        yield (
            f"A notice of an emergency unblinding has not reached recipient {number}. An "
            "investigator should see that they are told in another way."
        )


def recipient_view(recipient: Recipient) -> RecipientView:
    address = recipient.address
    if recipient.channel != "email":
        address = webhooks.without_path(address)
    return RecipientView(
        number=recipient.number,
        channel=recipient.channel,
        address=address,
        events=recipient.events,
        gone_at=recipient.gone_at,
    )


def _notice_view(notice: OutgoingNotice, resting_until: datetime | None) -> NoticeView:
    next_attempt = None
    if notice.status == "pending":
        next_attempt = notice.due_at
        if resting_until and not notice.emergency:
            next_attempt = max(next_attempt, resting_until)
    return NoticeView(
        recipient=notice.recipient,
        type=notice.content["type"],
        timestamp=notice.content["timestamp"],
        status=notice.status,
        attempts=notice.attempts,
        next_attempt=next_attempt,
        error=notice.error,
    )
