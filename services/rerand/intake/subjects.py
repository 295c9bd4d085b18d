"""Subjects with their covariates or outcomes, checked against the design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.rows import Layout, Source, read_rows
from rerand.stats.design import Design
from rerand.stats.values import Value, covariate_value, outcome_value
from rerand.text import printable


@dataclass(frozen=True)
class Incoming:
    row: int
    id: str
    values: dict[str, Value] = field(repr=False)


@dataclass(frozen=True)
class Batch:
    subjects: list[Incoming]
    id_column: str
    """What a fault should call the id: the file's column, or the JSON key."""
    origin: dict[str, Any]

    def as_json(self, group: str) -> list[dict[str, Any]]:
        return [{"id": subject.id, group: subject.values} for subject in self.subjects]


def read_cohort(design: Design, source: Source, limit: int = limits.COHORT_SUBJECTS) -> Batch:
    checks = {c.name: partial(covariate_value, c) for c in design.covariates}
    layout = Layout(design.id_column, "covariates", required=list(checks))
    return _read(source, layout, checks, limit)


def read_outcomes(design: Design, source: Source, enrolled: Callable[[str], bool]) -> Batch:
    if not design.outcomes:
        raise InputError("The design names no outcomes")
    checks = {outcome.name: partial(outcome_value, outcome) for outcome in design.outcomes}
    layout = Layout(design.id_column, "outcomes", optional=list(checks))
    return _read(source, layout, checks, limits.TRIAL_SUBJECTS, enrolled)


def _read(
    source: Source,
    layout: Layout,
    checks: Mapping[str, Callable[[Any], Value]],
    limit: int,
    enrolled: Callable[[str], bool] | None = None,
) -> Batch:
    table = read_rows(source, layout)
    faults = table.faults
    subjects: list[Incoming] = []
    first_rows: dict[str, int] = {}
    for row in table.rows:
        if len(subjects) == limit:
            raise InputError(f"Too many subjects: the limit is {limit:,}")
        subject_id, values = "", {}
        try:
            subject_id = _subject_id(row.id)
            if (first := first_rows.setdefault(subject_id, row.number)) != row.number:
                raise ValueError(f"Duplicate id: {subject_id} is also in row {first}")
            if enrolled and not enrolled(subject_id):
                raise ValueError(f"Unknown id: {subject_id} is not enrolled")
        except ValueError as cause:
            faults.append(Fault(str(cause), row.number, table.id_column))
        for name in [name for name in checks if name in row.cells]:
            try:
                values[name] = checks[name](row.cells[name])
            except ValueError as cause:
                faults.append(Fault(str(cause), row.number, name))
        subjects.append(Incoming(row.number, subject_id, values))
        if len(faults) > limits.FAULTS:
            break
    if len(faults) > limits.FAULTS:
        summary = f"Nothing was stored. These are the first {limits.FAULTS:,} faults"
        raise InputError(summary, faults[: limits.FAULTS])
    if faults:
        count = f"these {len(faults)} faults" if len(faults) > 1 else "this fault"
        raise InputError(f"Nothing was stored. Correct {count} and send it again", faults)
    if not subjects:
        raise InputError("There are no subjects")
    return Batch(subjects, table.id_column, table.origin)


def _subject_id(cell: Any) -> str:
    if type(cell) is int:
        cell = str(cell)
    if cell is not None and not isinstance(cell, str):
        raise ValueError("The id must be text")
    if not cell or not cell.strip():
        raise ValueError("The id is missing")
    if len(cell) > limits.TEXT_LENGTH:
        raise ValueError(f"The id is longer than {limits.TEXT_LENGTH} characters")
    return printable(cell.strip())
