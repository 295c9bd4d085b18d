"""No emergency is ever held up, so the other members must see at once if one is misused."""

from collections.abc import Iterator

from sqlalchemy import func, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.subjects import Emergency
from rerand.db.tables.trials import Member
from rerand.record.emergencies import is_many


def has_seen_many(transaction: TrialTransaction) -> bool:
    return is_many(_unblinded_by(transaction).get(transaction.actor, 0), transaction.trial.enrolled)


def warnings(transaction: TrialTransaction) -> Iterator[str]:
    if not (counts := _unblinded_by(transaction)):
        return
    query = (
        select(User.name)
        .join(Member)
        .where(Member.trial_id == transaction.trial.id, Member.awaiting_reapproval)
    )
    doubted, enrolled = set(transaction.session.scalars(query)), transaction.trial.enrolled
    for name, count in counts.items():
        if is_many(count, enrolled):
            yield (
                f"{name} has unblinded {count:,} of the {enrolled:,} subjects as emergencies, and "
                "no longer counts as blind. Tell the sponsor, and let others assess outcomes."
            )
        if name in doubted:
            yield (
                f"The account of {name} was reset, and has unblinded {count:,} of the subjects. "
                "Before you approve their return, ask them whether each was their own doing."
            )


def _unblinded_by(transaction: TrialTransaction) -> dict[str, int]:
    """How many subjects each member has unblinded, while that still matters."""
    if not transaction.trial.blind:
        return {}
    who = Emergency.requested_by
    query = select(who, func.count(Emergency.subject_id.distinct())).group_by(who).order_by(who)
    return dict(
        transaction.session.execute(query.where(Emergency.trial_id == transaction.trial.id)).all()
    )
