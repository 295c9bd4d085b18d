"""When each notice is tried, and what is stored of the attempt."""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Row, func, or_, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.features.notices.failures import Gone, Undelivered
from rerand.record.events import Action

MAX_ATTEMPTS = 20
"""They span about three days."""
HOLD = timedelta(minutes=2)
"""A notice whose server died while sending it is due again this much later."""
LONGEST_REST = timedelta(hours=6)
LONGEST_ASKED_IN_EMERGENCY = timedelta(minutes=5)
"""By how much a receiver's Retry-After can put off the notice of an emergency."""


def rest_after(attempts: int) -> timedelta:
    return min(timedelta(seconds=5 * 3 ** min(attempts - 1, MAX_ATTEMPTS)), LONGEST_REST)


def due(service: Service) -> Sequence[Row[int, str, bool]]:
    """Each recipient's oldest due notice of an emergency, and then their oldest of any other."""
    now = clock.now()
    oldest = func.min(OutgoingNotice.id)
    rested = or_(Recipient.resting_until.is_(None), Recipient.resting_until <= now)
    query = (
        select(oldest, Recipient.address, OutgoingNotice.emergency)
        .join_from(OutgoingNotice, Recipient)
        .where(
            OutgoingNotice.status == "pending",
            OutgoingNotice.due_at <= now,
            or_(rested, OutgoingNotice.emergency),
        )
        .group_by(
            OutgoingNotice.trial_id,
            OutgoingNotice.recipient,
            Recipient.address,
            OutgoingNotice.emergency,
        )
        .order_by(OutgoingNotice.emergency.desc(), oldest)
    )
    with service.database.read() as session:
        return session.execute(query).all()


def follow_clock_back(service: Service) -> None:
    """A wait that began in the future, by the clock as it now stands, begins again."""
    ahead = select(OutgoingNotice).where(
        OutgoingNotice.status == "pending", OutgoingNotice.planned_at > clock.now()
    )
    with service.database.read() as session:
        if session.scalar(ahead.limit(1)) is None:
            return
    with service.database.write() as session:
        for notice in session.scalars(ahead.with_for_update(skip_locked=True)).all():
            assert notice.planned_at
            notice.plan(notice.due_at - notice.planned_at)
            recipient = _recipient(session, notice)
            if recipient.resting_until and notice.attempts:
                recipient.resting_until = min(recipient.resting_until, notice.due_at)


def claim(service: Service, notice_id: int) -> tuple[Recipient, OutgoingNotice] | None:
    """None if another server has it, or its recipient is gone or resting."""
    with service.database.write() as session:
        notice = session.get(OutgoingNotice, notice_id, with_for_update={"skip_locked": True})
        if notice is None or notice.status != "pending" or notice.due_at > clock.now():
            return None
        recipient = _recipient(session, notice)
        if recipient.gone_at:
            _give_up_on_gone(notice)
            return None
        if recipient.resting_until and not notice.emergency:
            if recipient.resting_until > clock.now():
                return None
            recipient.resting_until = None  # or a clock that stepped back would revive it
        notice.attempts += 1
        notice.plan(HOLD)
        return recipient, notice


def renew_hold(service: Service, claimed: OutgoingNotice) -> None:
    with service.database.write() as session:
        notice = _locked(session, claimed)
        if notice.attempts == claimed.attempts:
            notice.plan(HOLD)


def record_delivery(service: Service, claimed: OutgoingNotice) -> None:
    with service.database.write() as session:
        notice = _locked(session, claimed)
        notice.status = "sent"
        notice.error = None


def record_failure(service: Service, claimed: OutgoingNotice, failure: Undelivered) -> None:
    with service.database.write() as session:
        notice = _locked(session, claimed)
        if notice.status != "pending":
            return
        notice.error = str(failure)
        if notice.attempts >= MAX_ATTEMPTS:
            notice.status = "failed"
            return
        longest = LONGEST_ASKED_IN_EMERGENCY if notice.emergency else LONGEST_REST
        asked = min(failure.retry_after or timedelta(), longest)
        notice.plan(max(rest_after(notice.attempts), asked))
        if asked and not notice.emergency:
            _recipient(session, notice).resting_until = clock.now() + asked


def record_gone(service: Service, claimed: OutgoingNotice) -> None:
    """Its notices are kept as failed, so that they show, and can be sent again."""
    with service_transaction(service, claimed.trial_id, write=True) as transaction:
        theirs = select(OutgoingNotice).filter_by(
            trial_id=claimed.trial_id, recipient=claimed.recipient
        )
        unsent = theirs.filter_by(status="pending").order_by(OutgoingNotice.id).with_for_update()
        for notice in transaction.session.scalars(unsent).all():
            _give_up_on_gone(notice)
        recipient = _recipient(transaction.session, claimed)
        if recipient.active and recipient.gone_at is None:
            recipient.gone_at = clock.now()
            recipient.resting_until = None
            transaction.record(Action.RECIPIENT_GONE, {"recipient": recipient.number})


def _give_up_on_gone(notice: OutgoingNotice) -> None:
    notice.status = "failed"
    notice.error = str(Gone())


def _locked(session: Session, claimed: OutgoingNotice) -> OutgoingNotice:
    return session.get_one(OutgoingNotice, claimed.id, with_for_update=True)


def _recipient(session: Session, notice: OutgoingNotice) -> Recipient:
    return session.get_one(Recipient, (notice.trial_id, notice.recipient))
