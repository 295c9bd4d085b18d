"""Reads of subjects and draws that several features share."""

from collections.abc import Iterator
from itertools import count, groupby

from sqlalchemy import Select, select

from rerand.cohorts.models import Assignment, DrawBlock, Subject
from rerand.database.connection import Database
from rerand.stats.arrays import Floats
from rerand.stats.coding import code_subjects
from rerand.subjects.models import Standing
from rerand.trials.access import Work


def subjects(work: Work) -> Select[Subject]:
    """All of the trial's, in the order of enrollment."""
    query = select(Subject).where(Subject.trial_id == work.trial.id)
    return query.order_by(Subject.cohort, Subject.position)


def visible_subjects(work: Work) -> Select[Subject]:
    """Those at the caller's sites. Whatever a caller is shown of subjects starts here."""
    if work.sites is None:
        return subjects(work)
    at_their_sites = select(Standing.subject_id).where(
        Standing.subject_id == Subject.id, Standing.site_key.in_(work.sites)
    )
    return subjects(work).where(at_their_sites.correlate(Subject).exists())


def coded_cohorts(work: Work, first: int, last: int) -> list[Floats]:
    query = subjects(work).with_only_columns(Subject.cohort, Subject.covariates)
    rows = work.session.execute(query.where(Subject.cohort.between(first, last)))
    return [
        code_subjects(work.design, [row.covariates for row in cohort])
        for _, cohort in groupby(rows, key=lambda row: row.cohort)
    ]


def arms(work: Work) -> list[int]:
    query = subjects(work).with_only_columns(Assignment.arm).select_from(Subject).join(Assignment)
    return list(work.session.scalars(query))


def draw_blocks(database: Database, trial_id: int, cohort: int) -> Iterator[bytes]:
    """One at a time, with no transaction held while a slow client reads."""
    for number in count():
        with database.read() as session:
            block = session.get(DrawBlock, (trial_id, cohort, number))
        if block is None:
            return
        yield block.records
