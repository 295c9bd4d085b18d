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
_NEIGHBOURS = 10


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
    is_rare = _is_rarely_measured(value)
    if not len(measured):
        return is_rare and value not in (-9, 99.9)
    lowest = measured.min()
    highest = measured.max()
    gap = max(lowest - value, value - highest)
    if gap <= 0:
        return False
    if value < 0 <= lowest and (is_rare or len(measured) >= 30):
        return True  # the only negative number
    if is_rare and abs(value) > 50:
        return bool(abs(value) > 1.25 * np.abs(measured).max())
    # The fewer values there are, the less their range says of what is possible.
    ranges = 0.4 + 6 / len(measured)
    if value == 9:
        ranges += 0.5  # a count that is usually small may well reach it
    is_far = gap > ranges * (highest - lowest) and gap > max(3, abs(value) / 5)
    return bool(is_far and len(measured) >= 3)


def _is_heaped(value: float, counts: Counter[float], measured: Floats) -> bool:
    """Far more cells hold it than hold any value near it, as with 999 among times in days."""
    distinct = np.unique(measured)
    if counts[value] < 3 or len(distinct) < 3:
        return False
    distances = np.abs(distinct - value)
    nearest = distinct[np.argsort(distances)[:_NEIGHBOURS]]
    usual = max(counts[neighbour] for neighbour in nearest.tolist())
    if _is_rarely_measured(value) and abs(value) > 100:
        return counts[value] >= 3 * usual
    is_outside = not distinct[0] < value < distinct[-1]
    return bool(is_outside and distances.min() > 3 and counts[value] >= 3 * usual)
