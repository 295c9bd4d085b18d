"""Enrolling a cohort, and reading what became of it."""

from collections.abc import Iterator
from typing import Any

from sqlalchemy import insert, select

from rerand import clock, limits
from rerand.cohorts import queries
from rerand.cohorts.models import Allocation, Assignment, Cohort, Subject
from rerand.cohorts.schemas import AssignmentView, CohortSummary, CohortView, DryRun
from rerand.errors import Conflict, NotFound
from rerand.faults import Fault
from rerand.formats.events import Action
from rerand.intake.rows import Source
from rerand.intake.subjects import Batch, read_cohort
from rerand.jobs import queue
from rerand.jobs.models import Kind
from rerand.stats.arrays import unpack
from rerand.stats.record import Draws
from rerand.trials.access import Call, Work
from rerand.trials.models import State
from rerand.trials.permissions import Permission
from rerand.trials.retries import is_retry, once


def preview_cohort(call: Call, *, source: Source) -> DryRun:
    batch = _read(call, source)
    with call.read(Permission.ENROLL) as work:
        _check_admissible(work, batch)
    return DryRun(subjects=batch.as_json("covariates"), read_as=batch.origin)


def enroll_cohort(call: Call, *, source: Source, key: str | None) -> tuple[int, bool]:
    """Freeze a cohort and queue its allocation. Returns its number, and whether it is new."""
    batch = _read(call, source, key)
    with call.write(Permission.ENROLL) as work:
        number = once(work, "cohort", key, batch.as_json("covariates"), lambda: _store(work, batch))
    return number, work.queued


def _read(call: Call, source: Source, key: str | None = None) -> Batch:
    """Outside the trial's lock, since a large file takes a while."""
    with call.read(Permission.ENROLL) as work:
        design = work.design
        if not is_retry(work, "cohort", key):
            work.require_state("enroll", State.ENROLLING)
    return read_cohort(design, source)


def _check_admissible(work: Work, batch: Batch) -> None:
    work.require_state("enroll", State.ENROLLING)
    if work.trial.enrolled + len(batch.subjects) > limits.TRIAL_SUBJECTS:
        raise Conflict(f"A trial is limited to {limits.TRIAL_SUBJECTS:,} subjects")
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


def _store(work: Work, batch: Batch) -> int:
    _check_admissible(work, batch)
    trial, size = work.trial, len(batch.subjects)
    trial.cohorts += 1
    trial.enrolled += size
    number = trial.cohorts
    cohort = Cohort(
        trial_id=trial.id,
        number=number,
        size=size,
        design_version=trial.design_version,
        submitted_by=work.actor,
        submitted_at=clock.now(),
    )
    work.session.add(cohort)
    work.session.execute(
        insert(Subject).values(trial_id=trial.id, cohort=number),
        [
            {"position": position, "label": subject.id, "covariates": subject.values}
            for position, subject in enumerate(batch.subjects, 1)
        ],
    )
    work.record(
        Action.SUBMITTED,
        {"cohort": number, "size": size, "design_version": trial.design_version},
        subjects={"subjects": batch.as_json("covariates"), "source": batch.origin},
    )
    queue.add(work, Kind.ALLOCATE, number, after=queue.find(work, Kind.ALLOCATE, number - 1))
    return number


def list_cohorts(call: Call) -> list[CohortSummary]:
    with call.read(Permission.VIEW) as work:
        query = select(Cohort).filter_by(trial_id=work.trial.id).order_by(Cohort.number)
        return [CohortSummary(**_summary(work, c)) for c in work.session.scalars(query).all()]


def show_cohort(call: Call, *, number: int) -> CohortView:
    with call.read(Permission.VIEW) as work:
        view = CohortView(**_summary(work, _find(work, number)), assignments=[])
        if view.status == "done":
            query = queries.subjects(work).with_only_columns(Subject.label, Assignment.arm)
            rows = work.session.execute(query.join(Assignment).where(Subject.cohort == number))
            view.assignments = [
                AssignmentView(id=label, arm=work.design.arm_name(arm)) for label, arm in rows
            ]
        return view


def list_draws(call: Call, *, number: int) -> Iterator[str]:
    """Every draw of a cohort, as CSV."""
    with call.read(Permission.SEE_BALANCE) as work:
        size, trial_id = _find(work, number).size, work.trial.id
        if (allocation := work.session.get(Allocation, (trial_id, number))) is None:
            raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
        accepted = allocation.balance["accepted"]

    def lines() -> Iterator[str]:
        yield "draw,distance,accepted,assignment\r\n"
        first = 1
        for records in queries.draw_blocks(call.service.database, trial_id, number):
            draws = Draws.from_bytes(records, size)
            digits = unpack(draws.packed, size) + ord("0")
            for draw, (m, row) in enumerate(
                zip(draws.distances.tolist(), digits, strict=True), first
            ):
                yield f"{draw},{m},{int(draw == accepted)},{row.tobytes().decode()}\r\n"
            first += len(draws)

    return lines()


def _find(work: Work, number: int) -> Cohort:
    if not 1 <= number <= work.trial.cohorts:
        raise NotFound(f"There is no such cohort. The trial has {work.trial.cohorts}")
    return work.session.get_one(Cohort, (work.trial.id, number))


def _summary(work: Work, cohort: Cohort) -> dict[str, Any]:
    job = queue.find(work, Kind.ALLOCATE, cohort.number)
    assert job
    summary = queue.progress(work, job)
    summary |= {k: getattr(cohort, k) for k in ("number", "size", "submitted_by", "submitted_at")}
    if job.status == "done" and work.may(Permission.SEE_BALANCE):
        summary["balance"] = work.session.get_one(Allocation, (job.trial_id, job.number)).balance
    return summary
