"""Allocating a cohort: run 0 of the trial, one cohort further.

The drawing happens outside any transaction. The runner then stores the result in one.
"""

import hashlib
import tempfile
import weakref
from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

from sqlalchemy import insert

from rerand import clock
from rerand.core import missing_checkpoints
from rerand.core.access import service_transaction
from rerand.core.service import Service
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Allocation, Assignment, Cohort, RunningState, Subject
from rerand.db.tables.jobs import Job
from rerand.errors import Conflict, SetupError
from rerand.features.cohorts import draws, queries
from rerand.record import concealment
from rerand.record.events import Action
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.allocation.record import CohortAllocation
from rerand.stats.arrays import Arms, Floats
from rerand.stats.bit_planes import written_number
from rerand.stats.replay.engine import Engine

_BLOCKS_IN_MEMORY = 16
"""Past this, the draws wait in a temporary file."""


@dataclass(frozen=True, repr=False)
class _DrawnCohort:
    """An allocation that is yet to be stored."""

    cohort: Cohort
    allocation: CohortAllocation
    payload: dict[str, Any]
    arms_fingerprint: str
    records: IO[bytes]
    """Its draws, in their stored form."""
    draw_bytes: int
    """The length of each."""
    first_block: int | None
    """Where the draws begin, if they were stored ahead."""
    running_state: bytes


def allocate_cohort(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    """Draw the job's cohort, and return the function that stores it."""
    records = tempfile.SpooledTemporaryFile(_BLOCKS_IN_MEMORY * draws.BLOCK_BYTES)  # noqa: SIM115
    try:
        drawn = _draw(service, job, records)
    except BaseException:
        records.close()
        raise
    store = partial(_store, drawn)
    weakref.finalize(store, records.close)  # whether or not it is ever called
    return store


def _draw(service: Service, job: Job, records: IO[bytes]) -> _DrawnCohort:
    with service_transaction(service, job.trial_id) as transaction:
        seed = transaction.seed()
        cohort = transaction.session.get_one(Cohort, (job.trial_id, job.number))
        algorithm = transaction.trial.algorithm
        codec = transaction.codec
        saved = transaction.session.get(RunningState, job.trial_id)

    engine = Engine(seed, range(1), algorithm=algorithm)
    if saved and saved.cohort < cohort.number:
        engine.restore(saved.state)
    coded = _catch_up(service, engine, cohort)

    draws_codec = codec.draws(cohort.size, len(coded.design.slots))
    digest = hashlib.sha256()

    def log_draws(arms: Arms, distances: Floats) -> None:
        data = draws_codec.write(arms, distances)
        records.write(data)
        digest.update(data)

    allocation = engine.advance_on_record(engine.stages.next(coded), log_draws)
    payload = allocation.payload()
    payload["draws_sha256"] = digest.hexdigest()
    assignment = codec.encode_assignment(allocation.arms.tolist(), len(coded.design.arms))
    payload["assignment"] = assignment

    arms_fingerprint = concealment.arms_fingerprint(codec, seed, cohort.number, assignment)
    if cohort.expected_arms not in (None, arms_fingerprint):
        raise SetupError("Its arms would not be those on its receipt, so none were given out")

    draw_bytes = draws_codec.draw_bytes
    first_block = None
    if records.tell() > draws.BLOCK_BYTES:
        begin = partial(draws.brief_transaction, service, cohort.trial_id)
        first_block = draws.store(begin, cohort, records, draw_bytes)
    state = engine.save()  # with many strata, too slow for the transaction
    return _DrawnCohort(
        cohort, allocation, payload, arms_fingerprint, records, draw_bytes, first_block, state
    )


def _catch_up(service: Service, engine: Engine, cohort: Cohort) -> CodedCohort:
    """Read the cohort. If the saved state is gone, first replay the cohorts before it."""
    *earlier, coded = queries.read_coded(
        service.database.read, cohort.trial_id, engine.cohorts + 1, cohort.number
    )
    for earlier_cohort in earlier:
        engine.advance(engine.stages.next(earlier_cohort))
    return coded


def _store(drawn: _DrawnCohort, transaction: TrialTransaction) -> None:
    cohort = drawn.cohort
    if missing_checkpoints.may_repeat_a_lost_cohort(transaction, cohort):
        raise Conflict(
            "It was enrolled after a restore, and may repeat a lost cohort's subjects. So it "
            "gets no arms until an investigator has accounted for the restore"
        )

    _store_assignments(transaction, cohort, drawn.allocation)
    first_block = drawn.first_block
    if first_block is None:
        first_block = draws.store(
            lambda: nullcontext(transaction), cohort, drawn.records, drawn.draw_bytes
        )
    state = RunningState(trial_id=cohort.trial_id, cohort=cohort.number, state=drawn.running_state)
    transaction.session.merge(state)

    data = {
        "cohort": cohort.number,
        "design_version": cohort.design_version,
        "fingerprints": {"subjects": cohort.fingerprint, "arms": drawn.arms_fingerprint},
    }
    event = transaction.record(Action.ALLOCATED, data, allocation=drawn.payload)
    receipt = transaction.sign(event)
    transaction.session.add(
        Allocation(
            trial_id=cohort.trial_id,
            cohort=cohort.number,
            balance=drawn.payload["balance"],
            receipt=receipt,
            allocated_at=clock.now(),
            first_block=first_block,
        )
    )


def _store_assignments(
    transaction: TrialTransaction, cohort: Cohort, allocation: CohortAllocation
) -> None:
    of_cohort = queries.subjects(transaction).where(Subject.cohort == cohort.number)
    subject_ids = transaction.session.scalars(of_cohort.with_only_columns(Subject.id)).all()
    arms = allocation.arms.tolist()
    partners = allocation.stage.partners()
    arm_count = len(allocation.stage.design.arms)
    rows = [
        {
            "subject_id": subject_id,
            "written_arm": written_number(arm, arm_count),
            "arm_count": arm_count,
            "grouping": partner,
        }
        for subject_id, arm, partner in zip(subject_ids, arms, partners, strict=True)
    ]
    transaction.session.execute(insert(Assignment), rows)
