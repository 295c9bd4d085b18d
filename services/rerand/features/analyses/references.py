"""Reference sets in the database, where each is stored as blocks of runs.

Each block is one job's work. A set is known by how many of the trial's first cohorts it replays:
all of them for the sealed set, and those allocated at the time for an interim look.
"""

import numpy as np
from sqlalchemy import select

from rerand.core import queue
from rerand.core.job_sizes import of_replay
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.analyses import ReferenceBlock
from rerand.db.tables.cohorts import Cohort
from rerand.db.tables.jobs import Kind
from rerand.stats.replay.reference import Reference, blocks

_DISTANCE_TYPE = "<f8"
_FALLBACK_TYPE = "<i8"


def cohort_sizes(transaction: TrialTransaction, cohorts: int) -> list[int]:
    """The sizes of the trial's first cohorts."""
    query = (
        select(Cohort.size)
        .where(Cohort.trial_id == transaction.trial.id, Cohort.number <= cohorts)
        .order_by(Cohort.number)
    )
    return list(transaction.session.scalars(query))


def queue_replays(transaction: TrialTransaction, cohorts: int) -> None:
    """Queue the replays of the first cohorts, unless an earlier look already has."""
    if not cohorts or queue.find(transaction, Kind.REPLAY, cohorts):
        return
    sizes = cohort_sizes(transaction, cohorts)
    runs_by_block = blocks(transaction.design, sizes)
    job_size = of_replay(transaction.design, sizes, runs=len(runs_by_block[0]))
    for runs in runs_by_block:
        queue.add(transaction, Kind.REPLAY, cohorts, job_size, part=runs.start, span=len(runs))


def store_block(
    transaction: TrialTransaction, cohorts: int, first_run: int, block: Reference
) -> None:
    row = ReferenceBlock(
        trial_id=transaction.trial.id,
        cohorts=cohorts,
        first_run=first_run,
        runs=len(block),
        assignments=block.packed.tobytes(),
        distances=block.distances.astype(_DISTANCE_TYPE).tobytes(),
        fallbacks=block.fallbacks.astype(_FALLBACK_TYPE).tobytes(),
    )
    transaction.session.add(row)


def load_reference(transaction: TrialTransaction, cohorts: int) -> Reference:
    """Read the set a block at a time, so that it is never in memory twice."""
    subjects = sum(cohort_sizes(transaction, cohorts))
    runs = transaction.design.analysis.replicates
    reference = Reference.empty(subjects, runs, len(transaction.design.arms))
    loaded = 0
    while loaded < runs:
        first_run = loaded + 1  # run 0 is the trial itself
        row = transaction.session.get_one(
            ReferenceBlock, (transaction.trial.id, cohorts, first_run)
        )
        # A part shares its arrays with the whole set, so filling it fills the set.
        part = reference.part(slice(loaded, loaded + row.runs))
        part.packed[:] = np.frombuffer(row.assignments, np.uint8).reshape(part.packed.shape)
        part.distances[:] = np.frombuffer(row.distances, _DISTANCE_TYPE)
        part.fallbacks[:] = np.frombuffer(row.fallbacks, _FALLBACK_TYPE)
        loaded += row.runs
    return reference
