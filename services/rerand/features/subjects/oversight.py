"""Warnings about members who have unblinded subjects.

No emergency is ever held up, so the other members must see at once if one is misused.
"""

from collections.abc import Iterator

from sqlalchemy import func, select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.accounts import User
from rerand.db.tables.subjects import Emergency
from rerand.db.tables.trials import Member
from rerand.record.emergencies import is_many


def has_seen_many(transaction: TrialTransaction) -> bool:
    """Whether the caller has unblinded so many subjects that they no longer count as blind."""
    unblinded = _count_unblinded_by_member(transaction).get(transaction.actor, 0)
    return is_many(unblinded, transaction.trial.enrolled)


def warnings(transaction: TrialTransaction) -> Iterator[str]:
    counts = _count_unblinded_by_member(transaction)
    if not counts:
        return
    enrolled = transaction.trial.enrolled
    awaiting_reapproval = _names_awaiting_reapproval(transaction)
    for name, count in counts.items():
        if is_many(count, enrolled):
            yield (
                f"{name} has unblinded {count:,} of the {enrolled:,} subjects as emergencies, and "
                "no longer counts as blind. Tell the sponsor, and let others assess outcomes."
            )
        if name in awaiting_reapproval:
            yield (
                f"The account of {name} was reset, and has unblinded {count:,} of the subjects. "
                "Before you approve their return, ask them whether each was their own doing."
            )


def _count_unblinded_by_member(transaction: TrialTransaction) -> dict[str, int]:
    """Count the subjects whom each member has unblinded. It matters only in a blind trial."""
    if not transaction.trial.blind:
        return {}
    query = (
        select(Emergency.requested_by, func.count(Emergency.subject_id.distinct()))
        .where(Emergency.trial_id == transaction.trial.id)
        .group_by(Emergency.requested_by)
        .order_by(Emergency.requested_by)
    )
    return dict(transaction.session.execute(query).all())


def _names_awaiting_reapproval(transaction: TrialTransaction) -> set[str]:
    query = select(User.name).join(Member)
    query = query.where(Member.trial_id == transaction.trial.id, Member.awaiting_reapproval)
    return set(transaction.session.scalars(query))
