"""Freezing a cohort, however it came to be."""

from typing import Any

from sqlalchemy import insert

from rerand import clock
from rerand.cohorts import admission
from rerand.cohorts.models import Cohort, Subject
from rerand.cohorts.repeats import refuse_ids_of_other_sites
from rerand.errors import Conflict
from rerand.formats import concealment
from rerand.formats.events import Action
from rerand.intake.batch import Batch
from rerand.jobs import queue, sizes
from rerand.jobs.models import Kind
from rerand.look_alikes import repeat_key
from rerand.subjects.models import Standing
from rerand.text import fold
from rerand.trials.access import Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission


def fingerprint(work: Work, batch: Batch, number: int, version: int) -> str:
    subjects = batch.as_json("covariates")
    return concealment.subjects_fingerprint(work.seed(), _heading(batch, number, version), subjects)


def store_cohort(work: Work, batch: Batch) -> int:
    check_admissible(work, batch)
    refuse_ids_of_other_sites(work, batch)
    return freeze_cohort(work, batch)


def freeze_cohort(work: Work, batch: Batch, receipt: dict[str, Any] | None = None) -> int:
    """Of subjects who are already admitted. With a receipt, it was lost in a restore."""
    trial, seed, number = work.trial, work.seed(), work.trial.cohorts + 1
    heading = _heading(batch, number, trial.design_version)
    cohort = Cohort(
        trial_id=trial.id,
        number=number,
        size=heading["size"],
        design_version=trial.design_version,
        submitted_by=work.actor,
        submitted_at=clock.now(),
        fingerprint=fingerprint(work, batch, number, trial.design_version),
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
                "key": repeat_key(s.id),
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
    size = sizes.of_allocation(work.design, number, cohort.size)
    queue.add(work, Kind.ALLOCATE, number, size, after=queue.find(work, Kind.ALLOCATE, number - 1))
    return number


def _heading(batch: Batch, number: int, version: int) -> dict[str, Any]:
    return {"cohort": number, "size": len(batch.subjects), "design_version": version}


def check_admissible(work: Work, batch: Batch) -> None:
    """For a cohort that someone sends whole."""
    work.require_state("enroll", State.ENROLLING)
    if work.design.waiting_list and not work.may(Permission.STEER):
        raise Conflict(
            "Nothing was stored. This trial's waiting list forms its cohorts, so register each "
            "subject there (`rerand register`). Only an investigator may enroll a whole cohort"
        )
    admission.admit(work, batch)
