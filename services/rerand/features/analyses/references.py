"""Reference sets in the database: sharing out their runs, and putting them together again."""

import numpy as np
from sqlalchemy import select

from rerand.core import queue
from rerand.core.job_sizes import of_replay
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import ReferenceBlock
from rerand.db.tables.cohorts import Cohort
from rerand.db.tables.jobs import Kind
from rerand.stats.replay.reference import Reference, blocks


def sizes(transaction: TrialTransaction, cohorts: int) -> list[int]:
    query = select(Cohort.size).where(
        Cohort.trial_id == transaction.trial.id, Cohort.number <= cohorts
    )
    return list(transaction.session.scalars(query.order_by(Cohort.number)))


def order(transaction: TrialTransaction, cohorts: int) -> None:
    """Queue the replays of the first cohorts, unless an earlier look already has."""
    if cohorts and not queue.find(transaction, Kind.REPLAY, cohorts):
        subjects = sizes(transaction, cohorts)
        parts = blocks(transaction.design, subjects)
        size = of_replay(transaction.design, subjects, runs=len(parts[0]))
        for runs in parts:
            queue.add(transaction, Kind.REPLAY, cohorts, size, part=runs.start, span=len(runs))


def store(transaction: TrialTransaction, cohorts: int, first_run: int, block: Reference) -> None:
    transaction.session.add(
        ReferenceBlock(
            trial_id=transaction.trial.id,
            cohorts=cohorts,
            first_run=first_run,
            runs=len(block),
            assignments=block.packed.tobytes(),
            distances=block.distances.astype("<f8").tobytes(),
            fallbacks=block.fallbacks.astype("<i8").tobytes(),
        )
    )


def load(transaction: TrialTransaction, cohorts: int) -> Reference:
    """A block at a time, so that the set is never in memory twice."""
    subjects, runs = sum(sizes(transaction, cohorts)), transaction.design.analysis.replicates
    reference, first = Reference.empty(subjects, runs), 0
    while first < runs:
        block = transaction.session.get_one(
            ReferenceBlock, (transaction.trial.id, cohorts, first + 1)
        )
        part = reference.part(slice(first, first := first + block.runs))
        part.packed[:] = np.frombuffer(block.assignments, np.uint8).reshape(block.runs, -1)
        part.distances[:] = np.frombuffer(block.distances, "<f8")
        part.fallbacks[:] = np.frombuffer(block.fallbacks, "<i8")
    return reference
