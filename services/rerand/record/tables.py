"""The rows of a bundle's subjects.csv and patients.csv. `verify` compares them byte for byte."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

from rerand.record.ledger import NO_PATIENT, Ledger, LedgerSubject

_PRACTICE = "practice"
"""Both the name of the column that marks a practice trial, and each of its cells."""


@dataclass(frozen=True)
class _SubjectColumn:
    name: str
    cell: Callable[[LedgerSubject], Any]


def subject_rows(ledger: Ledger, layout: int) -> Iterator[list[Any]]:
    """The header, and then a row for each subject."""
    id_column = _SubjectColumn(ledger.design.id_column, lambda subject: subject.id)
    design_columns = _design_columns(ledger)
    taken = [column.name for column in (id_column, *design_columns)]
    columns = [
        id_column,
        *_with_free_names(_allocation_columns(ledger), taken),
        *design_columns,
        *_with_free_names(_status_columns(ledger, layout), taken),
    ]
    yield [column.name for column in columns]
    for subject in ledger.subjects.values():
        yield [column.cell(subject) for column in columns]


def patient_rows(ledger: Ledger) -> Iterator[list[Any]]:
    """The header, and then a row for each patient of a trial of clusters."""
    design = ledger.design
    assert design.clusters
    outcome_names = list(design.outcome_columns)
    header = [design.id_column, design.clusters.patient_column, *outcome_names]
    if design.practice:
        header.append(_free_name(_PRACTICE, header))
    yield header

    for cluster in ledger.subjects.values():
        for patient, outcomes in cluster.outcomes.items():
            row: list[Any] = [cluster.id, patient]
            row += [outcomes.get(name) for name in outcome_names]
            if design.practice:
                row.append(_PRACTICE)
            yield row


def _allocation_columns(ledger: Ledger) -> Iterator[_SubjectColumn]:
    def arm_name(subject: LedgerSubject) -> str | None:
        return None if subject.arm is None else ledger.design.arm_name(subject.arm)

    yield _SubjectColumn("cohort", lambda subject: subject.cohort)
    if ledger.design.blinded:
        yield _SubjectColumn("code", lambda subject: subject.code)
    yield _SubjectColumn("arm", arm_name)


def _design_columns(ledger: Ledger) -> list[_SubjectColumn]:
    """The site, the covariates and the outcomes, under the names that the design gives them."""
    design = ledger.design
    columns = []
    if design.site_column and not design.site_covariate:
        columns.append(_SubjectColumn(design.site_column, lambda subject: subject.site))
    columns += [_covariate_column(covariate.name) for covariate in design.covariates]
    if not design.clusters:
        columns += [_outcome_column(name) for name in design.outcome_columns]
    return columns


def _covariate_column(name: str) -> _SubjectColumn:
    return _SubjectColumn(name, lambda subject: subject.covariates[name])


def _outcome_column(name: str) -> _SubjectColumn:
    return _SubjectColumn(name, lambda subject: subject.outcomes.get(NO_PATIENT, {}).get(name))


def _status_columns(ledger: Ledger, layout: int) -> Iterator[_SubjectColumn]:
    def corrections(subject: LedgerSubject) -> str | None:
        return ledger.codec.dumps(subject.corrections) if subject.corrections else None

    yield _SubjectColumn("withdrawn", lambda subject: int(subject.withdrawn))
    yield _SubjectColumn("randomized_in_error", lambda subject: int(subject.randomized_in_error))
    yield _SubjectColumn("emergency_unblinded", lambda subject: int(subject.emergency_unblinded))
    yield _SubjectColumn("corrections", corrections)
    if ledger.design.practice:
        yield _SubjectColumn(_PRACTICE, lambda _: _PRACTICE)

    subjects = ledger.subjects.values()
    has_moves = any(subject.site != subject.site_at_randomization for subject in subjects)
    if has_moves and layout >= 2:
        yield _SubjectColumn("site_at_randomization", lambda subject: subject.site_at_randomization)
        yield _SubjectColumn("current_site", lambda subject: subject.site)


def _with_free_names(columns: Iterable[_SubjectColumn], taken: list[str]) -> list[_SubjectColumn]:
    return [_SubjectColumn(_free_name(column.name, taken), column.cell) for column in columns]


def _free_name(name: str, taken: list[str]) -> str:
    """The design's own columns keep their names, even one called "arm". Ours get a prefix."""
    while name in taken:
        name = f"rerand_{name}"
    return name
