"""Repeating instruments and repeating events, which give a subject a row for each instance."""

from dataclasses import replace

from rerand.faults import InputError
from rerand.intake.layout import TableLayout
from rerand.intake.tables.record import InputRecord

_ADVICE = "The form or event repeats. Set the instance option to first, last or a number"
_LONGEST_NAME = 80
"""Of a name from the file that a message quotes."""

_SubjectAndEvent = tuple[str, ...]


def fold_instances(
    records: list[InputRecord], layout: TableLayout, asked: str | None
) -> list[InputRecord]:
    """One record for each subject and event. The rows that do not repeat come first in it.

    `asked` is the instance option: first, last or a number.
    """
    key_columns = layout.named("id", "patient")
    folded: list[InputRecord] = []
    main_rows: dict[_SubjectAndEvent, InputRecord] = {}
    instances_by_instrument: dict[tuple[_SubjectAndEvent, str], list[InputRecord]] = {}
    for record in records:
        key = (*record.key(key_columns), record.event)
        if record.instrument or record.instance:
            instances_by_instrument.setdefault((key, record.instrument), []).append(record)
        else:  # a second such row stays, to be refused as a duplicate
            main_rows.setdefault(key, record)
            folded.append(record)
    if not instances_by_instrument:
        return records

    used: list[InputRecord] = []
    for (key, _), instances in instances_by_instrument.items():
        if key not in main_rows:
            main_rows[key] = _without_values(instances[0], layout)
            folded.append(main_rows[key])
        used += _read_into(main_rows[key], instances, layout, asked)
    has_patients = len(key_columns) > 1
    if layout.group == "outcomes" and not asked and not has_patients:
        _require_one_instance(used)
    folded = _without_empty_clusters(folded, layout)
    return sorted(folded, key=lambda record: record.number)


def _without_values(record: InputRecord, layout: TableLayout) -> InputRecord:
    kept = layout.named("id", "patient", "site")
    cells = {name: cell if name in kept else None for name, cell in record.cells.items()}
    return InputRecord(record.number, cells, record.event)


def _read_into(
    record: InputRecord, instances: list[InputRecord], layout: TableLayout, asked: str | None
) -> list[InputRecord]:
    """Fills the record's gaps from the instances of one instrument. Returns those it read."""
    numbered = []
    for count, row in enumerate(instances, 1):
        numbered.append(replace(row, instance=row.instance or count))
    gaps = [name for name in record.cells if not record.holds(name)]
    useful = [row for row in numbered if any(map(row.says_anything_of, gaps))]
    chosen = _chosen(useful, gaps, asked)
    for row in chosen:
        row.cells = {name: row.cells[name] for name in gaps}
        if row.instrument and not asked and not layout.named("patient"):
            remark = f"Read from the repeating instrument {row.instrument[:_LONGEST_NAME]!r}"
            for name in filter(row.holds, gaps):
                row.remark_on(name, remark)
        record.join(row, _ADVICE)
    return [row for row in chosen if any(map(row.holds, gaps))]


def _chosen(instances: list[InputRecord], gaps: list[str], asked: str | None) -> list[InputRecord]:
    """The instances that the instance option names. Without the option, all of them."""
    if asked is None or not instances:
        return instances
    if asked.isdecimal():
        number = int(asked)
    else:
        filled = [row for row in instances if any(map(row.holds, gaps))]
        numbers = [row.instance or 0 for row in filled or instances]
        number = min(numbers) if asked == "first" else max(numbers)
    return [row for row in instances if row.instance == number]


def _require_one_instance(used: list[InputRecord]) -> None:
    """Instances are often visits. Without events, the first may well be the baseline."""
    numbers: dict[tuple[str, str], set[int | None]] = {}
    for record in used:
        numbers.setdefault((record.event, record.instrument), set()).add(record.instance)
    for (event, instrument), instances in numbers.items():
        if len(instances) > 1 or not event:
            if instrument:
                source = f"instrument {instrument[:_LONGEST_NAME]!r}"
            else:
                source = f"event {event[:_LONGEST_NAME]!r}"
            raise InputError(
                f"The outcomes are in the repeating {source}, whose instances may be different "
                "visits. Say which to read: set the instance option to first, last or a number"
            )


def _without_empty_clusters(records: list[InputRecord], layout: TableLayout) -> list[InputRecord]:
    """If each patient is an instance, the cluster's own row names nobody and holds nothing."""
    patient = layout.named("patient")
    if not patient:
        return records
    wanted = patient + layout.named("value")
    return [record for record in records if any(map(record.holds, wanted))]
