"""Warnings about pilot data, which have covariates and an outcome in one table."""

from collections.abc import Collection, Mapping, Sequence

from rerand.faults import Fault
from rerand.intake.batch import Batch, Incoming
from rerand.intake.plausibility.cohorts import cohort_warnings
from rerand.intake.plausibility.outcomes import outcome_warnings
from rerand.intake.plausibility.record import OutcomeRecord
from rerand.stats.design import Design
from rerand.stats.values.checking import Value

Columns = Mapping[str, Sequence[Value]]


def pilot_warnings(design: Design, columns: Columns, rows: Sequence[int]) -> list[Fault]:
    """`columns` holds values that have been checked against the design, one for each row."""
    cohort = _batch(columns, [covariate.name for covariate in design.covariates], rows)
    warnings = cohort_warnings(design, cohort)
    names = [name for name in design.outcome_columns if name in columns]
    if names:
        covariates = {subject.id: subject.values for subject in cohort.subjects}
        record = OutcomeRecord(covariates=covariates)
        warnings += outcome_warnings(design, _batch(columns, names, rows), record)
    return warnings


def _batch(columns: Columns, names: Collection[str], rows: Sequence[int]) -> Batch:
    subjects = []
    for place, row in enumerate(rows):
        values = {name: columns[name][place] for name in names}
        subjects.append(Incoming(row, str(place), values))
    return Batch(subjects, "id", {})
