"""Allocating a cohort: run 0 of the trial, one step further."""

import hashlib
import tempfile
import weakref
from collections.abc import Callable
from functools import partial

from sqlalchemy import insert

from rerand import clock
from rerand.cohorts import queries
from rerand.cohorts.models import Allocation, Assignment, Cohort, DrawBlock, RunningState, Subject
from rerand.errors import SetupError
from rerand.formats import concealment
from rerand.formats.events import Action
from rerand.jobs.models import Job
from rerand.service import Service
from rerand.stats import record
from rerand.stats.arrays import Arms, Floats
from rerand.stats.engine import Engine
from rerand.trials.access import Work, service_work

_BLOCK_BYTES = 2**20


def allocate_cohort(service: Service, job: Job) -> Callable[[Work], None]:
    number = job.number
    with service_work(service, job.trial_id) as work:
        seed, cohort = work.seed(), work.session.get_one(Cohort, (job.trial_id, number))
        engine = Engine(seed, range(1))
        saved = work.session.get(RunningState, job.trial_id)
        if saved and saved.cohort < number:
            engine.restore(saved.state)
        *earlier, coded = queries.coded_cohorts(work, engine.cohorts + 1, number)

    for past in earlier:  # only if the saved state is gone
        engine.advance(engine.stages.next(past))
    records, digest = tempfile.SpooledTemporaryFile(16 * _BLOCK_BYTES), hashlib.sha256()  # noqa: SIM115

    def keep(arms: Arms, distances: Floats) -> None:
        records.write(data := record.write_draws(arms, distances))
        digest.update(data)

    allocation = engine.advance_on_record(engine.stages.next(coded), keep)
    payload = {**record.payload(coded, allocation), "draws_sha256": digest.hexdigest()}
    arms = concealment.arms_fingerprint(seed, number, payload["assignment"])

    def store(work: Work) -> None:
        if cohort.expected_arms not in (None, arms):
            raise SetupError("Its arms would not be those on its receipt, so none were given out")
        session, place = work.session, {"trial_id": job.trial_id, "cohort": number}
        query = queries.subjects(work).with_only_columns(Subject.id).where(Subject.cohort == number)
        found = (
            session.scalars(query).all(),
            allocation.arms.tolist(),
            allocation.stage.partners(),
        )
        rows = [{"subject_id": s, "arm": a, "grouping": g} for s, a, g in zip(*found, strict=True)]
        session.execute(insert(Assignment), rows)
        width = record.record_bytes(cohort.size)
        records.seek(0)
        for block, data in enumerate(
            iter(partial(records.read, _BLOCK_BYTES // width * width), b"")
        ):
            session.execute(insert(DrawBlock), {**place, "block": block, "records": data})
        session.merge(RunningState(**place, state=engine.save()))
        fingerprints = {"subjects": cohort.fingerprint, "arms": arms}
        said = {
            "cohort": number,
            "design_version": cohort.design_version,
            "fingerprints": fingerprints,
        }
        receipt = work.sign(work.record(Action.ALLOCATED, said, allocation=payload))
        session.add(
            Allocation(
                **place, balance=payload["balance"], receipt=receipt, allocated_at=clock.now()
            )
        )

    weakref.finalize(store, records.close)  # whether or not it is ever called
    return store
