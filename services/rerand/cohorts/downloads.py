"""Assignments as a table to merge by id, with no more in it than the caller may see."""

from typing import Any

from rerand.cohorts import queries, reading
from rerand.cohorts.models import Assignment, Subject
from rerand.errors import Conflict
from rerand.stats.design import Design
from rerand.text import fold
from rerand.trials.access import Call
from rerand.trials.permissions import Permission

Table = list[list[Any]]
"""The header comes first."""


def cohort_assignments(call: Call, *, number: int) -> Table:
    view = reading.show_cohort(call, number=number)
    if view.status != "done":
        raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
    with call.read(Permission.VIEW) as work:
        rows = [[a.id, a.site, number, a.code, a.arm] for a in view.assignments]
        return _table(work.design, rows, any(a.arm for a in view.assignments))


def trial_assignments(call: Call) -> Table:
    """Of every cohort that is allocated."""
    with call.read(Permission.VIEW) as work:
        design, with_arms = work.design, work.may(Permission.SEE_ARMS)
        columns = (Subject.label, Subject.site, Subject.cohort, Subject.code, Assignment.arm)
        query = queries.visible_subjects(work).join(Assignment).with_only_columns(*columns)
        rows = [
            [*about, design.arm_name(arm) if with_arms else None]
            for *about, arm in work.session.execute(query)
        ]
        if with_arms and rows:
            work.disclose("assignments", through_cohort=rows[-1][2])
        return _table(design, rows, with_arms)


def _table(design: Design, rows: Table, with_arms: bool) -> Table:
    theirs = [design.id_column, design.site_column or ""]
    taken = {fold(name) for name in theirs}
    ours = [f"rerand_{name}" if name in taken else name for name in ("cohort", "code", "arm")]
    wanted = (True, bool(design.site_column), True, design.blinded, with_arms)
    table = [[c for c, kept in zip(r, wanted, strict=True) if kept] for r in [theirs + ours, *rows]]
    if design.practice:
        return [[*table[0], "practice"], *([*row, "not a real trial"] for row in table[1:])]
    return table
