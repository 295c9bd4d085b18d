"""When each notice is tried, and what is stored of the attempt.

A sender claims a notice by putting off the time when it is due. That is its lease, which it renews
until it records how the attempt ended. A recipient is "resting" while it has asked, with
Retry-After, not to be called. Notices of emergencies go to it all the same.
"""

from collections.abc import Sequence
from datetime import timedelta

from sqlalchemy import Row, func, or_, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.db.tables.notices import OutgoingNotice, Recipient
from rerand.features.notices.failures import Gone, Undelivered
from rerand.features.notices.queries import lock_notices
from rerand.record.events import Action

MAX_ATTEMPTS = 20
"""They span about three days."""
LEASE = timedelta(minutes=2)
"""A notice whose server died while sending it is due again this much later."""
_LONGEST_WAIT = timedelta(hours=6)
_LONGEST_RETRY_AFTER_IN_EMERGENCY = timedelta(minutes=5)


def due(service: Service) -> Sequence[Row[int, str, bool]]:
    """Each recipient's oldest due notice of an emergency, and then their oldest of any other.

    A row has the notice's id, the recipient's address and whether it is of an emergency.
    """
    now = clock.now()
    oldest_id = func.min(OutgoingNotice.id)
    is_not_resting = or_(Recipient.resting_until.is_(None), Recipient.resting_until <= now)
    query = (
        select(oldest_id, Recipient.address, OutgoingNotice.emergency)
        .join_from(OutgoingNotice, Recipient)
        .where(OutgoingNotice.status == "pending", OutgoingNotice.due_at <= now)
        .where(or_(is_not_resting, OutgoingNotice.emergency))
        .group_by(
            OutgoingNotice.trial_id,
            OutgoingNotice.recipient,
            Recipient.address,
            OutgoingNotice.emergency,
        )
        .order_by(OutgoingNotice.emergency.desc(), oldest_id)
    )
    with service.database.read() as session:
        return session.execute(query).all()


def follow_clock_back(service: Service) -> None:
    """If the clock has stepped back, restart each wait that seems to begin in the future."""
    planned_in_future = select(OutgoingNotice).where(
        OutgoingNotice.status == "pending", OutgoingNotice.planned_at > clock.now()
    )
    # There are hardly ever any, so look before starting to write.
    with service.database.read() as session:
        if session.scalar(planned_in_future.limit(1)) is None:
            return
    with service.database.write() as session:
        notices = session.scalars(planned_in_future.with_for_update(skip_locked=True)).all()
        for notice in notices:
            assert notice.planned_at
            wait = notice.due_at - notice.planned_at
            notice.plan(wait)
            recipient = _recipient_of(session, notice)
            if recipient.resting_until and notice.attempts:
                recipient.resting_until = min(recipient.resting_until, notice.due_at)


def claim(service: Service, notice_id: int) -> tuple[Recipient, OutgoingNotice] | None:
    """Lease a notice. None if another server has it, or its recipient is gone or resting."""
    with service.database.write() as session:
        notice = session.get(OutgoingNotice, notice_id, with_for_update={"skip_locked": True})
        if notice is None or notice.status != "pending" or notice.due_at > clock.now():
            return None
        recipient = _recipient_of(session, notice)
        if recipient.gone_at:
            _fail_as_gone(notice)
            return None
        if recipient.resting_until and not notice.emergency:
            if recipient.resting_until > clock.now():
                return None
            recipient.resting_until = None  # or it would apply again if the clock stepped back
        notice.attempts += 1
        notice.plan(LEASE)
        return recipient, notice


def renew_lease(service: Service, claimed: OutgoingNotice) -> None:
    """Extend the lease, unless another sender has claimed the notice since."""
    with service.database.write() as session:
        notice = _lock(session, claimed)
        if notice.attempts == claimed.attempts:
            notice.plan(LEASE)


def record_delivery(service: Service, claimed: OutgoingNotice) -> None:
    with service.database.write() as session:
        notice = _lock(session, claimed)
        notice.status = "sent"
        notice.error = None


def record_failure(service: Service, claimed: OutgoingNotice, failure: Undelivered) -> None:
    """Plan the next attempt, or give the notice up if this was its last."""
    with service.database.write() as session:
        notice = _lock(session, claimed)
        if notice.status != "pending":
            return
        notice.error = str(failure)
        if notice.attempts >= MAX_ATTEMPTS:
            notice.status = "failed"
            return

        longest = _LONGEST_RETRY_AFTER_IN_EMERGENCY if notice.emergency else _LONGEST_WAIT
        retry_after = min(failure.retry_after or timedelta(), longest)
        wait = max(_backoff(notice.attempts), retry_after)
        notice.plan(wait)
        if retry_after and not notice.emergency:
            recipient = _recipient_of(session, notice)
            recipient.resting_until = clock.now() + retry_after


def record_gone(service: Service, claimed: OutgoingNotice) -> None:
    """Stop calling a recipient that answered 410.

    Its pending notices are kept as failed, so that they are listed and can be sent again.
    """
    with service_transaction(service, claimed.trial_id, write=True) as transaction:
        for notice in lock_notices(transaction, claimed.recipient, ["pending"]):
            _fail_as_gone(notice)
        recipient = _recipient_of(transaction.session, claimed)
        if recipient.active and recipient.gone_at is None:
            recipient.gone_at = clock.now()
            recipient.resting_until = None
            transaction.record(Action.RECIPIENT_GONE, {"recipient": recipient.number})


def _backoff(attempts: int) -> timedelta:
    """The wait after this many failed attempts: 5 seconds at first, tripling each time."""
    exponent = min(attempts - 1, MAX_ATTEMPTS)
    return min(timedelta(seconds=5 * 3**exponent), _LONGEST_WAIT)


def _fail_as_gone(notice: OutgoingNotice) -> None:
    notice.status = "failed"
    notice.error = str(Gone())


def _lock(session: Session, claimed: OutgoingNotice) -> OutgoingNotice:
    """Lock the notice, and read it as it now stands."""
    return session.get_one(OutgoingNotice, claimed.id, with_for_update=True)


def _recipient_of(session: Session, notice: OutgoingNotice) -> Recipient:
    return session.get_one(Recipient, (notice.trial_id, notice.recipient))
