"""What the statistics for a time to event share, when they test a contrast of log hazards.

In Cox's model, each arm outside the contrast gets a baseline hazard of its own, as a stratum does.
That takes its effect off whatever its form, and leaves the real trial's statistic to the contrast's
own arms. Among those, the hazards are proportional, with ratios that are fitted under the null.

The log-rank statistics are replayed on `aligned_times` instead. They use only the subjects whom a
run puts in the contrast's arms, and strata would leave too few of those in each risk set.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy.linalg import null_space

from rerand.stats.arrays import Floats
from rerand.stats.inference import adjusted_effects
from rerand.stats.inference.cox_model import CoxFit, CoxModel
from rerand.stats.inference.event_times import EfronSteps, EventTimes
from rerand.stats.inference.many_arms.events.aligned_times import aligned
from rerand.stats.inference.many_arms.events.own_balance import NullResiduals, widenings
from rerand.stats.inference.many_arms.protocol import AlikeMeasure
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.measure import Measure
from rerand.stats.inference.scores import ExactTest, ScoredEffect

_ARM_PENALTY = 1e-6
"""Too small to matter, unless an arm's log hazard ratio would be infinite."""


class ContrastHazards:
    """The arms of one contrast, and the risk sets in which it is tested."""

    def __init__(self, sample: ArmSample, weights: Floats) -> None:
        self._sample = sample
        self.arms = np.flatnonzero(weights)
        self.weights = weights[self.arms]
        self.is_own = weights[sample.arms] != 0
        self.real = self.members(sample.real)

        baselines = np.where(self.is_own, sample.arm_count, sample.arms).astype(np.int64)
        if sample.strata is not None:
            baselines += sample.strata * (sample.arm_count + 1)
        _, strata = np.unique(baselines, return_inverse=True)
        self.times = EventTimes(replace(sample, strata=strata), stratified=True)
        self._steps = EfronSteps(self.times)

        # These are the differences between its arms that the contrast says nothing of.
        fixed = np.stack([self.weights, np.ones(len(self.arms))])
        self._free_columns = self.real[0].T @ null_space(fixed)

    @cached_property
    def aligned_times(self) -> EventTimes:
        return EventTimes(aligned(self._sample, self.is_own), stratified=True)

    def aligned_residuals(self, hazards: Floats) -> Floats:
        """Each subject's observed less expected events, if they have these relative hazards."""
        times = self.aligned_times
        baseline = times.event_counts / times.at_risk_sums(hazards)
        residuals: Floats = times.events - hazards * times.up_to_own_time(baseline)
        return residuals

    def members(self, in_arms: Floats) -> Floats:
        """From all the arms of some runs to those of the contrast."""
        return in_arms.take(self.arms, axis=1)

    def fit(self, log_ratio: float, x: Floats, penalties: Floats) -> CoxFit:
        """Cox's model on these covariates, with the likeliest arms' effects of this contrast."""
        events = self.times.events
        least_effects = log_ratio * self.weights / (self.weights @ self.weights)
        offsets = least_effects @ self.real[0]

        free_count = self._free_columns.shape[1]
        all_columns = np.hstack([self._free_columns, x])
        all_penalties = np.append(np.full(free_count, _ARM_PENALTY), penalties)
        fitted = CoxModel(events, self._steps, all_columns, all_penalties).fit(offsets)
        free_effects, slopes = np.split(fitted.slopes, [free_count])

        # The arms' effects are from here on part of the outcomes, and no run fits them again.
        offsets += self._free_columns @ free_effects
        return CoxFit(CoxModel(events, self._steps, x, penalties), offsets, slopes)

    def fit_arms_alone(self, log_ratio: float) -> CoxFit:
        no_columns = np.zeros((len(self.is_own), 0))
        return self.fit(log_ratio, no_columns, np.zeros(0))

    @property
    def unbounded_estimate(self) -> float | None:
        """The log hazard ratio if an arm has no events: infinite, or NaN if each side has one."""
        without_events = self.weights[self.real[0] @ self.times.events == 0]
        if not len(without_events):
            return None
        if (without_events > 0).all():
            return -math.inf
        if (without_events < 0).all():
            return math.inf
        return math.nan


class HazardTest(Protocol):
    """One contrast's statistic, if it had some log hazard ratio."""

    @property
    def residuals(self) -> Floats:
        """Each subject's observed less expected events, less what the statistic adjusts for."""

    def values(self, members: Floats) -> Floats:
        """For each run, from `ContrastHazards.members`."""


class HazardModel(ABC):
    """A statistic for a time to event. `in_arms` is one of `sample.runs()`."""

    method: str
    """The code under which an analysis records its intervals."""
    depth = 2

    def __init__(self, sample: ArmSample) -> None:
        self.sample = sample
        self.times = EventTimes(sample, stratified=True)

    @abstractmethod
    def alike_values(self, in_arms: Floats) -> Floats:
        """For each run, the statistic for all arms."""

    @abstractmethod
    def test_at(self, contrast: ContrastHazards, log_ratio: float) -> HazardTest: ...

    def score(self, contrast: ContrastHazards, log_ratio: float) -> float:
        """In the real trial. The estimate and the interval come from it."""
        return float(self.test_at(contrast, log_ratio).values(contrast.real)[0])

    def alike(self) -> AlikeMeasure:
        slices = [self.alike_values(in_arms) for in_arms in self.sample.runs(self.depth)]
        return AlikeMeasure(np.concatenate(slices))

    def contrasts(self, contrasts: Sequence[Floats]) -> Sequence[Measure]:
        sample = self.sample
        all_hazards = [ContrastHazards(sample, weights) for weights in contrasts]
        tests = [(hazards, self.test_at(hazards, 0.0)) for hazards in all_hazards]
        slices = [
            [test.values(hazards.members(in_arms)) for hazards, test in tests]
            for in_arms in sample.runs(self.depth)
        ]
        values = np.concatenate(slices, axis=1)

        residuals = [NullResiduals(test.residuals, hazards.is_own) for hazards, test in tests]
        values[:, 1:] *= widenings(sample, residuals)[:, None]
        return [
            HazardMeasure(self, hazards, at_no_effect)
            for hazards, at_no_effect in zip(all_hazards, values, strict=True)
        ]


@dataclass(frozen=True)
class HazardMeasure:
    """A contrast's standardized score. Its effect is the exponential of the contrast."""

    model: HazardModel
    contrast: ContrastHazards
    at_no_effect: Floats

    effect = "hazard-ratio"
    unit = 1.0
    expected_spread = 1.0

    @property
    def method(self) -> str:
        return self.model.method

    @property
    def estimate(self) -> float:
        return self._hazard_ratio.estimate

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A hazard ratio cannot be taken off the times."""
        return self.at_no_effect[:, None]

    def scored_effects(self, test: ExactTest) -> dict[str, ScoredEffect]:
        return adjusted_effects.hazard_effects(self._hazard_ratio, test)

    @cached_property
    def _hazard_ratio(self) -> ScoredEffect:
        def score(log_ratio: float) -> float:
            return self.model.score(self.contrast, log_ratio)

        return ScoredEffect(score, is_ratio=True, known=self.contrast.unbounded_estimate)
