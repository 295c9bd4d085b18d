"""Reads of analyses that other features share."""

from sqlalchemy import select

from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import Analysis


def interim_look_events(transaction: TrialTransaction) -> list[int]:
    """The number of the event in which each interim look was asked for."""
    query = select(Analysis.event).filter_by(trial_id=transaction.trial.id, interim=True)
    return list(transaction.session.scalars(query))


def has_interim_analysis(transaction: TrialTransaction) -> bool:
    query = select(Analysis.number).filter_by(trial_id=transaction.trial.id, interim=True)
    return bool(transaction.session.scalar(query.limit(1)))
