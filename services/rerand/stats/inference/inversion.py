"""A confidence interval by inverting the test: the additive effects that it does not reject."""

from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.measure import Measure, tails

_STEPS = 4.0 ** np.arange(-8, 11)
"""Distances from the null, in ranges of the outcome. Past the last, an interval is unbounded."""
_ROUNDS = 10
_POINTS_PER_ROUND = 15


class Interval(NamedTuple):
    """A confidence interval for the effect of the first arm against the second.

    Attributes
    ----------
    low : float
        The lower end. If there is none, it is ``-inf``, or 0 for a ratio.
    high : float
        The upper end. If there is none, it is ``inf``.

    See Also
    --------
    RandomizationResult : Its methods return these.

    Notes
    -----
    An interval from inverting the test, at the level 1 − α, is::

        {δ : p(δ) > α}

    where p(δ) is the p-value once δ is taken off every outcome in the first arm. It is one-sided
    if the test is, and unbounded if there are too few allocations for any p-value to reach α. A
    large-sample interval is (5) of [1]_.

    The rank statistic moves in steps, so its interval ends at differences that occur between the
    arms' outcomes, or a rounding error short of a null that it rejects. With many ties, the
    estimate may itself be a rejected null. The interval still holds it, and may be that one number.

    References
    ----------
    .. [1] Branson, Li and Ding (2024). Power and sample size calculations for rerandomization.

    Examples
    --------
    Eight subjects can be split evenly in 70 ways. The first is the real trial.

    >>> from itertools import combinations
    >>> import numpy as np
    >>> from rerand.stats import randomization_test
    >>> runs = [np.isin(range(8), first) for first in combinations(range(8), 4)]
    >>> y = [14, 11, 15, 12, 9, 10, 7, 8]
    >>> low, high = randomization_test(y, runs[0], runs[1:]).confidence_interval(0.95)
    >>> round(low, 3), round(high, 3)
    (1.0, 8.0)

    A one-sided test gives one end.

    >>> test = randomization_test(y, runs[0], runs[1:], alternative="greater")
    >>> test.confidence_interval(0.95).high
    inf
    """

    low: float
    high: float


@runtime_checkable
class Stepwise(Protocol):
    """A statistic that changes only at certain effects, as a rank statistic does."""

    def nearest_step(self, effect: float) -> float: ...


def each_tail(level: float, alternative: Alternative) -> float:
    """The chance that an interval of this level misses on a given side."""
    if not 0 < level < 1:
        raise ValueError("The level must lie between 0 and 1")
    sides = 2 if alternative == "two-sided" else 1
    return round(1 - level, 12) / sides


def rejects(pvalue: float, level: float) -> bool:
    """Whether this p-value is significant at the α of an interval of this level."""
    alpha = round(1 - level, 12)
    return pvalue <= alpha * (1 + 1e-12)


def interval_for(alternative: Alternative, low: float, high: float) -> Interval:
    """These ends, less the one that a one-sided test does not have."""
    if alternative == "less":
        return Interval(-np.inf, high)
    if alternative == "greater":
        return Interval(low, np.inf)
    return Interval(low, high)


def invert(
    measure: Measure, null: float, scale: float, level: float, alternative: Alternative
) -> Interval:
    """The effects that the test does not reject, as a closed interval."""
    found = search(measure, null, scale, level, alternative)
    if not isinstance(measure, Stepwise):
        return found

    # With ties, one step can pass over all the accepted values of the statistic. The search then
    # stops a rounding error to each side of that step, and its ends cross.
    low, high = [measure.nearest_step(end) if np.isfinite(end) else end for end in found]

    # An end that stops just short of a rejected null stays there, so that the null is outside.
    if low == null < found.low:
        low = found.low
    if high == null > found.high:
        high = found.high

    held = [measure.estimate]
    if found.low <= null <= found.high:
        held.append(float(null))
    return Interval(min(low, *held), max(high, *held))


def search(
    measure: Measure, null: float, scale: float, level: float, alternative: Alternative
) -> Interval:
    """Search outward from the null, so that it is inside exactly if the test accepts it.

    Both ends are sought together. Every array has two rows: effects for the low end, and negated
    effects for the high end. In either row, the end is then the first effect that is accepted.
    """
    tail = each_tail(level, alternative)
    scale = max(scale, abs(null))
    nulls = np.array([null, -null])
    rows = np.arange(2)

    # A coarse grid brackets each end. If the null is rejected, so is all that lies before it.
    offsets = scale * np.concatenate([-_STEPS[::-1], [0], _STEPS])
    grid = nulls[:, None] + offsets
    accepted = _accepted(measure, grid, tail)
    accepts_null = accepted[:, len(_STEPS)].copy()
    accepted &= accepts_null[:, None] | (offsets > 0)
    unbounded = accepted[:, 0].copy()
    accepted[:, -1] = True

    # Each round spreads a finer grid between the last rejected effect and the first accepted one.
    for _ in range(_ROUNDS):
        first = np.maximum(1, accepted.argmax(axis=1))
        grid = np.linspace(grid[rows, first - 1], grid[rows, first], _POINTS_PER_ROUND + 2, axis=1)
        between = _accepted(measure, grid[:, 1:-1], tail)
        accepted = np.column_stack([[False, False], between, [True, True]])
    ends = grid[rows, accepted.argmax(axis=1)]

    # With tied outcomes an end is often the null itself, which rounding would blur to 1e-13.
    is_null = accepts_null & (nulls - ends < 1e-11 * scale)
    ends = np.where(is_null, nulls, ends)
    low, negated_high = np.where(unbounded, -np.inf, ends).tolist()
    return interval_for(alternative, low + 0.0, -negated_high + 0.0)  # Adding 0.0 mends a -0.0.


def _accepted(measure: Measure, grid: Floats, tail: float) -> NDArray[np.bool_]:
    """Which effects of the grid are not rejected, by the one-sided test of their row."""
    points = grid.shape[1]
    effects = np.append(grid[0], -grid[1])
    greater, less = tails(measure.values(effects), measure.unit)
    pvalues = np.stack([greater[:points], less[points:]])
    return pvalues > tail * (1 + 1e-12)
