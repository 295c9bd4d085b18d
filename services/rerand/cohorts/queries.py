"""Reads of subjects and draws that several features share."""

from collections.abc import Iterator
from itertools import count, groupby

from sqlalchemy import Select, select

from rerand.cohorts.models import Cohort, DrawBlock, Subject
from rerand.database.connection import Database
from rerand.stats.coding import Cohort as Coded
from rerand.stats.coding import code_subjects
from rerand.stats.design import Design
from rerand.subjects.models import Standing
from rerand.trials.access import Work
from rerand.trials.models import DesignVersion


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


def coded_cohorts(work: Work, first: int, last: int) -> Iterator[Coded]:
    """Each under the version of the design that it was submitted with."""
    its_cohort = (Cohort.trial_id == Subject.trial_id) & (Cohort.number == Subject.cohort)
    query = subjects(work).join(Cohort, its_cohort).where(Subject.cohort.between(first, last))
    found = query.with_only_columns(Subject.cohort, Cohort.design_version, Subject.covariates)
    designs: dict[int, Design] = {}
    rows = work.session.execute(found.execution_options(yield_per=2000) if first < last else found)
    for (_, version), cohort in groupby(rows, key=lambda row: (row.cohort, row.design_version)):
        if version not in designs:
            designs[version] = work.session.get_one(DesignVersion, (work.trial.id, version)).design
        design = designs[version]
        yield Coded(design, code_subjects(design, [row.covariates for row in cohort]))


def draw_blocks(database: Database, trial_id: int, cohort: int) -> Iterator[bytes]:
    """One at a time, with no transaction held while a slow client reads."""
    for number in count():
        with database.read() as session:
            block = session.get(DrawBlock, (trial_id, cohort, number))
        if block is None:
            return
        yield block.records
