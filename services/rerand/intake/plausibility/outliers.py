"""Single values that are far from the rest of their column."""

import numpy as np
from scipy.special import stdtr

from rerand.stats.arrays import Floats

_ENOUGH_VALUES = 8
_GAP = np.log(2.5)
"""Values beyond a gap this wide between neighbours may have a misplaced decimal point."""
_LEAST_LOG_DISTANCE = np.log(5)
_USUAL_SPREAD = 0.3
"""The standard deviation of a measurement's logarithm, which stands in while values are few."""
_WIDE_SPREAD = 0.6
"""Beyond it, values near zero are ordinary."""
_CHANCE = 0.02
"""That a sound, log-normal column has a value as far out."""
_LARGEST_EXPONENT = 700
"""Not far beyond it, `exp` overflows."""
_FEWEST_POSITIVE = 3
_MOST_NEGATIVE = 0.05
"""The share of negative values above which a column has no log scale."""
_MOST_ZEROS = 0.02
"""The share of zeros above which values near zero are ordinary."""
_MOST_DECIMALS = 3
_VALUES_PER_EXCEPTION = 50
"""Nearly all values have as few decimals, if at most one in so many has more."""


def fences(seen: Floats) -> tuple[float, float]:
    """Tukey's fences, so wide that a sound value is rarely outside, even of few or skewed ones."""
    if len(seen) < _ENOUGH_VALUES:
        return -np.inf, np.inf
    lower, upper = np.percentile(seen, [25, 75])
    if lower == upper:  # most are the same, as with a count that is usually 0
        lower, upper = np.percentile(seen, [5, 95])
    if lower == upper:
        return -np.inf, np.inf

    # Tukey's "far out" is 3 interquartile ranges. The quartiles of few values are less certain.
    ranges = 3 + 40 / len(seen)
    low = lower - ranges * (upper - lower)
    high = upper + ranges * (upper - lower)
    positive = seen[seen > 0]
    if len(positive) >= _ENOUGH_VALUES and lower >= 0:
        # A long right tail is normal in laboratory values, so it must be far on the log scale too.
        log_lower, log_upper = np.log(np.percentile(positive, [25, 75]))
        log_high = log_upper + (ranges - 1) * (log_upper - log_lower)
        high = max(high, np.exp(min(_LARGEST_EXPONENT, log_high)))
    return float(low), float(high)


def misplaced_decimals(new: Floats, others: Floats, *, may_be_small: bool) -> dict[int, int]:
    """By place in `new`, the power of ten by which a value seems too large, or too small if < 0.

    `may_be_small` says that a value near zero is no surprise, as with a time to an event.
    """
    seen = np.concatenate([new, others])
    positive = seen[seen > 0]
    if len(positive) < _FEWEST_POSITIVE or np.mean(seen < 0) > _MOST_NEGATIVE:
        return {}
    logs = np.log(positive)
    bulk = _without_detached_ends(np.sort(logs))
    centre = np.median(bulk)
    spread, freedom = _spread_and_freedom(bulk)
    may_be_small = may_be_small or spread > _WIDE_SPREAD or np.mean(seen == 0) > _MOST_ZEROS

    # The new values come first among the positive ones.
    places = np.flatnonzero(new > 0)
    new_logs = logs[: len(places)]
    has_extra_decimals = _has_extra_decimals(positive)[: len(places)]

    # Student's t for a further value like the bulk, with Bonferroni's correction for their number.
    distances = np.abs(new_logs - centre)
    prediction_error = spread * np.sqrt(1 + 1 / len(bulk))
    chances = len(logs) * stdtr(freedom, -distances / prediction_error)

    is_detached = new_logs > bulk[-1]
    if not may_be_small:
        is_detached |= new_logs < bulk[0]
    is_misplaced = is_detached & (chances < _CHANCE)
    is_misplaced |= (new_logs < centre) & has_extra_decimals
    is_misplaced &= distances > _LEAST_LOG_DISTANCE

    powers = np.rint((new_logs - centre) / np.log(10)).astype(int)
    misplaced_places = places[is_misplaced].tolist()
    misplaced_powers = powers[is_misplaced].tolist()
    return dict(zip(misplaced_places, misplaced_powers, strict=True))


def _spread_and_freedom(logs: Floats) -> tuple[float, int]:
    """A standard deviation and its degrees of freedom. The usual spread counts as two values."""
    squares = np.sum((logs - logs.mean()) ** 2)
    freedom = len(logs) + 1
    spread = np.sqrt((squares + 2 * _USUAL_SPREAD**2) / freedom)
    return spread, freedom


def _without_detached_ends(logs: Floats) -> Floats:
    """Of sorted values, those around the median that no wide gap divides."""
    after_gaps = np.flatnonzero(np.diff(logs) > _GAP) + 1
    half = len(logs) / 2
    start = max(after_gaps[after_gaps < half], default=0)
    stop = min(after_gaps[after_gaps > half], default=len(logs))
    return logs[start:stop]


def _has_extra_decimals(positive: Floats) -> np.ndarray:
    """Which values have more decimals than nearly all others, as 35.3 has among cell counts."""
    if len(positive) >= _ENOUGH_VALUES:
        most_exceptions = max(1, len(positive) // _VALUES_PER_EXCEPTION)
        for decimals in range(_MOST_DECIMALS + 1):
            has_more = np.round(positive, decimals) != positive
            if has_more.sum() <= most_exceptions:
                # A small number may be given more decimals on purpose, as 0.5 among whole days.
                is_above_last_decimal = positive * 10**decimals > 1
                return np.asarray(has_more & is_above_last_decimal)
    return np.zeros(len(positive), bool)
