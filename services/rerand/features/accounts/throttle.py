"""Counting wrong credentials, so that nobody can go on guessing or flood the log."""

from datetime import timedelta

from sqlalchemy import delete, func, select
from sqlalchemy.orm import Session

from rerand import clock
from rerand.core import chain
from rerand.db.tables.accounts import Failure
from rerand.errors import Throttled

WINDOW = timedelta(minutes=15)


def count_attempt(session: Session, source: str, attempt: str, allowed: int) -> bool:
    """Whether the attempt is new. One that repeats an earlier attempt is no further guess."""
    chain.lock_service_log(session)  # or attempts made at once would all pass
    session.execute(delete(Failure).where(Failure.at <= clock.now() - WINDOW))
    if session.get(Failure, (source, attempt)):
        return False
    if session.scalars(select(func.count()).where(Failure.source == source)).one() >= allowed:
        minutes = WINDOW.seconds // 60
        raise Throttled(f"There were too many failed attempts. Try again in {minutes} minutes")
    session.add(Failure(source=source, attempt=attempt, at=clock.now()))
    return True


def forget(session: Session, source: str) -> None:
    session.execute(delete(Failure).where(Failure.source == source))
