"""The results of `compare_arms`: of the test that all arms are alike, and of one contrast."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NoReturn

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.inversion import Interval, invert
from rerand.stats.inference.many_arms.protocol import AlikeMeasure, ScoredContrast
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.measure import Measure, pvalue_error
from rerand.stats.inference.scores import ExactTest, ScoredEffect, UntestedEffect

Json = dict[str, Any]


@dataclass(frozen=True)
class ArmsResult:
    statistic: float
    """In the real trial."""
    pvalue: float
    null_distribution: Floats = field(repr=False)
    """The statistic in each run of the reference set."""
    alternative: Alternative
    exact: bool
    """If it is not, the test holds its level in large samples."""
    sample: ArmSample = field(repr=False)

    @property
    def missing(self) -> int:
        """The number of subjects with no outcome. They are left out of every run."""
        return int((~self.sample.has_outcome).sum())

    @property
    def monte_carlo_error(self) -> float:
        """The standard error of the p-value, from the finite number of runs."""
        return pvalue_error(self.pvalue, self.alternative, len(self.null_distribution))


@dataclass(frozen=True)
class AlikeResult(ArmsResult):
    """The test that all arms are alike. Large values are extreme, so its alternative is greater."""

    measure: AlikeMeasure = field(repr=False)
    against_last: Callable[[], Floats] = field(repr=False)

    @cached_property
    def estimate(self) -> Floats:
        """The effect of each arm but the last, against the last. NaN if either has no outcome."""
        return self.against_last()

    def confidence_interval(self, confidence_level: float = 0.95) -> NoReturn:
        raise ValueError(
            "The test that all arms are alike has no interval. Give compare_arms a pair or a "
            "contrast"
        )


@dataclass(frozen=True)
class ContrastResult(ArmsResult):
    """The test of one contrast."""

    weights: tuple[float, ...]
    """One for each arm."""
    null: float
    measure: Measure = field(repr=False)

    @cached_property
    def estimate(self) -> float:
        """The contrast of the arms' effects, as the statistic estimates them."""
        return self.measure.estimate

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The values of the contrast that this test does not reject. It is one-sided if that is."""
        first = next(self.each_interval(confidence_level))
        return Interval(*first["interval"])

    def intervals(self, level: float = 0.95) -> list[Json]:
        """As an analysis lists them. The first is the one that decides a margin."""
        return list(self.each_interval(level))

    def each_interval(self, level: float) -> Iterator[Json]:
        """`intervals`, computed one at a time."""
        measure = self.measure
        if isinstance(measure, ScoredContrast):
            for name, effect in self.scored_effects.items():
                ends = effect.interval(level, self.alternative, self.exact_test)
                method = "other-scale" if isinstance(effect, UntestedEffect) else measure.method
                yield _entry(name, method, effect.estimate, ends)
        else:
            ends = invert(measure, self.null, self.sample.unit, level, self.alternative)
            yield _entry(measure.effect, "inversion", self.estimate, ends)

    @cached_property
    def scored_effects(self) -> dict[str, ScoredEffect]:
        """The effects on a 0/1 outcome or a time to event, by their codes."""
        if not isinstance(self.measure, ScoredContrast):
            return {}
        return self.measure.scored_effects(self.exact_test)

    @cached_property
    def exact_test(self) -> ExactTest:
        """The replay of no effect, with which score intervals must agree."""
        values = np.append(self.statistic, self.null_distribution)
        if self.null:
            values = self.measure.values(np.zeros(1))[:, 0]
        expected_spread = 1.0
        if isinstance(self.measure, ScoredContrast):
            expected_spread = self.measure.expected_spread
        return ExactTest.of(values, self.measure.unit, expected_spread)


def _entry(effect: str, method: str, estimate: float, ends: Interval) -> Json:
    return {"effect": effect, "method": method, "estimate": estimate, "interval": list(ends)}
