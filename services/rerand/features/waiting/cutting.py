"""Cutting the waiting list: turning those who have waited longest into a cohort.

A cut reads the list and stores the cohort in one transaction, under the trial's lock. So it happens
once, and a removal from the list comes either before the cut or too late.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select

from rerand import clock
from rerand.core import job_sizes, queue
from rerand.core.transactions import TrialTransaction
from rerand.db.tables.jobs import Job, Kind
from rerand.db.tables.waiting import Place, Registration
from rerand.features.cohorts import queries
from rerand.features.cohorts.storing import freeze_cohort
from rerand.intake.batch import Batch, Incoming
from rerand.record.events import FROM_LIST
from rerand.stats.design import workload
from rerand.stats.design.waiting import Cause


@dataclass(frozen=True)
class NextCut:
    """Whom the next cut takes, and when and why the design calls for it."""

    subjects: Sequence[Registration] = ()
    due: datetime | None = None
    cause: Cause | None = None

    @property
    def is_due(self) -> bool:
        if self.cause == "size":
            return True
        return self.due is not None and self.due <= clock.now()


def next_cut(transaction: TrialTransaction) -> NextCut:
    """Find the next cut. It takes those who have waited longest, except at paused sites."""
    rule = transaction.design.waiting_list
    if rule is None:
        return NextCut()
    paused_sites = queries.pauses(transaction)
    if queries.ALL_SITES in paused_sites or transaction.awaiting_recovery:
        return NextCut()

    largest = workload.largest_cohort(transaction.design)
    query = queries.waiting(transaction).where(Registration.site_key.not_in(paused_sites))
    subjects = transaction.session.scalars(query.limit(rule.most(largest))).all()
    if not subjects:
        return NextCut(subjects)

    time_and_cause = rule.due(subjects[0].registered_at, len(subjects), largest)
    if time_and_cause is None:
        return NextCut(subjects)
    due, cause = time_and_cause
    return NextCut(subjects, due, cause)


def cut(
    transaction: TrialTransaction,
    registrations: Sequence[Registration],
    cause: Cause,
    reason: str | None = None,
) -> int:
    """Enroll these waiting subjects as the next cohort. Returns its number."""
    origin = {"format": FROM_LIST, "cause": cause}
    if reason:
        origin["reason"] = reason
    subjects = [
        Incoming(
            row=registration.number,
            id=registration.label,
            values=registration.covariates,
            site=registration.site,
        )
        for registration in registrations
    ]
    number = freeze_cohort(transaction, Batch(subjects, "id", origin))
    for registration in registrations:
        registration.state = Place.ENROLLED
        registration.cohort = number
    return number


def plan_cut(transaction: TrialTransaction) -> None:
    """Queue the next cut if it is due, or else note when it will be.

    Call this after any change that bears on the list.
    """
    upcoming = next_cut(transaction)
    if not upcoming.is_due:
        transaction.trial.cut_due = upcoming.due
        return
    transaction.trial.cut_due = None

    last = last_job(transaction)
    if last and last.status == "pending":
        return
    job_number = last.number + 1 if last else 1
    job_size = job_sizes.of_cut(transaction.design, len(upcoming.subjects))
    queue.add(transaction, Kind.CUT, job_number, job_size)


def last_job(transaction: TrialTransaction) -> Job | None:
    """Read the trial's latest job that cuts the list."""
    query = select(Job).filter_by(trial_id=transaction.trial.id, kind=Kind.CUT)
    return transaction.session.scalar(query.order_by(Job.number.desc()).limit(1))
