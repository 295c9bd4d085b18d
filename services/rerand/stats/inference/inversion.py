"""The additive effects that the test does not reject."""

from typing import NamedTuple

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.measure import Measure, tails

_STEPS = 4.0 ** np.arange(-8, 11)
"""From the null outward, in ranges of the outcome. Past the last, an interval is unbounded."""
_ROUNDS, _POINTS = 10, 15


class Interval(NamedTuple):
    """An end is infinite where the interval is unbounded."""

    low: float
    high: float


def each_tail(level: float, alternative: Alternative) -> float:
    if not 0 < level < 1:
        raise ValueError("The level must lie between 0 and 1")
    return round(1 - level, 12) / (2 if alternative == "two-sided" else 1)


def one_sided(low: float, high: float, alternative: Alternative) -> Interval:
    return Interval(
        -np.inf if alternative == "less" else low, np.inf if alternative == "greater" else high
    )


def invert(
    measure: Measure, null: float, scale: float, level: float, alternative: Alternative
) -> Interval:
    """The search starts from the null, so that it is inside exactly if the test accepts it."""
    tail, scale = each_tail(level, alternative), max(scale, abs(null))

    def accepted(effects: Floats) -> np.ndarray:
        """Of two rising rows: effects for the low end, and negated effects for the high end."""
        greater, less = tails(measure.values(np.append(effects[0], -effects[1])), measure.unit)
        return np.stack([np.split(greater, 2)[0], np.split(less, 2)[1]]) > tail * (1 + 1e-12)

    offsets = scale * np.concatenate([-_STEPS[::-1], [0], _STEPS])
    grid, rows = np.array([[null], [-null]]) + offsets, np.arange(2)
    inside = accepted(grid)
    holds_null = inside[:, len(_STEPS)].copy()
    inside &= holds_null[:, None] | (offsets > 0)
    inside[:, -1], unbounded = True, inside[:, 0].copy()
    for _ in range(_ROUNDS):
        first = np.maximum(1, inside.argmax(axis=1))
        grid = np.linspace(grid[rows, first - 1], grid[rows, first], _POINTS + 2, axis=1)
        between = accepted(grid[:, 1:-1])
        inside = np.column_stack([[False] * 2, between, [True] * 2])
    ends, nulls = grid[rows, inside.argmax(axis=1)], np.array([null, -null])
    # With tied outcomes an end is often the null itself, which rounding would blur to 1e-13.
    ends = np.where(holds_null & (nulls - ends < 1e-11 * scale), nulls, ends)
    low, high = np.where(unbounded, -np.inf, ends).tolist()
    return one_sided(low + 0.0, -high + 0.0, alternative)
