"""Estimates and intervals from a score statistic, which falls as the effect that is tried rises."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.optimize import brentq
from scipy.special import ndtri

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.inversion import Interval, each_tail, interval_for
from rerand.stats.inference.measure import tails

Score = Callable[[float], float]
"""From an effect, or the logarithm of a ratio, to a statistic that is standard normal if true."""

_FARTHEST_LOG_RATIO = 16.0
"""Past this, a ratio counts as infinite, or as 0."""
_FEWEST_RUNS = 100
"""Fewer runs tell too little of the statistic's spread to narrow an interval."""


@dataclass(frozen=True)
class ExactTest:
    """What an interval takes from the randomization test of no effect."""

    greater: float
    """The p-value for this alternative."""
    less: float
    runs: int
    spread: float
    """The statistic's spread over the runs, over what its own model expects.

    It is below 1 if the design balances something that the model leaves out.
    """

    @classmethod
    def of(cls, values: Floats, unit: float, expected_spread: float) -> "ExactTest":
        """From the statistic in the real trial and then in each run."""
        greater, less = tails(values, unit)
        in_runs = values[1:][np.isfinite(values[1:])]
        spread = 1.0
        if in_runs.any() and expected_spread > 0:
            spread = math.sqrt(float(np.mean(in_runs**2))) / expected_spread
        if len(in_runs) < _FEWEST_RUNS:
            spread = max(1.0, spread)
        return cls(float(greater), float(less), len(values), spread)


@dataclass(frozen=True)
class ScoredEffect:
    """An effect with a score. No effect is 0 on the score's scale."""

    score: Score
    is_ratio: bool
    """If it is not, it is a difference in risks."""
    spread: float = 1.0
    """The score's standard deviation, where that is not 1."""
    known: float | None = None
    """The estimate on the score's scale, if it need not be sought. NaN if the data say nothing."""
    largest_difference: float = 1.0
    """That of two risks is 1, and that of two such differences is 2."""

    @property
    def estimate(self) -> float:
        return math.exp(self._centre) if self.is_ratio else self._centre

    def interval(self, level: float, alternative: Alternative, test: ExactTest) -> Interval:
        """The effects whose score is not extreme. It holds no effect just if the test does."""
        tail = each_tail(level, alternative)
        low = self._end(-1, tail, test.greater, test.runs)
        high = self._end(+1, tail, test.less, test.runs)
        low, high = interval_for(alternative, low, high)
        if self.is_ratio:
            return Interval(math.exp(low), math.exp(high))
        return Interval(max(-self._limit, low), min(self._limit, high))

    @property
    def _limit(self) -> float:
        return _FARTHEST_LOG_RATIO if self.is_ratio else self.largest_difference

    @cached_property
    def _at_no_effect(self) -> float:
        return self.score(0.0)

    @cached_property
    def _centre(self) -> float:
        if self.known is not None:
            return self.known
        if abs(self._at_no_effect) < 1e-12:
            return 0.0
        side = 1 if self._at_no_effect > 0 else -1
        return self._reach(0.0, start=0.0, side=side)

    def _end(self, side: int, tail: float, pvalue: float, runs: int) -> float:
        """The low end for the side −1, and the high end for +1. `pvalue` tests that end."""
        if math.isnan(self._centre):
            return side * math.inf
        critical = self._critical_value(side, tail, pvalue, runs)
        target = -side * critical

        # Starting from no effect, where that is inside, spares a search from an infinite estimate.
        no_effect_is_inside = side * (self._at_no_effect - target) >= 0
        if no_effect_is_inside and side * self._centre <= 0:
            return self._reach(target, start=0.0, side=side)
        if no_effect_is_inside:
            return self._reach(target, start=self._centre, side=side)
        return self._reach(target, start=0.0, side=-side)

    def _critical_value(self, side: int, tail: float, pvalue: float, runs: int) -> float:
        """The normal one, unless the interval would then contradict the test about no effect.

        The score's spread is then taken to be what the p-value implies (Miettinen, 1976).
        """
        normal = -float(ndtri(tail))
        critical = normal * self.spread
        observed = -side * self._at_no_effect
        test_rejects = pvalue <= tail * (1 + 1e-12)
        if test_rejects == (observed > critical) or observed <= 0:
            return critical
        if test_rejects:
            pvalue -= 0.5 / runs  # At p = α, no effect must be outside, and not the end itself.
        if pvalue >= 0.5:
            return math.inf
        return normal * observed / -float(ndtri(pvalue))

    def _reach(self, target: float, start: float, side: int) -> float:
        """The first effect from `start` towards this side whose score is `target`, or infinity."""

        def short_of_target(effect: float) -> float:
            return side * (self.score(effect) - target)

        if math.isinf(target):
            return side * math.inf
        near = start
        step = self._limit / 64
        while side * near < self._limit:
            far = min(self._limit, max(-self._limit, near + side * step))
            if short_of_target(far) < -1e-9:
                if short_of_target(near) <= 0:
                    return near
                return float(brentq(short_of_target, near, far, xtol=1e-12))
            near = far
            step *= 2
        return side * math.inf


@dataclass(frozen=True)
class UntestedEffect(ScoredEffect):
    """An effect on another scale than the test's, where "no effect" means something else."""

    def _critical_value(self, side: int, tail: float, pvalue: float, runs: int) -> float:
        return -float(ndtri(tail)) * self.spread
