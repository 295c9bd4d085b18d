"""Reading."""

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import Recipient
from rerand.errors import NotFound


def active_recipients(transaction: TrialTransaction) -> list[Recipient]:
    query = select(Recipient).filter_by(trial_id=transaction.trial.id, active=True)
    return list(transaction.session.scalars(query.order_by(Recipient.number)))


def find_recipient(transaction: TrialTransaction, number: int) -> Recipient:
    if (recipient := transaction.session.get(Recipient, (transaction.trial.id, number))) is None:
        raise NotFound("There is no such recipient")
    return recipient
