"""Reads of subjects, the waiting list, pauses and draws that several features share."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from operator import attrgetter
from typing import Any

from sqlalchemy import ColumnElement, Select, func, select, tuple_
from sqlalchemy.orm import Session

from rerand.core.designs import design_for_allocation, shown_design
from rerand.core.transactions import TrialTransaction
from rerand.db.connection import Database
from rerand.db.tables.cohorts import Allocation, Assignment, Cohort, DrawBlock, Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.trials import Pause
from rerand.db.tables.waiting import Place, Registration
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.design import Design
from rerand.stats.design.periods import Period, periods_of
from rerand.text import fold

BeginRead = Callable[[], AbstractContextManager[Session]]
"""A function that opens a transaction for reading."""

ALL_SITES = ""
"""The site key under which a pause of the whole trial is stored."""

_PAGE = 500


@dataclass(frozen=True)
class OnRecord:
    """A subject's site and covariates, with any corrections applied."""

    site: str | None
    covariates: dict[str, Any] = field(repr=False)


@dataclass(slots=True, repr=False)
class AllocatedSubject:
    """A subject with their arm, which the caller may not be allowed to see."""

    label: str
    site_at_randomization: str | None
    current_site: str | None
    cohort: int
    code: str | None
    arm: int


def subjects(transaction: TrialTransaction) -> Select[Subject]:
    """Select all of the trial's subjects, in the order of enrollment."""
    query = select(Subject).where(Subject.trial_id == transaction.trial.id)
    return query.order_by(Subject.cohort, Subject.position)


def visible_subjects(transaction: TrialTransaction) -> Select[Subject]:
    """Select those at the caller's sites. Whatever a caller is shown of subjects starts here."""
    if transaction.sites is None:
        return subjects(transaction)
    at_their_sites = select(Standing.subject_id).where(
        Standing.subject_id == Subject.id, Standing.site_key.in_(transaction.sites)
    )
    return subjects(transaction).where(at_their_sites.correlate(Subject).exists())


def allocated_subjects(
    transaction: TrialTransaction, *conditions: ColumnElement[bool]
) -> list[AllocatedSubject]:
    """Read the subjects at the caller's sites who have an arm, in the order of enrollment."""
    query = visible_subjects(transaction).join(Standing).join(Assignment).where(*conditions)
    fields = query.with_only_columns(
        Subject.label, Subject.site, Standing.site, Subject.cohort, Subject.code, Assignment.arm
    )
    return [AllocatedSubject(*row) for row in transaction.session.execute(fields)]


def on_record(
    transaction: TrialTransaction, *, before: int, latest: int | None = None
) -> dict[str, OnRecord]:
    """Read, by id, the subjects at the caller's sites who were enrolled before a cohort.

    With `latest`, only that many are read, the most recent first.
    """
    query = visible_subjects(transaction).join(Standing).where(Subject.cohort < before)
    if latest:
        query = query.order_by(None).order_by(Subject.cohort.desc(), Subject.position.desc())
    columns = (Subject.label, Standing.site, Subject.covariates, Standing.corrections)
    rows = transaction.session.execute(query.with_only_columns(*columns).limit(latest))
    return {
        label: OnRecord(site, covariates | corrections)
        for label, site, covariates, corrections in rows
    }


def waiting(transaction: TrialTransaction) -> Select[Registration]:
    """Select the waiting list of all sites, in the order of registration."""
    query = select(Registration).filter_by(trial_id=transaction.trial.id, state=Place.WAITING)
    return query.order_by(Registration.number)


def count_waiting(transaction: TrialTransaction) -> int:
    query = waiting(transaction).with_only_columns(func.count(Registration.number)).order_by(None)
    return transaction.session.scalars(query).one()


def places_taken(transaction: TrialTransaction) -> Counter[str]:
    """Count, by folded site, those who wait there and those who were enrolled there.

    A subject whose site was corrected still counts at the site of their randomization.
    """
    enrolled_by_site = (
        select(Subject.site, func.count())
        .filter_by(trial_id=transaction.trial.id)
        .group_by(Subject.site)
    )
    waiting_by_site = (
        waiting(transaction)
        .with_only_columns(Registration.site, func.count())
        .order_by(None)
        .group_by(Registration.site)
    )
    taken = Counter[str]()
    for query in (enrolled_by_site, waiting_by_site):
        for site, count in transaction.session.execute(query):
            taken[fold(site or "")] += count
    return taken


def pauses(transaction: TrialTransaction) -> dict[str, Pause]:
    """Read the pauses by folded site. A pause of the whole trial is under `ALL_SITES`."""
    query = select(Pause).filter_by(trial_id=transaction.trial.id).order_by(Pause.site_key)
    return {pause.site_key: pause for pause in transaction.session.scalars(query)}


def read_periods(transaction: TrialTransaction, cohorts: int) -> list[Period]:
    """Where, among the trial's first cohorts, the subjects' chances changed."""
    session = transaction.session
    trial = transaction.trial
    query = (
        select(Cohort.design_version, func.sum(Cohort.size))
        .where(Cohort.trial_id == trial.id, Cohort.number <= cohorts)
        .group_by(Cohort.design_version)
        .order_by(Cohort.design_version)
    )
    rows = session.execute(query).all()
    designs = [shown_design(session, trial, version) for version, _ in rows]
    return periods_of(designs, [int(size) for _, size in rows])


def coded_cohorts(transaction: TrialTransaction, first: int, last: int) -> Iterator[CodedCohort]:
    """Code the cohorts `first` to `last`, each under the design that it was submitted with."""
    return read_coded(lambda: nullcontext(transaction.session), transaction.trial.id, first, last)


def read_coded(begin: BeginRead, trial_id: int, first: int, last: int) -> Iterator[CodedCohort]:
    """Do what `coded_cohorts` does, in a short transaction for each page of subjects.

    Without its WAL mode, SQLite lets nobody commit while a job reads. The pages fit together,
    since an enrolled subject's row never changes.
    """
    designs: dict[int, Design] = {}
    rows = _covariate_rows(begin, trial_id, first, last)
    for (_, version), cohort in itertools.groupby(rows, attrgetter("cohort", "design_version")):
        if version not in designs:
            with begin() as session:
                designs[version] = design_for_allocation(session, trial_id, version)
        design = designs[version]
        yield CodedCohort(design, code_subjects(design, [row.covariates for row in cohort]))


def _covariate_rows(begin: BeginRead, trial_id: int, first: int, last: int) -> Iterator[Any]:
    its_cohort = (Cohort.trial_id == Subject.trial_id) & (Cohort.number == Subject.cohort)
    query = (
        select(Subject.cohort, Subject.position, Cohort.design_version, Subject.covariates)
        .join(Cohort, its_cohort)
        .where(Subject.trial_id == trial_id, Subject.cohort <= last)
        .order_by(Subject.cohort, Subject.position)
        .limit(_PAGE)
    )
    cohort_and_position = tuple_(Subject.cohort, Subject.position)
    read_up_to = (first, 0)
    while True:
        with begin() as session:
            page = session.execute(query.where(cohort_and_position > read_up_to)).all()
        yield from page
        if len(page) < _PAGE:
            return
        read_up_to = (page[-1].cohort, page[-1].position)


def draw_blocks(database: Database, trial_id: int, cohort: int) -> Iterator[bytes]:
    """Read a cohort's draws a block at a time, so that a slow client holds no transaction open."""
    with database.read() as session:
        first = session.get_one(Allocation, (trial_id, cohort)).first_block
    for number in itertools.count(first):
        with database.read() as session:
            block = session.get(DrawBlock, (trial_id, cohort, number))
        if block is None:
            return
        yield block.records
