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
from rerand.intake.subjects.records import read_records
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
    """Return a cohort's checked subjects, or raise InputError with all its faults.

    `known` are ids of enrolled subjects, which show how the trial writes its ids. With `skip`,
    they must be all of them. Their rows then go to `Batch.skipped`, and their values are no faults.
    """
    if skip and not isinstance(source, Upload):
        source = {key: value for key, value in source.items() if key != "skip_enrolled"}
    batch = _read(source, cohort_layout(design), limit, known, skip=skip)
    if skip:
        batch.origin["skipped"] = len(batch.skipped)
    return batch


def read_outcomes(
    design: Design, source: Source, enrolled: Callable[[str], bool], known: Collection[str] = ()
) -> Batch:
    """Return checked outcomes, or raise InputError with all their faults.

    `enrolled` says whether an id is a subject's. `known` are the ids that a message may name, which
    are those of the caller's own subjects.
    """
    return _read(source, outcome_layout(design), limits.TRIAL_SUBJECTS, known, enrolled=enrolled)


def read_cells(
    design: Design, upload: Upload, group: ValueGroup = "covariates"
) -> dict[int, dict[str, str]]:
    """Return the text of the design's columns by row, to show a fault on its cell.

    The text is unchecked, though numbers have a decimal point. InputError is raised only if the
    file has no table to show.
    """
    layout = cohort_layout(design) if group == "covariates" else outcome_layout(design)
    table: dict[int, dict[str, str]] = {}
    for record in read_records(upload, layout, limits.TRIAL_SUBJECTS).records:
        for name, cell in record.cells.items():
            row = record.row_of(name)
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
    """Read a cohort, or outcomes if `enrolled` is given."""
    most_rows = limits.TRIAL_SUBJECTS if skip else limit
    unchecked = read_records(source, layout, most_rows, known)
    id_column = layout.id_column if isinstance(source, Upload) else "id"
    batch = Batch([], id_column, unchecked.origin, unchecked.warnings)
    faults = unchecked.faults
    id_checker = _IdChecker(known, enrolled)

    for record in unchecked.records:
        subject, cell_faults = _check_record(record, layout, source, known)
        if not subject.id:
            faults += _with_id_renamed(cell_faults, layout.id_column, id_column)
        else:
            if cause := id_checker.fault_of(subject):
                faults.append(Fault(cause, subject.row, id_column))
            if skip and subject.id in known:
                batch.skipped.append(subject)
            else:
                batch.subjects.append(subject)
                faults += cell_faults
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
        by_row = sorted(faults, key=lambda fault: fault.row or 0)
        raise _refusal(by_row, unchecked.origin.get("sheet"))
    if not batch.subjects and not batch.skipped:
        raise InputError("There are no subjects")
    return batch


class _IdChecker:
    """Finds the ids that an upload repeats and, among outcomes, those that are not enrolled."""

    def __init__(self, known: Collection[str], enrolled: Callable[[str], bool] | None) -> None:
        self._enrolled = enrolled
        self._spellings = IdSpellings(known)
        self._first_by_key: dict[tuple[str, str], Incoming] = {}

    def fault_of(self, subject: Incoming) -> str | None:
        # An enrolled id must match exactly. A new one must not even look like another.
        id_key = subject.id if self._enrolled else repeat_key(subject.id)
        key = (id_key, repeat_key(subject.patient))
        first = self._first_by_key.setdefault(key, subject)
        if first is not subject:
            return id_faults.duplicate(subject, first)
        if self._enrolled and not self._enrolled(subject.id):
            return id_faults.unknown(subject.id, self._spellings)
        return None


def _check_record(
    record: InputRecord, layout: TableLayout, source: Source, known: Collection[str]
) -> tuple[Incoming, list[Fault]]:
    """Return the subject with the values that are sound, and a fault for each of the others."""
    subject = Incoming(record.number, id="", values={})
    faults = []
    for column in layout.columns:
        name = column.name
        if name not in record.cells:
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
            faults.append(Fault(str(cause), record.row_of(name), name))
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


def _with_id_renamed(faults: list[Fault], column: str, new_name: str) -> list[Fault]:
    """In JSON, the id's key is `id`, whatever the design calls its column."""
    renamed = []
    for fault in faults:
        if fault.column == column:
            fault = Fault(fault.message, fault.row, new_name)
        renamed.append(fault)
    return renamed


def _refusal(faults: list[Fault], sheet: str | None) -> InputError:
    where = f" in sheet {sheet!r}" if sheet else ""
    if len(faults) > limits.FAULTS:
        summary = f"Nothing was stored. These are the first {limits.FAULTS:,} faults{where}"
        return InputError(summary, faults[: limits.FAULTS])
    count = f"these {len(faults)} faults" if len(faults) > 1 else "this fault"
    return InputError(f"Nothing was stored. Correct {count}{where} and send it again", faults)
