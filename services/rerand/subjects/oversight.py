"""No emergency is ever held up, so the other members must see at once if one is misused."""

from collections.abc import Iterator

from sqlalchemy import func, select

from rerand.accounts.models import User
from rerand.formats.emergencies import is_many
from rerand.subjects.models import Emergency
from rerand.trials.access import Work
from rerand.trials.models import Member


def has_seen_many(work: Work) -> bool:
    return is_many(_unblinded_by(work).get(work.actor, 0), work.trial.enrolled)


def warnings(work: Work) -> Iterator[str]:
    if not (counts := _unblinded_by(work)):
        return
    query = select(User.name).join(Member).where(Member.trial_id == work.trial.id, Member.doubted)
    doubted, enrolled = set(work.session.scalars(query)), work.trial.enrolled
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


def _unblinded_by(work: Work) -> dict[str, int]:
    """How many subjects each member has unblinded, while that still matters."""
    if not work.trial.blind:
        return {}
    who = Emergency.requested_by
    query = select(who, func.count(Emergency.subject_id.distinct())).group_by(who).order_by(who)
    return dict(work.session.execute(query.where(Emergency.trial_id == work.trial.id)).all())
