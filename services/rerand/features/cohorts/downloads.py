"""Assignments as a table to merge by id, with no more in it than the caller may see."""

from typing import Any

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.db.tables.cohorts import Assignment, Subject
from rerand.db.tables.subjects import Standing
from rerand.errors import Conflict
from rerand.features.cohorts import queries, reading
from rerand.stats.design import Design
from rerand.text import fold

Table = list[list[Any]]
"""The header comes first."""


def cohort_assignments(trial_request: TrialRequest, *, number: int) -> Table:
    view = reading.show_cohort(trial_request, number=number)
    if view.status != "done":
        raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
    with trial_request.read(Permission.VIEW) as transaction:
        rows = [
            [a.id, a.site, a.current_site or a.site, number, a.code, a.arm]
            for a in view.assignments
        ]
        return _table(transaction.design, rows, any(a.arm for a in view.assignments))


def trial_assignments(trial_request: TrialRequest) -> Table:
    """Of every cohort that is allocated."""
    with trial_request.read(Permission.VIEW) as transaction:
        design, with_arms = transaction.design, transaction.may(Permission.SEE_ARMS)
        query = queries.visible_subjects(transaction).join(Standing).join(Assignment)
        found = query.with_only_columns(
            Subject.label, Subject.site, Standing.site, Subject.cohort, Subject.code, Assignment.arm
        )
        rows = [
            [*about, design.arm_name(arm) if with_arms else None]
            for *about, arm in transaction.session.execute(found)
        ]
        if with_arms and rows:
            transaction.disclose("assignments", through_cohort=rows[-1][3])
        return _table(design, rows, with_arms)


def _table(design: Design, rows: Table, with_arms: bool) -> Table:
    labels, sites, current_sites, cohorts, codes, arms = (
        [row[place] for row in rows] for place in range(6)
    )
    theirs = {design.id_column: labels}
    if design.site_column:
        theirs[design.site_column] = sites
    ours = {"cohort": cohorts}
    if design.blinded:
        ours["code"] = codes
    if with_arms:
        ours["arm"] = arms
    if design.practice:
        ours["practice"] = ["not a real trial"] * len(rows)
    # Last, so that no other column moves when a site is corrected.
    if sites != current_sites:
        ours["site_at_randomization"] = sites
        ours["current_site"] = current_sites
    taken = {fold(name) for name in theirs}
    header = [*theirs, *(f"rerand_{name}" if name in taken else name for name in ours)]
    return [header, *map(list, zip(*theirs.values(), *ours.values(), strict=True))]
