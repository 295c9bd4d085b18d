"""The one path that reads cohorts and outcomes, and checks them against the design."""

from collections.abc import Callable, Collection

from rerand import limits
from rerand.faults import Fault, InputError
from rerand.intake.batch import Batch, Incoming
from rerand.intake.files.cells import shown
from rerand.intake.ids.other_spellings import IdSpellings
from rerand.intake.layout import TableLayout, ValueGroup, cohort_layout, outcome_layout
from rerand.intake.options import Source, Upload
from rerand.intake.subjects import id_faults
from rerand.intake.subjects.checking import file_value
from rerand.intake.subjects.records import read_rows
from rerand.intake.tables.record import InputRecord
from rerand.look_alikes import repeat_key
from rerand.stats.design import Design


def read_cohort(
    design: Design,
    source: Source,
    limit: int = limits.COHORT_SUBJECTS,
    known: Collection[str] = (),
    *,
    skip: bool = False,
) -> Batch:
    """`known` are ids of enrolled subjects, which show how the trial writes its ids.

    With `skip` they are all of them. Their rows go to `Batch.skipped`, and have no faults.
    """
    if skip and not isinstance(source, Upload):
        source = {key: value for key, value in source.items() if key != "skip_enrolled"}
    batch = _read(source, cohort_layout(design), limit, known, skip=skip)
    batch.origin.update({"skipped": len(batch.skipped)} if skip else {})
    return batch


def read_outcomes(
    design: Design, source: Source, enrolled: Callable[[str], bool], known: Collection[str] = ()
) -> Batch:
    """`known` are the ids that a message may name: those of the caller's own subjects."""
    return _read(source, outcome_layout(design), limits.TRIAL_SUBJECTS, known, enrolled=enrolled)


def read_cells(
    design: Design, upload: Upload, group: ValueGroup = "covariates"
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
    layout: TableLayout,
    limit: int,
    known: Collection[str],
    enrolled: Callable[[str], bool] | None = None,
    skip: bool = False,
) -> Batch:
    table = read_rows(source, layout, limits.TRIAL_SUBJECTS if skip else limit, known)
    id_column = layout.id_column if isinstance(source, Upload) else "id"
    batch, faults = Batch([], id_column, table.origin, table.warnings), table.faults
    seen: dict[tuple[str, str], Incoming] = {}
    spellings = IdSpellings(known)
    for record in table.records:
        subject, own = _subject(record, layout, source, known)
        if not subject.id:
            faults += [
                Fault(f.message, f.row, id_column if f.column == layout.id_column else f.column)
                for f in own
            ]
        else:
            key = (subject.id if enrolled else repeat_key(subject.id), repeat_key(subject.patient))
            if (first := seen.setdefault(key, subject)) is not subject:
                faults.append(Fault(id_faults.duplicate(subject, first), subject.row, id_column))
            elif enrolled and not enrolled(subject.id):
                faults.append(
                    Fault(id_faults.unknown(subject.id, spellings), subject.row, id_column)
                )
            if skip and subject.id in known:
                batch.skipped.append(subject)
            else:
                batch.subjects.append(subject)
                faults += own
        if len(batch.subjects) > limit:
            raise InputError(f"Too many subjects: the limit is {limit:,}")
        if len(faults) > limits.FAULTS:
            break
    if skip and isinstance(source, Upload):
        advice = "Format the column as text, and enter it again"
        faults += id_faults.rewritten(batch, known, source, advice)
    elif enrolled and isinstance(source, Upload) and not faults:
        advice = "Check which subject is meant"
        batch.warnings.extend(id_faults.rewritten(batch, known, source, advice))
    if faults:
        raise _refusal(sorted(faults, key=lambda fault: fault.row or 0), table.origin.get("sheet"))
    if not batch.subjects and not batch.skipped:
        raise InputError("There are no subjects")
    return batch


def _subject(
    record: InputRecord, layout: TableLayout, source: Source, known: Collection[str]
) -> tuple[Incoming, list[Fault]]:
    subject, faults = Incoming(record.number, "", {}), []
    for column in layout.columns:
        if (name := column.name) not in record.cells:
            continue
        cell = record.cells[name]
        # JSON admits ids such as NA, so a file must be able to name those who have one.
        is_enrolled_id = column.role == "id" and isinstance(cell, str) and cell in known
        try:
            if isinstance(source, Upload) and not is_enrolled_id:
                value = file_value(column, cell, source.labels)
            else:
                value = column.check(cell)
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


def _refusal(faults: list[Fault], sheet: str | None) -> InputError:
    where = f" in sheet {sheet!r}" if sheet else ""
    if len(faults) > limits.FAULTS:
        summary = f"Nothing was stored. These are the first {limits.FAULTS:,} faults{where}"
        return InputError(summary, faults[: limits.FAULTS])
    count = f"these {len(faults)} faults" if len(faults) > 1 else "this fault"
    return InputError(f"Nothing was stored. Correct {count}{where} and send it again", faults)
