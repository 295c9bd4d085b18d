"""A test's intervals as an analysis lists them. The first is the one that decides a margin."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.inference.effects import EffectEstimate
from rerand.stats.inference.inversion import rejects
from rerand.stats.inference.large_sample import Imbalance, Variance
from rerand.stats.inference.randomization import RandomizationResult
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

    def __iter__(self) -> Iterator[Json]:
        test = self.test
        if self.outcome.type == "continuous":
            low, high = test.confidence_interval(self.level)
            yield _entry(test.measure.effect, "inversion", test.estimate, low, high)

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
        return {"null": null, "shown": not low <= null <= high}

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
