"""Turning the head of the waiting list into a cohort.

A cut reads the list and freezes the cohort in one transaction, under the trial's lock. So it
happens once, and a removal comes either wholly before it or too late.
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
class Head:
    """Whom the next cut takes, and when and why the design calls for it."""

    subjects: Sequence[Registration] = ()
    due: datetime | None = None
    cause: Cause | None = None

    @property
    def is_due(self) -> bool:
        return self.cause == "size" or (self.due is not None and self.due <= clock.now())


def head(transaction: TrialTransaction) -> Head:
    """The longest waiting, except at paused sites."""
    if (rule := transaction.design.waiting_list) is None:
        return Head()
    if "" in (paused := queries.pauses(transaction)) or transaction.awaiting_recovery:
        return Head()
    largest = workload.largest_cohort(transaction.design)
    query = queries.waiting(transaction).where(Registration.site_key.not_in(paused))
    subjects = transaction.session.scalars(query.limit(rule.most(largest))).all()
    due = rule.due(subjects[0].registered_at, len(subjects), largest) if subjects else None
    return Head(subjects, *due) if due else Head(subjects)


def cut(
    transaction: TrialTransaction,
    subjects: Sequence[Registration],
    cause: Cause,
    reason: str | None = None,
) -> int:
    origin = {"format": FROM_LIST, "cause": cause} | ({"reason": reason} if reason else {})
    incoming = [Incoming(r.number, r.label, r.covariates, r.site) for r in subjects]
    number = freeze_cohort(transaction, Batch(incoming, "id", origin))
    for registration in subjects:
        registration.state, registration.cohort = Place.ENROLLED, number
    return number


def plan_cut(transaction: TrialTransaction) -> None:
    """After any change that bears on the list: call for a worker now, or note when to."""
    if not (found := head(transaction)).is_due:
        transaction.trial.cut_due = found.due
        return
    transaction.trial.cut_due = None
    if not (last := last_job(transaction)) or last.status != "pending":
        size = job_sizes.of_cut(transaction.design, len(found.subjects))
        queue.add(transaction, Kind.CUT, last.number + 1 if last else 1, size)


def last_job(transaction: TrialTransaction) -> Job | None:
    query = select(Job).filter_by(trial_id=transaction.trial.id, kind=Kind.CUT)
    return transaction.session.scalar(query.order_by(Job.number.desc()).limit(1))
