"""Subjects with their covariates or outcomes, checked against the design."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import partial
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.rows import Layout, Source, read_rows
from rerand.stats.design import Design
from rerand.stats.values import (
    Value,
    confirmation_value,
    covariate_value,
    label_value,
    outcome_value,
    site_value,
)


@dataclass
class Incoming:
    row: int
    id: str
    values: dict[str, Value] = field(repr=False)
    site: str | None = None
    patient: str = ""


@dataclass(frozen=True)
class Batch:
    subjects: list[Incoming]
    id_column: str
    """What a fault should call the id: the file's column, or the JSON key."""
    origin: dict[str, Any]

    def as_json(self, group: str) -> list[dict[str, Any]]:
        return [
            subject_json(s.id, s.site, group, s.values)
            | ({"patient": s.patient} if s.patient else {})
            for s in self.subjects
        ]


def subject_json(label: str, site: str | None, group: str, values: Any) -> dict[str, Any]:
    return {"id": label, **({} if site is None else {"site": site}), group: values}


def read_cohort(design: Design, source: Source, limit: int = limits.COHORT_SUBJECTS) -> Batch:
    checks: dict[str, Callable[[Any], Value]]
    checks = {c.name: partial(covariate_value, c) for c in design.covariates}
    site = design.site_covariate.name if design.site_covariate else design.site_column
    if site:
        checks.setdefault(site, partial(site_value, design))
    asked = design.confirmations or ()
    checks |= dict.fromkeys(asked, confirmation_value)
    layout = Layout(design.id_column, "covariates", list(checks), (), site, None, asked)
    batch = _read(source, layout, checks, limit)
    for subject in batch.subjects:
        for name in asked:
            del subject.values[name]
    if site:
        for subject in batch.subjects:
            subject.site = str(subject.values[site])
            if not design.site_covariate:
                del subject.values[site]
    return batch


def read_outcomes(design: Design, source: Source, enrolled: Callable[[str], bool]) -> Batch:
    if not design.outcomes:
        raise InputError("The design names no outcomes")
    checks = {name: partial(outcome_value, c) for name, c in design.outcome_columns.items()}
    patient = design.clusters.patient_column if design.clusters else None
    required = [patient] if patient else []
    layout = Layout(design.id_column, "outcomes", required, list(checks), None, patient)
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
    first_rows: dict[tuple[str, str], int] = {}
    for row in table.rows:
        if len(subjects) == limit:
            raise InputError(f"Too many subjects: the limit is {limit:,}")
        subject_id, patient, values = "", "", {}
        try:
            subject_id = label_value("id", row.id)
            if layout.patient_column:
                patient = label_value("patient", row.cells[layout.patient_column])
            if (first := first_rows.setdefault((subject_id, patient), row.number)) != row.number:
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
        subjects.append(Incoming(row.number, subject_id, values, patient=patient))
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
