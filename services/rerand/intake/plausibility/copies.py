"""A column that repeats another, as when the wrong one was pasted or exported."""

from collections import Counter
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from rerand.faults import Fault
from rerand.stats.arrays import Floats
from rerand.stats.values.checking import Value
from rerand.stats.values.spellings import NUMBER, yes_or_no

_FEWEST_ROWS = 3
_NEARLY_ALL = 0.9
_VALUES_OF_A_MEASUREMENT = 9
"""A column with fewer different values may be a score, or a yes or no."""
_LARGEST_SCORE = 10
_FEWEST_MATCHING_MEASUREMENTS = 3
_CHANCE = 0.002
"""Two columns are taken for copies if unrelated ones would agree less often than this."""


def as_numbers(values: Iterable[Value]) -> Floats:
    """NaN for missing. A level is the number that it would be read as in a column of outcomes."""
    numbers: list[float | None] = []
    for value in values:
        if not isinstance(value, str):
            numbers.append(value)
        elif NUMBER.fullmatch(value):
            numbers.append(float(value))
        else:
            numbers.append(yes_or_no(value))
    return np.array(numbers, float)


def copies_within(table: Mapping[str, Floats]) -> Iterator[Fault]:
    """Columns of one file that are the same throughout."""
    first_name_by_content: dict[bytes, str] = {}
    for name, values in table.items():
        first = first_name_by_content.setdefault(values.tobytes(), name)
        if first != name and _is_beyond_chance(values[~np.isnan(values)]):
            message = f"The same as {first} in every row. Check that it is the right column"
            yield Fault(message, column=name)


def copies_of_baseline(
    table: Mapping[str, Floats], baseline: Mapping[str, Floats]
) -> Iterator[Fault]:
    """Outcomes that are what the same subjects had as a covariate."""
    for name, values in table.items():
        for covariate, earlier in baseline.items():
            compared = np.sum(~np.isnan(values) & ~np.isnan(earlier))
            same = values[values == earlier]
            if len(same) < _NEARLY_ALL * compared or not _is_beyond_chance(same):
                continue
            # A score or a yes/no may well stay as it was in nine of ten. A measurement does not.
            if len(same) == compared or len(np.unique(same)) >= _VALUES_OF_A_MEASUREMENT:
                message = (
                    f"The same as the baseline covariate {covariate} in {len(same):,} of "
                    f"{compared:,} rows. Check that it is the right column"
                )
                yield Fault(message, column=name)


def _is_beyond_chance(same: Floats) -> bool:
    """Whether two unrelated columns would seldom agree on all of these values."""
    if len(same) < _FEWEST_ROWS:
        return False
    counts = Counter(same.tolist())
    is_measurement = any(abs(value) > _LARGEST_SCORE or value % 1 for value in counts)
    if is_measurement:
        return len(counts) >= _FEWEST_MATCHING_MEASUREMENTS
    # An unrelated column would match each row with the probability of that row's value.
    log_chance = sum(count * np.log(count / len(same)) for count in counts.values())
    return bool(log_chance < np.log(_CHANCE))
