"""Counting wrong credentials, so that nobody can go on guessing or flood the log."""

from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import chain
from rerand.db.tables.accounts import Failure
from rerand.errors import Throttled

WINDOW = timedelta(minutes=15)
"""How long a failed attempt counts against its source."""


def count_attempt(session: Session, source: str, attempt: str, allowed: int) -> bool:
    """Count an attempt against its source, such as a name or an address, or raise `Throttled`.

    It returns whether the attempt is new. One that repeats an earlier attempt is not counted.
    """
    chain.lock_service_log(session)  # or attempts made at once would all pass the limit
    session.execute(delete(Failure).where(Failure.at <= clock.now() - WINDOW))
    if session.get(Failure, (source, attempt)):
        return False
    failures = session.scalars(select(func.count()).where(Failure.source == source)).one()
    if failures >= allowed:
        minutes = WINDOW.seconds // 60
        raise Throttled(f"There were too many failed attempts. Try again in {minutes} minutes")
    session.add(Failure(source=source, attempt=attempt, at=clock.now()))
    return True


def forget(session: Session, source: str) -> None:
    session.execute(delete(Failure).where(Failure.source == source))
