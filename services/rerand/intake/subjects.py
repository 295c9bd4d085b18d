"""Subjects with their covariates or outcomes, checked against the design."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.cells import shown
from rerand.intake.checking import file_value
from rerand.intake.layout import Group, Layout, cohort_layout, outcome_layout
from rerand.intake.redcap import Record
from rerand.intake.rows import Source, Upload, read_rows
from rerand.stats.design import Design
from rerand.stats.values import Value
from rerand.text import id_key


@dataclass
class Incoming:
    row: int
    id: str
    values: dict[str, Value] = field(repr=False)
    site: str | None = None
    patient: str = ""
    """In the outcomes of a trial of clusters, where `id` names the cluster."""


@dataclass(frozen=True)
class Batch:
    subjects: list[Incoming]
    id_column: str
    """What a fault should call the id: the file's column, or the JSON key."""
    origin: dict[str, Any]
    warnings: list[Fault] = field(default_factory=list)
    """About how the file was read. They stop nothing."""
    skipped: list[Incoming] = field(default_factory=list)
    """Those enrolled before. A value that can no longer be read is left out of theirs."""

    def as_json(self, group: str) -> list[dict[str, Any]]:
        return [subject_json(s.id, s.site, group, s.values, s.patient) for s in self.subjects]


def subject_json(
    label: str, site: str | None, group: str, values: Any, patient: str = ""
) -> dict[str, Any]:
    where = {} if site is None else {"site": site}
    return {"id": label, **where, **({"patient": patient} if patient else {}), group: values}


def read_cohort(
    design: Design,
    source: Source,
    limit: int = limits.COHORT_SUBJECTS,
    skip: Callable[[str], bool] | None = None,
) -> Batch:
    """The ids for which `skip` is true go to `Batch.skipped`, and their cells are no faults."""
    if skip and not isinstance(source, Upload):
        source = {key: value for key, value in source.items() if key != "skip_enrolled"}
    batch = _read(source, cohort_layout(design), limit, skip=skip)
    batch.origin.update({"skipped": len(batch.skipped)} if skip else {})
    return batch


def read_outcomes(design: Design, source: Source, enrolled: Callable[[str], bool]) -> Batch:
    return _read(source, outcome_layout(design), limits.TRIAL_SUBJECTS, enrolled=enrolled)


def read_cells(
    design: Design, upload: Upload, group: Group = "covariates"
) -> dict[int, dict[str, str]]:
    """By row, the text of the design's columns, so that a fault can be shown on its cell.

    It is unchecked, though numbers have a decimal point. It raises InputError only if the file
    has no table to show.
    """
    layout = cohort_layout(design) if group == "covariates" else outcome_layout(design)
    table: dict[int, dict[str, str]] = {}
    for record in read_rows(upload, layout, limits.TRIAL_SUBJECTS).records:
        for name, cell in record.cells.items():
            row = (record.rows or {}).get(name, record.number)
            table.setdefault(row, {})[name] = shown(cell)[: limits.TEXT_LENGTH]
    return dict(sorted(table.items()))


def _read(
    source: Source,
    layout: Layout,
    limit: int,
    enrolled: Callable[[str], bool] | None = None,
    skip: Callable[[str], bool] | None = None,
) -> Batch:
    table = read_rows(source, layout, limits.TRIAL_SUBJECTS if skip else limit)
    id_column = layout.id_column if isinstance(source, Upload) else "id"
    batch, faults = Batch([], id_column, table.origin, table.warnings), table.faults
    seen: dict[tuple[str, str], Incoming] = {}
    for record in table.records:
        subject, own = _subject(record, layout, source)
        if not subject.id:
            faults += [
                Fault(f.message, f.row, id_column if f.column == layout.id_column else f.column)
                for f in own
            ]
        else:
            key = (subject.id if enrolled else id_key(subject.id), id_key(subject.patient))
            if (first := seen.setdefault(key, subject)) is not subject:
                faults.append(Fault(_duplicate(subject, first), subject.row, id_column))
            elif enrolled and not enrolled(subject.id):
                cause = f"Unknown id: {subject.id} is not enrolled"
                faults.append(Fault(cause, subject.row, id_column))
            if skip and skip(subject.id):
                batch.skipped.append(subject)
            else:
                batch.subjects.append(subject)
                faults += own
        if len(batch.subjects) > limit:
            raise InputError(f"Too many subjects: the limit is {limit:,}")
        if len(faults) > limits.FAULTS:
            break
    if faults:
        raise _refusal(sorted(faults, key=lambda fault: fault.row or 0), table.origin.get("sheet"))
    if not batch.subjects and not batch.skipped:
        raise InputError("There are no subjects")
    return batch


def _subject(record: Record, layout: Layout, source: Source) -> tuple[Incoming, list[Fault]]:
    subject, faults = Incoming(record.number, "", {}), []
    for column in layout.columns:
        if (name := column.name) not in record.cells:
            continue
        try:
            if isinstance(source, Upload):
                value = file_value(column, record.cells[name], source.labels)
            else:
                value = column.check(record.cells[name])
        except ValueError as cause:
            faults.append(Fault(str(cause), (record.rows or {}).get(name, record.number), name))
            continue
        if column.role == "value":
            subject.values[name] = value
        if name == layout.site:
            subject.site = str(value)
        elif column.role == "id":
            subject.id = str(value)
        elif column.role == "patient":
            subject.patient = str(value)
    return subject, faults


def _duplicate(subject: Incoming, first: Incoming) -> str:
    if subject.patient:
        return f"Duplicate patient: {subject.patient} of {subject.id} is also in row {first.row}"
    if subject.id == first.id:
        return f"Duplicate id: {subject.id} is also in row {first.row}"
    return (
        f"Likely duplicate id: {subject.id} differs from {first.id} in row {first.row} "
        "only in case, spaces or leading zeros"
    )


def _refusal(faults: list[Fault], sheet: str | None) -> InputError:
    where = f" in sheet {sheet!r}" if sheet else ""
    if len(faults) > limits.FAULTS:
        summary = f"Nothing was stored. These are the first {limits.FAULTS:,} faults{where}"
        return InputError(summary, faults[: limits.FAULTS])
    count = f"these {len(faults)} faults" if len(faults) > 1 else "this fault"
    return InputError(f"Nothing was stored. Correct {count}{where} and send it again", faults)
