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

_LEAST_RATIO_OF_UNITS = 1.7
_LEAST_RATIO_OF_TIME_UNITS = 5
"""Early events are often sent long before the times of those who had none."""
_LARGEST_POWER_NAMED = 3
_ENOUGH_FOR_FENCES = 30

# How many rows must hold one value before that is suspect.
_FEWEST_CONSTANT = 5
_FEWEST_CONSTANT_SCORES = 8
_FEWEST_CONSTANT_TIMES = 20
_SMALL_SCORES = range(11)
_ENOUGH_LEVELS_ON_RECORD = 20
_SHARE_OF_A_DOMINANT_LEVEL = 0.8
_CHANCE_OF_CONSTANT_LEVEL = 1e-4
_CHANCE_OF_CONSTANT_NUMBER = 1e-3


@dataclass(frozen=True, repr=False)
class _Values:
    """One column of a batch without its blanks, and the same column on record."""

    name: str
    rows: list[int]
    new: list[Value]
    changed: list[Value]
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
            yield from _number_warnings(values, is_time)
        if column.name not in grouping and _is_constant(values, is_number, is_time):
            message = f"The same in all {len(values.new):,} rows. Check that it is the right column"
            yield Fault(message, column=column.name)
    table = as_table(layout, [subject.values for subject in batch.subjects])
    yield from copies.copies_within(table)


def as_table(layout: TableLayout, subjects: Sequence[Mapping[str, Value]]) -> dict[str, Floats]:
    """The subjects' values as an array of numbers for each column."""
    table = {}
    for name in layout.named("value"):
        table[name] = copies.as_numbers(values.get(name) for values in subjects)
    return table


def on_rows(message: str, rows: Sequence[int], column: str) -> Iterator[Fault]:
    """A warning for each of the first rows, and one that counts the rest."""
    for row in rows[:_LISTED]:
        yield Fault(message, row, column)
    if len(rows) > _LISTED:
        yield Fault(f"{message}. So too in {len(rows) - _LISTED:,} more rows", column=column)


def _gather(name: str, batch: Batch, earlier: Earlier) -> _Values:
    others = {key: values[name] for key, values in earlier.items() if values.get(name) is not None}
    recorded = list(others.values())
    rows = []
    new: list[Value] = []
    changed: list[Value] = []
    for subject in batch.subjects:
        value = subject.values.get(name)
        if value is None:
            continue
        rows.append(subject.row)
        new.append(value)
        replaced = others.pop((subject.id, subject.patient), None)
        if replaced != value:
            changed.append(value)
    return _Values(name, rows, new, changed, recorded, list(others.values()))


def _number_warnings(values: _Values, is_time: bool) -> Iterator[Fault]:
    """Codes for missing, and then either other units for the whole column or single outliers."""
    rows = np.array(values.rows)
    new = np.array(values.new, float)
    suspected_codes = codes.missing_codes(np.array(values.new + values.others, float))
    is_code = np.isin(new, suspected_codes)
    yield from on_rows(codes.MESSAGE, rows[is_code].tolist(), values.name)

    changed = _without(values.changed, suspected_codes)
    recorded = _without(values.recorded, suspected_codes)
    least_ratio = _LEAST_RATIO_OF_TIME_UNITS if is_time else _LEAST_RATIO_OF_UNITS
    message = units.other_units(changed, recorded, least_ratio=least_ratio)
    if message:
        yield Fault(message, column=values.name)
        return

    measured_rows = rows[~is_code].tolist()
    others = _without(values.others, suspected_codes)
    rows_by_message: dict[str, list[int]] = {}
    for place, message in _outliers(new[~is_code], others, is_time):
        rows_by_message.setdefault(message, []).append(measured_rows[place])
    for message, outlying_rows in rows_by_message.items():
        yield from on_rows(message, outlying_rows, values.name)


def _without(values: list[Value], suspected_codes: list[float]) -> Floats:
    numbers = np.array(values, float)
    return numbers[~np.isin(numbers, suspected_codes)]


def _outliers(new: Floats, others: Floats, is_time: bool) -> Iterator[tuple[int, str]]:
    """Yield the place in `new` of each value that is far from the rest, with its warning."""
    misplaced = outliers.misplaced_decimals(new, others, may_be_small=is_time)
    for place, power in misplaced.items():
        side = "above" if power > 0 else "below"
        factor = ""
        if abs(power) <= _LARGEST_POWER_NAMED:
            factor = f", by a factor of about {10 ** abs(power):,}"
        yield place, f"Far {side} the other values{factor}. Check its decimal point and its unit"

    # If enough came before, they alone set the limits, so that mistakes cannot hide each other.
    if len(others) >= max(_ENOUGH_FOR_FENCES, len(new)):
        low, high = outliers.fences(others)
    else:
        low, high = outliers.fences(np.concatenate([others, new]))
    if is_time:
        low = 0
    is_outside = (new < low) | (new > high)
    for place in np.flatnonzero(is_outside).tolist():
        if place not in misplaced:
            side = "below" if new[place] < low else "above"
            yield place, f"Far {side} the other values. Check it and its unit"


def _is_constant(values: _Values, is_number: bool, is_time: bool) -> bool:
    """One value throughout, in more rows than chance explains."""
    count = len(values.new)
    if count < _FEWEST_CONSTANT or len(set(values.new)) > 1:
        return False
    if is_time and count < _FEWEST_CONSTANT_TIMES:  # follow-up often ends on the same day for all
        return False

    value = values.new[0]
    # Laplace's rule of succession, so that the share is neither 0 nor 1.
    share_on_record = (values.others.count(value) + 1) / (len(values.others) + 2)
    chance = share_on_record**count
    if not is_number:
        # Only the record can tell that the other levels are not rare.
        has_record = len(values.others) >= _ENOUGH_LEVELS_ON_RECORD
        others_are_common = has_record and share_on_record < _SHARE_OF_A_DOMINANT_LEVEL
        return others_are_common and chance < _CHANCE_OF_CONSTANT_LEVEL
    if value in _SMALL_SCORES and count < _FEWEST_CONSTANT_SCORES:
        return False
    record_varies = len(set(values.others)) > 1
    return not record_varies or chance < _CHANCE_OF_CONSTANT_NUMBER
