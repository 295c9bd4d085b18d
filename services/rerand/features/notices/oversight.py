"""What a trial's members must hear of its notices, without going to look."""

from collections.abc import Iterator

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.notices import Notice, Recipient


def warnings(transaction: TrialTransaction) -> Iterator[str]:
    gone = select(Recipient.number).filter_by(trial_id=transaction.trial.id, active=True)
    gone = gone.where(Recipient.gone_at.is_not(None)).order_by(Recipient.number)
    for number in transaction.session.scalars(gone).all():
        yield (
            f"Recipient {number} of the trial's notices answered that it is gone, so it is told "
            "nothing. An investigator should have it mended and send it a test, or remove it."
        )
    unsent = select(Notice.recipient).filter_by(trial_id=transaction.trial.id, emergency=True)
    unsent = unsent.where(Notice.status.in_(["pending", "failed"]), Notice.error.is_not(None))
    for number in transaction.session.scalars(unsent.distinct().order_by(Notice.recipient)).all():
        yield (
            f"A notice of an emergency unblinding has not reached recipient {number}. An "
            "investigator should see that they are told in another way."
        )
