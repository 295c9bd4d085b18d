"""Database reads that the modules of this feature share."""

from sqlalchemy import select
from sqlalchemy.orm import Session

from rerand.db.tables.trials import Trial


def find_trial_for_update(session: Session, name: str) -> Trial | None:
    """Take the trial's lock for a caller who is not a member. It checks no permission."""
    query = select(Trial).filter_by(name=name).with_for_update(key_share=True)
    return session.scalar(query)
