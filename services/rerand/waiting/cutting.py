"""Turning the head of the waiting list into a cohort.

A cut reads the list and freezes the cohort in one transaction, under the trial's lock. So it
happens once, and a removal comes either wholly before it or too late.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime

from sqlalchemy import select

from rerand import clock
from rerand.cohorts import admission
from rerand.cohorts.storing import freeze_cohort
from rerand.formats.events import FROM_LIST
from rerand.intake.batch import Batch, Incoming
from rerand.jobs import queue, sizes
from rerand.jobs.models import Job, Kind
from rerand.service import Service
from rerand.stats import workload
from rerand.stats.design.waiting import Cause
from rerand.trials.access import Work, service_work
from rerand.trials.models import Trial
from rerand.waiting.models import Place, Registration


@dataclass(frozen=True)
class Head:
    """Whom the next cut takes, and when and why the design calls for it."""

    subjects: Sequence[Registration] = ()
    due: datetime | None = None
    cause: Cause | None = None

    @property
    def is_due(self) -> bool:
        return self.cause == "size" or (self.due is not None and self.due <= clock.now())


def head(work: Work) -> Head:
    """The longest waiting, except at paused sites."""
    if (rule := work.design.waiting_list) is None:
        return Head()
    if "" in (paused := admission.pauses(work)) or work.restored:
        return Head()
    largest = workload.largest_cohort(work.design)
    query = admission.waiting(work).where(Registration.site_key.not_in(paused))
    subjects = work.session.scalars(query.limit(rule.most(largest))).all()
    due = rule.due(subjects[0].registered_at, len(subjects), largest) if subjects else None
    return Head(subjects, *due) if due else Head(subjects)


def cut(
    work: Work, subjects: Sequence[Registration], cause: Cause, reason: str | None = None
) -> int:
    origin = {"format": FROM_LIST, "cause": cause} | ({"reason": reason} if reason else {})
    incoming = [Incoming(r.number, r.label, r.covariates, r.site) for r in subjects]
    number = freeze_cohort(work, Batch(incoming, "id", origin))
    for registration in subjects:
        registration.state, registration.cohort = Place.ENROLLED, number
    return number


def cut_while_due(work: Work) -> None:
    """A worker's job. It looks at the list as it now stands, so a needless one does nothing."""
    while (found := head(work)).is_due and found.cause:
        cut(work, found.subjects, found.cause)
    work.trial.cut_due = found.due


def plan_cut(work: Work) -> None:
    """After any change that bears on the list: call for a worker now, or note when to."""
    if not (found := head(work)).is_due:
        work.trial.cut_due = found.due
        return
    work.trial.cut_due = None
    if not (last := last_job(work)) or last.status != "pending":
        size = sizes.of_cut(work.design, len(found.subjects))
        queue.add(work, Kind.CUT, last.number + 1 if last else 1, size)


def last_job(work: Work) -> Job | None:
    query = select(Job).filter_by(trial_id=work.trial.id, kind=Kind.CUT)
    return work.session.scalar(query.order_by(Job.number.desc()).limit(1))


def queue_due_cuts(service: Service) -> None:
    with service.database.read() as session:
        due = session.scalars(select(Trial.id).where(Trial.cut_due <= clock.now())).all()
    for trial_id in due:
        with service_work(service, trial_id, write=True) as work:
            plan_cut(work)
        service.ring()
