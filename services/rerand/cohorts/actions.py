"""Enrolling a cohort."""

from typing import Any

from sqlalchemy import insert

from rerand import clock
from rerand.cohorts import queries
from rerand.cohorts.models import Cohort, Subject
from rerand.cohorts.schemas import DryRun
from rerand.database import lineage
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.formats import concealment
from rerand.formats.events import Action
from rerand.intake.rows import Source
from rerand.intake.subjects import Batch, read_cohort
from rerand.jobs import queue
from rerand.jobs.models import Kind
from rerand.stats import workload
from rerand.subjects.models import Standing
from rerand.text import fold
from rerand.trials.access import Call, Denied, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once


def preview_cohort(call: Call, *, source: Source) -> DryRun:
    batch = read_batch(call, source)
    with call.read(Permission.ENROLL) as work:
        work.require_whole("enroll")
        _check_admissible(work, batch)
    return DryRun(subjects=batch.as_json("covariates"), read_as=batch.origin)


def enroll_cohort(call: Call, *, source: Source, key: str | None) -> tuple[int, bool]:
    """Freeze a cohort and queue its allocation. Returns its number, and whether it is new."""
    batch = read_batch(call, source, key)

    def store() -> int:
        work.require_whole("enroll")
        return store_cohort(work, batch)

    with call.write(Permission.ENROLL) as work:
        number = once(work, "cohort", key, batch.as_json("covariates"), store)
    lineage.witness(call.service.database)
    return number, work.queued


def read_batch(call: Call, source: Source, key: str | None = None) -> Batch:
    """Outside the trial's lock, since a large file takes a while."""
    with call.read(Permission.ENROLL) as work:
        design = work.design
        if not is_retry(work, "cohort", key):
            work.require_state("enroll", State.ENROLLING)
    return read_cohort(design, source, workload.largest_cohort(design))


def fingerprint(work: Work, batch: Batch, number: int) -> str:
    subjects = batch.as_json("covariates")
    return concealment.subjects_fingerprint(work.seed(), _heading(work, batch, number), subjects)


def store_cohort(work: Work, batch: Batch, receipt: dict[str, Any] | None = None) -> int:
    """With a receipt, it is a cohort that was lost in a restore."""
    _check_admissible(work, batch)
    trial, seed, number = work.trial, work.seed(), work.trial.cohorts + 1
    heading = _heading(work, batch, number)
    cohort = Cohort(
        trial_id=trial.id,
        number=number,
        size=heading["size"],
        design_version=trial.design_version,
        submitted_by=work.actor,
        submitted_at=clock.now(),
        fingerprint=fingerprint(work, batch, number),
        expected_arms=receipt and receipt["fingerprints"]["arms"],
    )
    work.session.add(cohort)
    codes = [
        concealment.allocation_code(seed, trial.enrolled + place) if trial.blinded else None
        for place in range(cohort.size)
    ]
    ids = work.session.scalars(
        insert(Subject)
        .values(trial_id=trial.id, cohort=number)
        .returning(Subject.id, sort_by_parameter_order=True),
        [
            {"position": place, "label": s.id, "code": code, "site": s.site, "covariates": s.values}
            for place, (s, code) in enumerate(zip(batch.subjects, codes, strict=True), 1)
        ],
    )
    work.session.execute(
        insert(Standing),
        [
            {"subject_id": key, "site": s.site, "site_key": s.site and fold(s.site)}
            for key, s in zip(ids, batch.subjects, strict=True)
        ],
    )
    trial.cohorts, trial.enrolled = number, trial.enrolled + cohort.size
    payload: dict[str, Any] = {"subjects": batch.as_json("covariates"), "source": batch.origin}
    payload |= {"codes": codes} if trial.blinded else {}
    data = heading | ({"receipt": receipt} if receipt else {})
    work.record(Action.SUBMITTED, data, subjects=payload)
    queue.add(work, Kind.ALLOCATE, number, after=queue.find(work, Kind.ALLOCATE, number - 1))
    return number


def _heading(work: Work, batch: Batch, number: int) -> dict[str, Any]:
    size, version = len(batch.subjects), work.trial.design_version
    return {"cohort": number, "size": size, "design_version": version}


def _check_admissible(work: Work, batch: Batch) -> None:
    work.require_state("enroll", State.ENROLLING)
    if work.sites is not None:
        elsewhere = [s for s in batch.subjects if fold(s.site or "") not in work.sites]
        if faults := [Fault("Not your site", s.row, work.design.site_column) for s in elsewhere]:
            message = "Nothing was stored. You may enroll subjects only at your own sites"
            raise Denied(message, Permission.ENROLL, faults)
    if work.trial.enrolled + len(batch.subjects) > (most := workload.most_subjects(work.design)):
        raise Conflict(f"This trial is limited to {most:,} subjects")
    query = queries.subjects(work).with_only_columns(Subject.label, Subject.cohort)
    found = work.session.execute(query.where(Subject.label.in_([s.id for s in batch.subjects])))
    cohorts = {row.label: row.cohort for row in found}
    faults = [
        Fault(f"{s.id} is already enrolled, in cohort {cohorts[s.id]}", s.row, batch.id_column)
        for s in batch.subjects
        if s.id in cohorts
    ]
    if faults:
        others = f", and {len(faults) - 1} more are enrolled too" if len(faults) > 1 else ""
        advice = "Nothing was stored. Send only new subjects"
        raise Conflict(f"{faults[0].message}{others}. {advice}", faults)
