"""Allocating a cohort: run 0 of the trial, one step further."""

import hashlib
import tempfile
import weakref
from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from functools import partial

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
from rerand.stats.allocation import record
from rerand.stats.arms import as_arms
from rerand.stats.arrays import Arms, Floats
from rerand.stats.replay.engine import Engine


def allocate_cohort(service: Service, job: Job) -> Callable[[TrialTransaction], None]:
    number = job.number
    with service_transaction(service, job.trial_id) as transaction:
        seed, cohort = (
            transaction.seed(),
            transaction.session.get_one(Cohort, (job.trial_id, number)),
        )
        algorithm = transaction.trial.algorithm
        codec = transaction.codec
        saved = transaction.session.get(RunningState, job.trial_id)

    engine = Engine(seed, range(1), algorithm=algorithm)
    if saved and saved.cohort < number:
        engine.restore(saved.state)
    first = engine.cohorts + 1
    *earlier, coded = queries.read_coded(service.database.read, cohort.trial_id, first, number)
    for past in earlier:  # only if the saved state is gone
        engine.advance(engine.stages.next(past))
    records = tempfile.SpooledTemporaryFile(16 * draws.BLOCK_BYTES)  # noqa: SIM115
    digest = hashlib.sha256()

    def keep(arms: Arms, distances: Floats) -> None:
        records.write(data := record.write_draws(arms, distances))
        digest.update(data)

    with ExitStack() as on_failure:
        on_failure.enter_context(records)
        allocation = engine.advance_on_record(engine.stages.next(coded), keep)
        payload = {**record.payload(coded, allocation), "draws_sha256": digest.hexdigest()}
        payload["assignment"] = codec.encode_assignment(as_arms(allocation.arms).tolist())
        arms = concealment.arms_fingerprint(seed, number, payload["assignment"])
        if cohort.expected_arms not in (None, arms):
            raise SetupError("Its arms would not be those on its receipt, so none were given out")

        stored_ahead = None
        if records.tell() > draws.BLOCK_BYTES:
            begin = partial(draws.brief_transaction, service, cohort.trial_id)
            stored_ahead = draws.store(begin, cohort, records)
        state = engine.save()  # with many strata, too slow for the transaction
        on_failure.pop_all()

    def store(transaction: TrialTransaction) -> None:
        if missing_checkpoints.may_repeat_a_lost_cohort(transaction, cohort):
            raise Conflict(
                "It was enrolled after a restore, and may repeat a lost cohort's subjects. So it "
                "gets no arms until an investigator has accounted for the restore"
            )
        session, place = transaction.session, {"trial_id": job.trial_id, "cohort": number}
        query = (
            queries.subjects(transaction)
            .with_only_columns(Subject.id)
            .where(Subject.cohort == number)
        )
        found = (
            session.scalars(query).all(),
            as_arms(allocation.arms).tolist(),
            allocation.stage.partners(),
        )
        rows = [{"subject_id": s, "arm": a, "grouping": g} for s, a, g in zip(*found, strict=True)]
        session.execute(insert(Assignment), rows)
        first_block = stored_ahead
        if first_block is None:
            first_block = draws.store(lambda: nullcontext(transaction), cohort, records)
        session.merge(RunningState(**place, state=state))
        fingerprints = {"subjects": cohort.fingerprint, "arms": arms}
        said = {
            "cohort": number,
            "design_version": cohort.design_version,
            "fingerprints": fingerprints,
        }
        receipt = transaction.sign(transaction.record(Action.ALLOCATED, said, allocation=payload))
        session.add(
            Allocation(
                **place,
                balance=payload["balance"],
                receipt=receipt,
                allocated_at=clock.now(),
                first_block=first_block,
            )
        )

    weakref.finalize(store, records.close)  # whether or not it is ever called
    return store
