"""The checks that every column gets, be it a covariate or an outcome."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from rerand.faults import Fault
from rerand.intake.batch import Batch
from rerand.intake.layout import TableLayout
from rerand.intake.plausibility import codes, copies, outliers, units
from rerand.stats.arrays import Floats
from rerand.stats.values.checking import Value

Earlier = Mapping[tuple[str, str], Mapping[str, Value]]
"""Values on record: by id and patient, then by column."""

_LISTED = 20
"""Rows for one kind of warning in one column."""


@dataclass(frozen=True, repr=False)
class _Values:
    """One column of a batch without its blanks, and the same column on record."""

    name: str
    rows: list[int]
    new: list[Value]
    fresh: list[Value]
    """Those of `new` that are not on record already."""
    recorded: list[Value]
    others: list[Value]
    """Those of `recorded` that the batch leaves alone."""


def column_warnings(
    layout: TableLayout,
    batch: Batch,
    earlier: Earlier,
    *,
    times: Collection[str] = (),
    grouping: Collection[str] = (),
) -> Iterator[Fault]:
    """`times` names times to an event, and `grouping` the columns that a whole file may share."""
    for column in layout.columns:
        if column.role != "value":
            continue
        values = _gather(column.name, batch, earlier)
        if not values.new:
            continue
        is_number = column.kind == "number"
        is_time = column.name in times
        if is_number:
            yield from _of_numbers(values, is_time)
        if column.name not in grouping and _is_constant(values, is_number, is_time):
            message = f"The same in all {len(values.new):,} rows. Check that it is the right column"
            yield Fault(message, column=column.name)
    table = as_table(layout, [subject.values for subject in batch.subjects])
    yield from copies.copies_within(table)


def as_table(layout: TableLayout, subjects: Sequence[Mapping[str, Value]]) -> dict[str, Floats]:
    return {
        name: copies.as_numbers(values.get(name) for values in subjects)
        for name in layout.named("value")
    }


def on_rows(message: str, rows: Sequence[int], column: str) -> Iterator[Fault]:
    """A warning for each of the first rows, and one that counts the rest."""
    for row in rows[:_LISTED]:
        yield Fault(message, row, column)
    if len(rows) > _LISTED:
        yield Fault(f"{message}. So too in {len(rows) - _LISTED:,} more rows", column=column)


def _gather(name: str, batch: Batch, earlier: Earlier) -> _Values:
    others = {key: own[name] for key, own in earlier.items() if own.get(name) is not None}
    recorded = list(others.values())
    rows = []
    new: list[Value] = []
    fresh: list[Value] = []
    for subject in batch.subjects:
        value = subject.values.get(name)
        if value is None:
            continue
        rows.append(subject.row)
        new.append(value)
        if others.pop((subject.id, subject.patient), None) != value:
            fresh.append(value)
    return _Values(name, rows, new, fresh, recorded, list(others.values()))


def _of_numbers(values: _Values, is_time: bool) -> Iterator[Fault]:
    rows = np.array(values.rows)
    new = np.array(values.new, float)
    suspected = codes.missing_codes(np.array(values.new + values.others, float))
    is_code = np.isin(new, suspected)
    yield from on_rows(codes.MESSAGE, rows[is_code].tolist(), values.name)

    def measured(some: list[Value]) -> Floats:
        numbers = np.array(some, float)
        return numbers[~np.isin(numbers, suspected)]

    # Early events are often sent long before the times of those who had none.
    least_ratio = 5 if is_time else 1.7
    fresh = measured(values.fresh)
    message = units.other_units(fresh, measured(values.recorded), least_ratio=least_ratio)
    if message:
        yield Fault(message, column=values.name)
        return
    by_message: dict[str, list[int]] = {}
    rows = rows[~is_code]
    for place, message in _outliers(new[~is_code], measured(values.others), is_time):
        by_message.setdefault(message, []).append(int(rows[place]))
    for message, own_rows in by_message.items():
        yield from on_rows(message, own_rows, values.name)


def _outliers(new: Floats, others: Floats, is_time: bool) -> Iterator[tuple[int, str]]:
    misplaced = outliers.misplaced_decimals(new, others, may_be_small=is_time)
    for place, power in misplaced.items():
        side = "above" if power > 0 else "below"
        factor = f", by a factor of about {10 ** abs(power):,}" if abs(power) <= 3 else ""
        yield place, f"Far {side} the other values{factor}. Check its decimal point and its unit"

    # If enough came before, they alone set the limits, so that mistakes cannot hide each other.
    has_enough = len(others) >= max(30, len(new))
    low, high = outliers.fences(others if has_enough else np.concatenate([others, new]))
    if is_time:
        low = 0
    for place in np.flatnonzero((new < low) | (new > high)).tolist():
        if place not in misplaced:
            side = "below" if new[place] < low else "above"
            yield place, f"Far {side} the other values. Check it and its unit"


def _is_constant(values: _Values, is_number: bool, is_time: bool) -> bool:
    """One value throughout, in more rows than chance explains."""
    count = len(values.new)
    if count < 5 or len(set(values.new)) > 1:
        return False
    if is_time and count < 20:  # follow-up often ends on the same day for all
        return False
    value = values.new[0]
    share = (values.others.count(value) + 1) / (len(values.others) + 2)
    if not is_number:
        # Only the record can tell that the other levels are not rare.
        return len(values.others) >= 20 and share < 0.8 and share**count < 1e-4
    is_small_score = value in range(11)
    if is_small_score and count < 8:
        return False
    return len(set(values.others)) <= 1 or share**count < 1e-3
