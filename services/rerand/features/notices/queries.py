"""Database reads of recipients and notices that other modules share."""

from collections.abc import Sequence

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.errors import NotFound


def active_recipients(transaction: TrialTransaction) -> list[Recipient]:
    query = select(Recipient).filter_by(trial_id=transaction.trial.id, active=True)
    return list(transaction.session.scalars(query.order_by(Recipient.number)))


def find_recipient(transaction: TrialTransaction, number: int) -> Recipient:
    recipient = transaction.session.get(Recipient, (transaction.trial.id, number))
    if recipient is None:
        raise NotFound("There is no such recipient")
    return recipient


def lock_notices(
    transaction: TrialTransaction, recipient: int, statuses: list[str]
) -> Sequence[OutgoingNotice]:
    """Lock a recipient's notices that have these statuses, oldest first."""
    query = (
        select(OutgoingNotice)
        .filter_by(trial_id=transaction.trial.id, recipient=recipient)
        .where(OutgoingNotice.status.in_(statuses))
        .order_by(OutgoingNotice.id)
        .with_for_update()
    )
    return transaction.session.scalars(query).all()
