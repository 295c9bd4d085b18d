"""A test's intervals as an analysis lists them. The first is the one that decides a margin."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, get_args

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.large_sample import Imbalance, Variance
from rerand.stats.inference.result import RandomizationResult
from rerand.stats.inference.statistics.linear import Linear
from rerand.stats.inference.trial_data import null_effect

Json = dict[str, Any]


@dataclass(frozen=True)
class Intervals:
    """Iterating computes them one at a time, so a caller who needs only the first pays for one."""

    design: Design
    spec: AnalysisSpec
    test: RandomizationResult

    @property
    def outcome(self) -> Outcome:
        return self.design.outcome(self.spec.outcome)

    @property
    def level(self) -> float:
        return self.spec.level or self.design.analysis.level

    @cached_property
    def effects(self) -> dict[str, EffectEstimate]:
        design = self.design
        favours_no_direction = design.is_mahalanobis and not design.balance.strata
        spherical = favours_no_direction and not design.unbalanced and self.test.missing == 0
        binary = self.outcome.type == "binary" and not design.clusters
        return self.test.effects(Imbalance(self.test.sample, spherical), binary=binary)

    @property
    def main_effect(self) -> EffectEstimate:
        """The effect that a margin refers to."""
        return next(iter(self.effects.values()))

    def r2(self, covariates: Floats) -> float:
        """The share of the unadjusted estimate's variance that these covariates explain.

        They have a row for each of the trial's subjects, and need not be those of the test.
        """
        sample = self.test.sample
        analysed = covariates[sample.has_outcome]
        tested = sample.covariates
        if tested is not None and np.array_equal(analysed, tested, equal_nan=True):
            return self.main_effect.error.r2()
        effects = self.test.effects(Imbalance(replace(sample, covariates=analysed)))
        return next(iter(effects.values())).error.r2()

    def __iter__(self) -> Iterator[Json]:
        if not self._is_adjusted:
            yield from self._unadjusted_or_lin()
        elif self.outcome.type == "continuous" or self.design.clusters:
            yield self._inverted()
        else:
            yield from self._scored()

    @property
    def estimate(self) -> float:
        """The analysis's estimate, without the cost of an interval.

        It is the test's own, unless a cell is empty or an adjusted risk is outside 0 to 1.
        """
        has_risks = self.outcome.type == "binary" and not self.design.clusters
        if has_risks and self._is_adjusted:
            return self.test.scored_effects["risk-difference"].estimate
        return self.test.estimate

    @property
    def _is_adjusted(self) -> bool:
        """Whether every interval is of the adjusted effect, and agrees with the p-value."""
        is_lin_on_risks = self.spec.statistic == "adjusted" and self.outcome.type == "binary"
        if is_lin_on_risks:
            return self.design.defaults.lin_adjusts_intervals
        return self.test.adjusts_intervals

    def _inverted(self) -> Json:
        test = self.test
        low, high = test.confidence_interval(self.level)
        return _entry(test.measure.effect, "inversion", test.estimate, low, high)

    def _scored(self) -> Iterator[Json]:
        test = self.test
        method = "adjusted-score"
        if self.spec.statistic == "cox":
            method = "conditional-score"
        elif self.outcome.type == "binary" and test.sample.has_empty_cell:
            method = "sparse-score"
        for name, effect in test.scored_effects.items():
            low, high = effect.interval(self.level, test.alternative, test.exact_test)
            yield _entry(name, method, effect.estimate, low, high)

    def _unadjusted_or_lin(self) -> Iterator[Json]:
        test = self.test
        if self.outcome.type == "continuous":
            yield self._inverted()

        is_adjusted = self.spec.statistic == "adjusted"
        if is_adjusted and isinstance(test.measure, Linear) and not self.main_effect.sparse:
            adjusted = self.main_effect.adjusted(test.estimate, test.measure.standard_error)
            yield self._large_sample(adjusted, "adjusted-difference", "hc2", "neyman")

        for name, effect in self.effects.items():
            if effect.sparse:
                yield self._large_sample(effect, name, "sparse", "neyman")
            else:
                for variance in get_args(Variance):
                    yield self._large_sample(effect, name, variance, variance)

    def first(self) -> Json:
        return next(iter(self))

    def non_inferiority(self, first: Json) -> Json:
        """Whether the first interval excludes the effect at the margin."""
        null = null_effect(self.outcome, self.spec)
        if self.outcome.type == "continuous":
            # The test is of the margin. It also decides where the margin is an end of the interval.
            return {"null": null, "shown": rejects(self.test.pvalue, self.level)}
        low, high = first["interval"]
        return {"null": null, "shown": bool(null < low or high < null)}

    def _large_sample(
        self, effect: EffectEstimate, name: str, method: str, variance: Variance
    ) -> Json:
        low, high = effect.interval(self.level, self.test.alternative, variance)
        if effect.risks_and_sizes:
            low = max(-1.0, low)
            high = min(1.0, high)
        return _entry(name, method, effect.estimate, low, high)


def _entry(effect: str, method: str, estimate: float, low: float, high: float) -> Json:
    return {"effect": effect, "method": method, "estimate": estimate, "interval": [low, high]}
