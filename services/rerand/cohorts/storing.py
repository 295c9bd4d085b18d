"""Freezing a cohort, however it came to be."""

from typing import Any

from sqlalchemy import insert

from rerand import clock
from rerand.cohorts.models import Cohort, Subject
from rerand.cohorts.repeats import refuse_repeats
from rerand.errors import Conflict
from rerand.faults import Fault
from rerand.formats import concealment
from rerand.formats.events import Action
from rerand.intake.subjects import Batch
from rerand.jobs import queue
from rerand.jobs.models import Kind
from rerand.stats import workload
from rerand.subjects.models import Standing
from rerand.text import fold, id_key
from rerand.trials.access import Denied, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission


def fingerprint(work: Work, batch: Batch, number: int) -> str:
    subjects = batch.as_json("covariates")
    return concealment.subjects_fingerprint(work.seed(), _heading(work, batch, number), subjects)


def store_cohort(work: Work, batch: Batch, receipt: dict[str, Any] | None = None) -> int:
    """With a receipt, it is a cohort that was lost in a restore."""
    check_admissible(work, batch)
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
            {
                "position": place,
                "label": s.id,
                "key": id_key(s.id),
                "code": code,
                "site": s.site,
                "covariates": s.values,
            }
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


def check_admissible(work: Work, batch: Batch) -> None:
    work.require_state("enroll", State.ENROLLING)
    if work.sites is not None:
        elsewhere = [s for s in batch.subjects if fold(s.site or "") not in work.sites]
        if faults := [Fault("Not your site", s.row, work.design.site_column) for s in elsewhere]:
            message = "Nothing was stored. You may enroll subjects only at your own sites"
            raise Denied(message, Permission.ENROLL, faults)
    if work.trial.enrolled + len(batch.subjects) > (most := workload.most_subjects(work.design)):
        raise Conflict(f"This trial is limited to {most:,} subjects")
    refuse_repeats(work, batch)
