"""Single values that are far from the rest of their column."""

import numpy as np
from scipy.special import stdtr

from rerand.stats.arrays import Floats

_ENOUGH = 8
_GAP = np.log(2.5)
"""Values beyond a gap this wide between neighbours may have a misplaced decimal point."""
_LEAST_LOG_DISTANCE = np.log(5)
_USUAL_SPREAD = 0.3
"""The standard deviation of a measurement's logarithm, which stands in while values are few."""
_WIDE_SPREAD = 0.6
"""Beyond it, values near zero are ordinary."""
_CHANCE = 0.02
"""That a sound, log-normal column has a value as far out."""


def fences(seen: Floats) -> tuple[float, float]:
    """Wide enough that a sound value is rarely outside, even of few or skewed ones."""
    if len(seen) < _ENOUGH:
        return -np.inf, np.inf
    reach = 3 + 40 / len(seen)
    lower, upper = np.percentile(seen, [25, 75])
    if lower == upper:  # most are the same, as with a count that is usually 0
        lower, upper = np.percentile(seen, [5, 95])
    if lower == upper:
        return -np.inf, np.inf
    low = lower - reach * (upper - lower)
    high = upper + reach * (upper - lower)
    positive = seen[seen > 0]
    if len(positive) >= _ENOUGH and lower >= 0:
        # A long right tail is normal in laboratory values, so it must be far on the log scale too.
        lower, upper = np.log(np.percentile(positive, [25, 75]))
        high = max(high, np.exp(min(700, upper + (reach - 1) * (upper - lower))))
    return float(low), float(high)


def misplaced_decimals(new: Floats, others: Floats, *, may_be_small: bool) -> dict[int, int]:
    """By place in `new`, the power of ten by which a value seems too large, or too small if < 0.

    `may_be_small` says that a value near zero is no surprise, as with a time to an event.
    """
    seen = np.concatenate([new, others])
    positive = seen[seen > 0]
    if len(positive) < 3 or np.mean(seen < 0) > 0.05:
        return {}
    logs = np.log(positive)
    bulk = _without_detached_ends(np.sort(logs))
    centre = np.median(bulk)
    squares = np.sum((bulk - bulk.mean()) ** 2)
    freedom = len(bulk) + 1  # the usual spread counts as two values
    spread = np.sqrt((squares + 2 * _USUAL_SPREAD**2) / freedom)
    may_be_small = may_be_small or spread > _WIDE_SPREAD or np.mean(seen == 0) > 0.02

    places = np.flatnonzero(new > 0)
    own = logs[: len(places)]
    distances = np.abs(own - centre)
    chances = len(logs) * stdtr(freedom, -distances / (spread * np.sqrt(1 + 1 / len(bulk))))
    is_detached = own > bulk[-1]
    if not may_be_small:
        is_detached |= own < bulk[0]
    is_misplaced = is_detached & (chances < _CHANCE)
    is_misplaced |= (own < centre) & _has_extra_decimals(positive)[: len(places)]
    is_misplaced &= distances > _LEAST_LOG_DISTANCE

    powers = np.rint((own - centre) / np.log(10)).astype(int)
    return dict(zip(places[is_misplaced].tolist(), powers[is_misplaced].tolist(), strict=True))


def _without_detached_ends(logs: Floats) -> Floats:
    """Of sorted values, those around the median that no wide gap divides."""
    after_gaps = np.flatnonzero(np.diff(logs) > _GAP) + 1
    half = len(logs) / 2
    start = max(after_gaps[after_gaps < half], default=0)
    stop = min(after_gaps[after_gaps > half], default=len(logs))
    return logs[start:stop]


def _has_extra_decimals(positive: Floats) -> np.ndarray:
    """Which values have more decimals than nearly all others, as 35.3 has among cell counts."""
    if len(positive) >= _ENOUGH:
        for decimals in range(4):
            has_more = np.round(positive, decimals) != positive
            if has_more.sum() <= max(1, len(positive) // 50):
                # A small number may be given more decimals on purpose, as 0.5 among whole days.
                return np.asarray(has_more & (positive * 10**decimals > 1))
    return np.zeros(len(positive), bool)
