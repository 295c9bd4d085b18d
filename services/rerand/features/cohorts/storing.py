"""Freezing a cohort, however it came to be."""

from typing import Any

from sqlalchemy import insert

from rerand import clock
from rerand.core import job_sizes, queue
from rerand.core.permissions import Permission
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.cohorts import Cohort, Subject
from rerand.db.tables.jobs import Kind
from rerand.db.tables.subjects import Standing
from rerand.db.tables.trials import State
from rerand.errors import Conflict
from rerand.features.cohorts import admission
from rerand.features.cohorts.repeats import refuse_ids_of_other_sites
from rerand.intake.batch import Batch
from rerand.look_alikes import repeat_key
from rerand.record import concealment
from rerand.record.events import Action
from rerand.text import fold


def fingerprint(transaction: TrialTransaction, batch: Batch, number: int, version: int) -> str:
    subjects = batch.as_json("covariates")
    return concealment.subjects_fingerprint(
        transaction.seed(), _heading(batch, number, version), subjects
    )


def store_cohort(transaction: TrialTransaction, batch: Batch) -> int:
    check_admissible(transaction, batch)
    refuse_ids_of_other_sites(transaction, batch)
    return freeze_cohort(transaction, batch)


def freeze_cohort(
    transaction: TrialTransaction, batch: Batch, receipt: dict[str, Any] | None = None
) -> int:
    """Of subjects who are already admitted. With a receipt, it was lost in a restore."""
    trial, seed, number = transaction.trial, transaction.seed(), transaction.trial.cohorts + 1
    heading = _heading(batch, number, trial.design_version)
    cohort = Cohort(
        trial_id=trial.id,
        number=number,
        size=heading["size"],
        design_version=trial.design_version,
        submitted_by=transaction.actor,
        submitted_at=clock.now(),
        fingerprint=fingerprint(transaction, batch, number, trial.design_version),
        expected_arms=receipt and receipt["fingerprints"]["arms"],
    )
    transaction.session.add(cohort)
    codes = [
        concealment.allocation_code(seed, trial.enrolled + place) if trial.blinded else None
        for place in range(cohort.size)
    ]
    ids = transaction.session.scalars(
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
    transaction.session.execute(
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
    transaction.record(Action.SUBMITTED, data, subjects=payload)
    size = job_sizes.of_allocation(transaction.design, number, cohort.size)
    queue.add(
        transaction,
        Kind.ALLOCATE,
        number,
        size,
        after=queue.find(transaction, Kind.ALLOCATE, number - 1),
    )
    return number


def _heading(batch: Batch, number: int, version: int) -> dict[str, Any]:
    return {"cohort": number, "size": len(batch.subjects), "design_version": version}


def check_admissible(transaction: TrialTransaction, batch: Batch) -> None:
    """For a cohort that someone sends whole."""
    transaction.require_state("enroll", State.ENROLLING)
    if transaction.design.waiting_list and not transaction.may(Permission.STEER):
        raise Conflict(
            "Nothing was stored. This trial's waiting list forms its cohorts, so register each "
            "subject there (`rerand register`). Only an investigator may enroll a whole cohort"
        )
    admission.admit(transaction, batch)
