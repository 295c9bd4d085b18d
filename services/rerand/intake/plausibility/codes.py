"""Numbers that may be codes for missing, which the design does not declare."""

import re
from collections import Counter

import numpy as np

from rerand.stats.arrays import Floats

MESSAGE = (
    "This looks like a code for a missing value. If it is one, leave the cell blank or list the "
    "code in the design's missing_codes"
)

_RARELY_MEASURED = re.compile(r"-?(9{2,}[6-9]|([5-8])\2{2,}|9{2,}\.9+)|-(9[5-9]|([5-8])\4|9\.9+|9)")
"""Such as 999, 997, 8888, 99.9, -99 and -9."""
_OFTEN_MEASURED = re.compile(r"9[7-9]|88|77|9|-[1-8]")
_PLAUSIBLE_ALONE = (-9, 99.9)
"""Rarely measured, but not taken for codes in a column that has nothing to compare them with."""
_FEWEST_COMPARED = 3
_ENOUGH_TO_RULE_OUT_NEGATIVES = 30
_LARGE_CODE = 50
_LARGE_CODE_MARGIN = 1.25
"""A rarely measured value above `_LARGE_CODE` need only be so many times the largest other."""
_NARROWEST_GAP = 3
"""Between a code and the nearest measurement."""
_NEIGHBOURS = 10
_FEWEST_IN_A_HEAP = 3
_HEAP_FACTOR = 3
"""A heaped value is so many times as common as any of its neighbours."""
_CODE_AMONG_MEASUREMENTS = 100
"""A rarely measured value above it may be a code even inside the column's range."""


def looks_like_code(value: float) -> bool:
    text = _written(value)
    return bool(_RARELY_MEASURED.fullmatch(text) or _OFTEN_MEASURED.fullmatch(text))


def missing_codes(values: Floats) -> list[float]:
    """The values that are written like a code, and that stand apart from the rest.

    They are compared with the values that look like no code, so many cells that hold one, or
    several codes in one column, do not hide each other.
    """
    counts = Counter(values.tolist())
    candidates = [value for value in counts if looks_like_code(value)]
    measured = values[~np.isin(values, candidates)]
    centre = float(np.median(measured)) if len(measured) else 0.0
    codes = []
    # From the middle outwards: once 88 has passed as a measurement, 99 is compared with it too.
    for value in sorted(candidates, key=lambda value: abs(value - centre)):
        if _stands_apart(value, measured) or _is_heaped(value, counts, measured):
            codes.append(value)
        else:
            measured = np.append(measured, [value] * counts[value])
    return codes


def _written(value: float) -> str:
    return repr(float(value)).removesuffix(".0")


def _is_rarely_measured(value: float) -> bool:
    return bool(_RARELY_MEASURED.fullmatch(_written(value)))


def _stands_apart(value: float, measured: Floats) -> bool:
    """Whether the value lies well outside the range of the measurements."""
    is_rare = _is_rarely_measured(value)
    if not len(measured):
        return is_rare and value not in _PLAUSIBLE_ALONE
    lowest = measured.min()
    highest = measured.max()
    gap = max(lowest - value, value - highest)
    if gap <= 0:
        return False

    is_only_negative = value < 0 <= lowest
    if is_only_negative and (is_rare or len(measured) >= _ENOUGH_TO_RULE_OUT_NEGATIVES):
        return True
    if is_rare and abs(value) > _LARGE_CODE:
        return bool(abs(value) > _LARGE_CODE_MARGIN * np.abs(measured).max())
    if len(measured) < _FEWEST_COMPARED:
        return False

    # The fewer values there are, the less their range says of what is possible.
    ranges = 0.4 + 6 / len(measured)
    if value == 9:
        ranges += 0.5  # a count that is usually small may well reach it
    is_wide_for_column = gap > ranges * (highest - lowest)
    is_wide_for_value = gap > max(_NARROWEST_GAP, abs(value) / 5)
    return bool(is_wide_for_column and is_wide_for_value)


def _is_heaped(value: float, counts: Counter[float], measured: Floats) -> bool:
    """Far more cells hold it than hold any value near it, as with 999 among times in days."""
    distinct = np.unique(measured)
    if counts[value] < _FEWEST_IN_A_HEAP or len(distinct) < _FEWEST_COMPARED:
        return False
    distances = np.abs(distinct - value)
    nearest = distinct[np.argsort(distances)[:_NEIGHBOURS]]
    usual_count = max(counts[neighbour] for neighbour in nearest.tolist())
    if counts[value] < _HEAP_FACTOR * usual_count:
        return False
    if _is_rarely_measured(value) and abs(value) > _CODE_AMONG_MEASUREMENTS:
        return True
    is_outside = not distinct[0] < value < distinct[-1]
    return bool(is_outside and distances.min() > _NARROWEST_GAP)
