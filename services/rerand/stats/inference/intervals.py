"""A test's intervals as an analysis lists them. The first is the one that decides a margin."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, get_args

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference import RandomizationResult
from rerand.stats.inference.effects import Effect
from rerand.stats.inference.large_sample import Imbalance, Variance
from rerand.stats.inference.measure import Linear
from rerand.stats.inference.trial_data import null_effect

Json = dict[str, Any]


@dataclass(frozen=True)
class Intervals:
    design: Design
    asked: AnalysisSpec
    test: RandomizationResult

    @property
    def level(self) -> float:
        return self.asked.level or self.design.analysis.level

    @cached_property
    def effects(self) -> dict[str, Effect]:
        design, test = self.design, self.test
        plain = design.is_mahalanobis and not design.balance.strata
        imbalance = Imbalance(test.sample, spherical=plain and test.missing == 0)
        binary = design.outcome(self.asked.outcome).type == "binary" and not design.clusters
        return test.effects(imbalance, binary=binary)

    def __iter__(self) -> Iterator[Json]:
        test, sample, statistic = self.test, self.test.sample, self.asked.statistic
        if self.design.outcome(self.asked.outcome).type == "continuous":
            names = {"rank": "shift", "adjusted": "adjusted-difference"}
            if sample.strata is not None or (sample.pairs is not None and sample.weights is None):
                names["studentized"] = "blocked-difference"
            ends = list(test.confidence_interval(self.level))
            name = names.get(str(statistic), "difference")
            yield _entry(name, "inversion", test.estimate, ends)
        first = next(iter(self.effects.values()))
        if statistic == "adjusted" and isinstance(test.measure, Linear) and not first.sparse:
            adjusted = first.adjusted(test.estimate, test.measure.standard_error)
            yield self._of(adjusted, "adjusted-difference", "hc2", "neyman")
        for name, effect in self.effects.items():
            for kind in get_args(Variance)[: 1 if effect.sparse else 2]:
                yield self._of(effect, name, "sparse" if effect.sparse else kind, kind)

    def non_inferiority(self, first: Json | None = None) -> Json:
        null = null_effect(self.design.outcome(self.asked.outcome), self.asked)
        low, high = (first or next(iter(self)))["interval"]
        return {"null": null, "shown": not low <= null <= high}

    def _of(self, effect: Effect, name: str, method: str, variance: Variance) -> Json:
        low, high = effect.interval(self.level, self.test.alternative, variance)
        ends = [max(-1.0, low), min(1.0, high)] if effect.table else [low, high]
        return _entry(name, method, effect.estimate, ends)


def _entry(effect: str, method: str, estimate: float, ends: list[float]) -> Json:
    return {"effect": effect, "method": method, "estimate": estimate, "interval": ends}
