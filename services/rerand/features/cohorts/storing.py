"""Storing a cohort, whether it was sent, cut from the waiting list or entered after a restore."""

from collections.abc import Sequence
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
from rerand.stats.allocation.algorithms import find_algorithm
from rerand.text import fold


def store_cohort(transaction: TrialTransaction, batch: Batch) -> int:
    """Check and store a cohort that a member has sent. Returns its number."""
    check_admissible(transaction, batch)
    refuse_ids_of_other_sites(transaction, batch)
    return freeze_cohort(transaction, batch)


def check_admissible(transaction: TrialTransaction, batch: Batch) -> None:
    """Refuse a cohort that this member may not enroll. A dry run makes these checks too."""
    transaction.require_state("enroll", State.ENROLLING)
    if transaction.design.waiting_list and not transaction.may(Permission.STEER):
        raise Conflict(
            "Nothing was stored. This trial's waiting list forms its cohorts, so register each "
            "subject there (`rerand register`). Only an investigator may enroll a whole cohort"
        )
    admission.admit(transaction, batch)


def freeze_cohort(
    transaction: TrialTransaction, batch: Batch, receipt: dict[str, Any] | None = None
) -> int:
    """Store admitted subjects as the next cohort, for good, and queue its allocation.

    `receipt` is given for a cohort that a restore lost. Returns the cohort's number.
    """
    trial = transaction.trial
    find_algorithm(trial.algorithm)  # refuses a cohort that this version could not allocate
    number = trial.cohorts + 1
    size = len(batch.subjects)
    codes = _allocation_codes(transaction, size)
    cohort = Cohort(
        trial_id=trial.id,
        number=number,
        size=size,
        design_version=trial.design_version,
        submitted_by=transaction.actor,
        submitted_at=clock.now(),
        fingerprint=fingerprint(transaction, batch, number, trial.design_version),
        expected_arms=receipt["fingerprints"]["arms"] if receipt else None,
    )
    transaction.session.add(cohort)
    _insert_subjects(transaction, batch, number, codes)
    trial.cohorts = number
    trial.enrolled += size

    data = _heading(batch, number, trial.design_version)
    if receipt:
        data["receipt"] = receipt
    payload: dict[str, Any] = {"subjects": batch.as_json("covariates"), "source": batch.origin}
    if trial.blinded:
        payload["codes"] = codes
    transaction.record(Action.SUBMITTED, data, subjects=payload)

    job_size = job_sizes.of_allocation(transaction.design, number, size)
    previous_job = queue.find(transaction, Kind.ALLOCATE, number - 1)
    queue.add(transaction, Kind.ALLOCATE, number, job_size, after=previous_job)
    return number


def fingerprint(transaction: TrialTransaction, batch: Batch, number: int, version: int) -> str:
    """Compute what a receipt says of these subjects, as this cohort under this design version."""
    heading = _heading(batch, number, version)
    subjects = batch.as_json("covariates")
    return concealment.subjects_fingerprint(
        transaction.codec, transaction.seed(), heading, subjects
    )


def _heading(batch: Batch, number: int, version: int) -> dict[str, Any]:
    return {"cohort": number, "size": len(batch.subjects), "design_version": version}


def _allocation_codes(transaction: TrialTransaction, size: int) -> Sequence[str | None]:
    """Make the codes of the next `size` subjects. An open-label trial has none."""
    trial = transaction.trial
    if not trial.blinded:
        return [None] * size
    seed = transaction.seed()
    return [concealment.allocation_code(seed, trial.enrolled + offset) for offset in range(size)]


def _insert_subjects(
    transaction: TrialTransaction, batch: Batch, number: int, codes: Sequence[str | None]
) -> None:
    subject_rows = [
        {
            "position": index + 1,
            "label": subject.id,
            "key": repeat_key(subject.id),
            "code": codes[index],
            "site": subject.site,
            "covariates": subject.values,
        }
        for index, subject in enumerate(batch.subjects)
    ]
    statement = (
        insert(Subject)
        .values(trial_id=transaction.trial.id, cohort=number)
        .returning(Subject.id, sort_by_parameter_order=True)
    )
    subject_ids = transaction.session.scalars(statement, subject_rows)

    standing_rows = []
    for subject_id, subject in zip(subject_ids, batch.subjects, strict=True):
        site_key = subject.site and fold(subject.site)
        standing_rows.append({"subject_id": subject_id, "site": subject.site, "site_key": site_key})
    transaction.session.execute(insert(Standing), standing_rows)
