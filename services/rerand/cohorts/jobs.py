"""Allocating a cohort: run 0 of the trial, one step further."""

from collections.abc import Callable

from sqlalchemy import insert

from rerand import clock
from rerand.cohorts import queries
from rerand.cohorts.models import Allocation, Assignment, Cohort, DrawBlock, RunningState, Subject
from rerand.errors import SetupError
from rerand.formats import concealment
from rerand.formats.events import Action, sha256
from rerand.jobs.models import Job
from rerand.service import Service
from rerand.stats import record
from rerand.stats.engine import Engine
from rerand.trials.access import Work, service_work

_BLOCK_BYTES = 2**20


def allocate_cohort(service: Service, job: Job) -> Callable[[Work], None]:
    number = job.number
    with service_work(service, job.trial_id) as work:
        design, version = work.design, work.trial.design_version
        seed, cohort = work.seed(), work.session.get_one(Cohort, (job.trial_id, number))
        engine = Engine(design, seed, range(1))
        saved = work.session.get(RunningState, job.trial_id)
        if saved and saved.cohort < number:
            engine.restore(saved.state)
        *earlier, coded = queries.coded_cohorts(work, len(engine.sizes) + 1, number)
    for past in earlier:  # only if the saved state is gone
        engine.advance(past)
    allocation = engine.advance_on_record(coded)
    records = allocation.draws.to_bytes()
    payload = {**record.payload(design, coded, allocation), "draws_sha256": sha256(records)}
    arms = concealment.arms_fingerprint(seed, number, payload["assignment"])
    if cohort.expected_arms not in (None, arms):
        raise SetupError("Its arms would not be those on its receipt, so none were given out")

    def store(work: Work) -> None:
        session, place = work.session, {"trial_id": job.trial_id, "cohort": number}
        query = queries.subjects(work).with_only_columns(Subject.id).where(Subject.cohort == number)
        pairs = zip(session.scalars(query).all(), allocation.arms.tolist(), strict=True)
        session.execute(insert(Assignment), [{"subject_id": s, "arm": arm} for s, arm in pairs])
        width = len(records) // len(allocation.draws)
        step = _BLOCK_BYTES // width * width
        for block, start in enumerate(range(0, len(records), step)):
            row = {**place, "block": block, "records": records[start : start + step]}
            session.execute(insert(DrawBlock), row)
        session.merge(RunningState(**place, state=engine.save()))
        fingerprints = {"subjects": cohort.fingerprint, "arms": arms}
        data = {"cohort": number, "design_version": version, "fingerprints": fingerprints}
        receipt = work.sign(work.record(Action.ALLOCATED, data, allocation=payload))
        session.add(
            Allocation(
                **place, balance=payload["balance"], receipt=receipt, allocated_at=clock.now()
            )
        )

    return store
