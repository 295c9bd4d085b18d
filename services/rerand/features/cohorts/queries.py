"""Reads of subjects and draws that several features share."""

from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from itertools import count, groupby
from typing import Any

from sqlalchemy import Select, func, select, tuple_
from sqlalchemy.orm import Session

from rerand.core.transactions import TrialTransaction
from rerand.db.connection import Database
from rerand.db.tables.cohorts import Allocation, Cohort, DrawBlock, Subject
from rerand.db.tables.subjects import Standing
from rerand.db.tables.trials import DesignVersion, Pause
from rerand.db.tables.waiting import Place, Registration
from rerand.stats.allocation.coding import CodedCohort, code_subjects
from rerand.stats.design import Design
from rerand.text import fold

Reading = Callable[[], AbstractContextManager[Session]]

_PAGE = 500


def subjects(transaction: TrialTransaction) -> Select[Subject]:
    """All of the trial's, in the order of enrollment."""
    query = select(Subject).where(Subject.trial_id == transaction.trial.id)
    return query.order_by(Subject.cohort, Subject.position)


def visible_subjects(transaction: TrialTransaction) -> Select[Subject]:
    """Those at the caller's sites. Whatever a caller is shown of subjects starts here."""
    if transaction.sites is None:
        return subjects(transaction)
    at_their_sites = select(Standing.subject_id).where(
        Standing.subject_id == Subject.id, Standing.site_key.in_(transaction.sites)
    )
    return subjects(transaction).where(at_their_sites.correlate(Subject).exists())


def coded_cohorts(transaction: TrialTransaction, first: int, last: int) -> Iterator[CodedCohort]:
    """Each under the version of the design that it was submitted with."""
    return read_coded(lambda: nullcontext(transaction.session), transaction.trial.id, first, last)


def read_coded(begin: Reading, trial_id: int, first: int, last: int) -> Iterator[CodedCohort]:
    """The same, with a `begin()` for each page of subjects, who never change.

    Without its WAL mode, SQLite lets nobody commit while a job reads.
    """
    designs: dict[int, Design] = {}
    rows = _covariate_rows(begin, trial_id, first, last)
    for (_, version), cohort in groupby(rows, key=lambda row: (row.cohort, row.design_version)):
        if version not in designs:
            with begin() as session:
                designs[version] = session.get_one(DesignVersion, (trial_id, version)).design
        design = designs[version]
        yield CodedCohort(design, code_subjects(design, [row.covariates for row in cohort]))


def _covariate_rows(begin: Reading, trial_id: int, first: int, last: int) -> Iterator[Any]:
    its_cohort = (Cohort.trial_id == Subject.trial_id) & (Cohort.number == Subject.cohort)
    query = (
        select(Subject.cohort, Subject.position, Cohort.design_version, Subject.covariates)
        .join(Cohort, its_cohort)
        .where(Subject.trial_id == trial_id, Subject.cohort <= last)
        .order_by(Subject.cohort, Subject.position)
        .limit(_PAGE)
    )
    place = tuple_(Subject.cohort, Subject.position)
    read_up_to = (first, 0)
    while True:
        with begin() as session:
            page = session.execute(query.where(place > read_up_to)).all()
        yield from page
        if len(page) < _PAGE:
            return
        read_up_to = (page[-1].cohort, page[-1].position)


def draw_blocks(database: Database, trial_id: int, cohort: int) -> Iterator[bytes]:
    """One at a time, with no transaction held while a slow client reads."""
    with database.read() as session:
        first = session.get_one(Allocation, (trial_id, cohort)).first_block
    for number in count(first):
        with database.read() as session:
            block = session.get(DrawBlock, (trial_id, cohort, number))
        if block is None:
            return
        yield block.records


def waiting(transaction: TrialTransaction) -> Select[Registration]:
    query = select(Registration).filter_by(trial_id=transaction.trial.id, state=Place.WAITING)
    return query.order_by(Registration.number)


def count_waiting(transaction: TrialTransaction) -> int:
    query = waiting(transaction).with_only_columns(func.count(Registration.number)).order_by(None)
    return transaction.session.scalars(query).one()


def pauses(transaction: TrialTransaction) -> dict[str, Pause]:
    """By folded site, with the whole trial's under the empty name."""
    query = select(Pause).filter_by(trial_id=transaction.trial.id).order_by(Pause.site_key)
    return {pause.site_key: pause for pause in transaction.session.scalars(query)}


def places_taken(transaction: TrialTransaction) -> Counter[str]:
    """By folded site: those enrolled there, even if they have since moved, and those who wait."""
    enrolled = select(Subject.site, func.count()).filter_by(trial_id=transaction.trial.id)
    listed = waiting(transaction).with_only_columns(Registration.site, func.count()).order_by(None)
    taken = Counter[str]()
    for query in (enrolled.group_by(Subject.site), listed.group_by(Registration.site)):
        for site, places in transaction.session.execute(query):
            taken[fold(site or "")] += places
    return taken


@dataclass(frozen=True)
class OnRecord:
    """With corrections applied."""

    site: str | None
    covariates: dict[str, Any] = field(repr=False)


def on_record(
    transaction: TrialTransaction, *, before: int, latest: int | None = None
) -> dict[str, OnRecord]:
    """By id, those at the caller's sites who were enrolled before a cohort."""
    query = visible_subjects(transaction).join(Standing).where(Subject.cohort < before)
    if latest:
        query = query.order_by(None).order_by(Subject.cohort.desc(), Subject.position.desc())
    columns = (Subject.label, Standing.site, Subject.covariates, Standing.corrections)
    rows = transaction.session.execute(query.with_only_columns(*columns).limit(latest))
    return {label: OnRecord(site, values | fixed) for label, site, values, fixed in rows}
