"""Repeating instruments and repeating events, which give a subject a row for each instance."""

from dataclasses import replace

from rerand.faults import InputError
from rerand.intake.layout import TableLayout
from rerand.intake.tables.record import InputRecord

_ADVICE = "The form or event repeats. Set the instance option to first, last or a number"


def fold_instances(
    records: list[InputRecord], layout: TableLayout, asked: str | None
) -> list[InputRecord]:
    """One record for each subject and event. The rows that do not repeat come first in it."""
    keys = layout.named("id", "patient")
    folded: list[InputRecord] = []
    plain_rows: dict[tuple[str, ...], InputRecord] = {}
    series: dict[tuple[tuple[str, ...], str], list[InputRecord]] = {}
    for record in records:
        key = (*record.key(keys), record.event)
        if record.instrument or record.instance:
            series.setdefault((key, record.instrument), []).append(record)
        else:  # a second such row stays, to be refused as a duplicate
            plain_rows.setdefault(key, record)
            folded.append(record)
    if not series:
        return records
    used: list[InputRecord] = []
    for (key, _), instances in series.items():
        if key not in plain_rows:
            plain_rows[key] = _without_values(instances[0], layout)
            folded.append(plain_rows[key])
        used += _read_into(plain_rows[key], instances, layout, asked)
    if layout.group == "outcomes" and not asked and len(keys) == 1:
        _require_one_instance(used)
    return sorted(_without_empty_clusters(folded, layout), key=lambda record: record.number)


def _without_values(record: InputRecord, layout: TableLayout) -> InputRecord:
    kept = layout.named("id", "patient", "site")
    cells = {name: cell if name in kept else None for name, cell in record.cells.items()}
    return InputRecord(record.number, cells, record.event)


def _read_into(
    record: InputRecord, instances: list[InputRecord], layout: TableLayout, asked: str | None
) -> list[InputRecord]:
    """Fills the record's gaps from the instances of one instrument. Returns those it read."""
    settled = {name for name in record.cells if record.holds(name)}
    numbered = []
    for count, row in enumerate(instances, 1):
        numbered.append(replace(row, instance=row.instance or count))
    gaps = [name for name in record.cells if name not in settled]
    useful = [row for row in numbered if any(map(row.says_anything_of, gaps))]
    chosen = _chosen(useful, gaps, asked)
    for row in chosen:
        row.cells = {name: row.cells[name] for name in gaps}
        for name in filter(row.holds, gaps):
            if row.instrument and not asked and not layout.named("patient"):
                row.remark_on(name, f"Read from the repeating instrument {row.instrument[:80]!r}")
        record.join(row, _ADVICE)
    return [row for row in chosen if any(map(row.holds, gaps))]


def _chosen(instances: list[InputRecord], gaps: list[str], asked: str | None) -> list[InputRecord]:
    if asked is None or not instances:
        return instances
    if asked.isdecimal():
        number = int(asked)
    else:
        filled = [row for row in instances if any(map(row.holds, gaps))] or instances
        numbers = [row.instance or 0 for row in filled]
        number = min(numbers) if asked == "first" else max(numbers)
    return [row for row in instances if row.instance == number]


def _require_one_instance(used: list[InputRecord]) -> None:
    """Instances are often visits. Without events, the first may well be the baseline."""
    numbers: dict[tuple[str, str], set[int | None]] = {}
    for record in used:
        numbers.setdefault((record.event, record.instrument), set()).add(record.instance)
    for (event, instrument), instances in numbers.items():
        if len(instances) > 1 or not event:
            source = f"instrument {instrument[:80]!r}" if instrument else f"event {event[:80]!r}"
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
