"""Assignments as a table to merge by id, with no more in it than the caller may see."""

from typing import Any, NamedTuple

from rerand.core.access import TrialRequest
from rerand.core.permissions import Permission
from rerand.errors import Conflict
from rerand.features.cohorts import queries, reading
from rerand.stats.design import Design
from rerand.text import fold

Table = list[list[Any]]
"""A list of rows, of which the first is the header."""


class _AssignmentRow(NamedTuple):
    label: str
    site_at_randomization: str | None
    current_site: str | None
    cohort: int
    code: str | None
    arm_name: str | None


def cohort_assignments(trial_request: TrialRequest, *, number: int) -> Table:
    view = reading.show_cohort(trial_request, number=number)
    if view.status != "done":
        raise Conflict(f"Cohort {number} is not allocated yet. Wait until its status is done")
    rows = [
        _AssignmentRow(
            label=assignment.id,
            site_at_randomization=assignment.site,
            current_site=assignment.current_site or assignment.site,
            cohort=number,
            code=assignment.code,
            arm_name=assignment.arm,
        )
        for assignment in view.assignments
    ]
    with_arms = any(row.arm_name for row in rows)
    with trial_request.read(Permission.VIEW) as transaction:
        return _table(transaction.design, rows, with_arms)


def trial_assignments(trial_request: TrialRequest) -> Table:
    """Tabulate every cohort that is allocated."""
    with trial_request.read(Permission.VIEW) as transaction:
        design = transaction.design
        with_arms = transaction.may(Permission.SEE_ARMS)
        rows = [
            _AssignmentRow(
                label=subject.label,
                site_at_randomization=subject.site_at_randomization,
                current_site=subject.current_site,
                cohort=subject.cohort,
                code=subject.code,
                arm_name=design.arm_name(subject.arm) if with_arms else None,
            )
            for subject in queries.allocated_subjects(transaction)
        ]
        if with_arms and rows:
            transaction.disclose("assignments", through_cohort=rows[-1].cohort)
        return _table(design, rows, with_arms)


def _table(design: Design, rows: list[_AssignmentRow], with_arms: bool) -> Table:
    """Put the design's own columns first, and then those that the service adds."""
    design_columns: dict[str, list[Any]] = {design.id_column: [row.label for row in rows]}
    if design.site_column:
        design_columns[design.site_column] = [row.site_at_randomization for row in rows]
    added_columns = _added_columns(design, rows, with_arms)

    header = list(design_columns)
    names_in_use = {fold(name) for name in design_columns}
    for name in added_columns:
        header.append(f"rerand_{name}" if name in names_in_use else name)

    columns = [*design_columns.values(), *added_columns.values()]
    body = [list(cells) for cells in zip(*columns, strict=True)]
    return [header, *body]


def _added_columns(
    design: Design, rows: list[_AssignmentRow], with_arms: bool
) -> dict[str, list[Any]]:
    columns: dict[str, list[Any]] = {"cohort": [row.cohort for row in rows]}
    if design.blinded:
        columns["code"] = [row.code for row in rows]
    if with_arms:
        columns["arm"] = [row.arm_name for row in rows]
    if design.practice:
        columns["practice"] = ["not a real trial"] * len(rows)
    # These come last, so that no other column moves when a site is corrected.
    if any(row.site_at_randomization != row.current_site for row in rows):
        columns["site_at_randomization"] = [row.site_at_randomization for row in rows]
        columns["current_site"] = [row.current_site for row in rows]
    return columns
