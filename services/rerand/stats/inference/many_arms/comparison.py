"""One outcome and one statistic, from which any number of tests follow."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative, Statistic
from rerand.stats.design.statistics import STATISTICS, statistics_for, weights_refusal
from rerand.stats.inference.many_arms.protocol import ArmModel, FitsEachArm
from rerand.stats.inference.many_arms.results import AlikeResult, ContrastResult
from rerand.stats.inference.many_arms.sample import ArmSample, checked_arm_sample
from rerand.stats.inference.many_arms.statistics import MODELS, arm_model
from rerand.stats.inference.measure import Measure, pvalue_for, tails
from rerand.stats.inference.result import check_choice
from rerand.stats.replay.reference import Reference


@dataclass(frozen=True)
class ArmComparison:
    statistic: Statistic
    sample: ArmSample
    model: ArmModel

    def alike(self) -> AlikeResult:
        """The exact test that no subject's outcome depends on their arm."""
        measure = self.model.alike()
        greater, _ = tails(measure.values, measure.unit)
        return AlikeResult(
            statistic=float(measure.values[0]),
            pvalue=float(greater),
            null_distribution=measure.values[1:],
            alternative="greater",
            exact=True,
            sample=self.sample,
            measure=measure,
            against_last=self._against_last,
        )

    def can_test(self, weights: ArrayLike) -> bool:
        """Whether every arm of this contrast has enough outcomes in the real trial."""
        return self._refusal(self._checked(weights)) is None

    def contrast(
        self, weights: ArrayLike, null: float = 0.0, alternative: Alternative = "two-sided"
    ) -> ContrastResult:
        (result,) = self.contrasts([weights], null, alternative)
        return result

    def contrasts(
        self,
        contrasts: Sequence[ArrayLike],
        null: float = 0.0,
        alternative: Alternative = "two-sided",
    ) -> list[ContrastResult]:
        """Test that each contrast is `null`. They share the pass over the reference set."""
        check_choice("alternative", alternative, get_args(Alternative))
        if not math.isfinite(null):
            raise ValueError("null must be a finite number")
        if null and self.statistic not in statistics_for("continuous"):
            raise ValueError(f"null must be 0 for the {self.statistic} statistic")
        checked = [self._checked(weights) for weights in contrasts]
        for weights in checked:
            if refusal := self._refusal(weights):
                raise ValueError(refusal)
        if not checked:
            return []

        measures = self.model.contrasts(checked)
        return [
            self._result(weights, measure, float(null), alternative)
            for weights, measure in zip(checked, measures, strict=True)
        ]

    def pair_weights(self, first: int, second: int) -> Floats:
        """The contrast of the first of these arms against the second."""
        weights = np.zeros(self.sample.arm_count)
        weights[first] = 1
        weights[second] = -1
        return weights

    def _result(
        self, weights: Floats, measure: Measure, null: float, alternative: Alternative
    ) -> ContrastResult:
        values = measure.values(np.array([null]))[:, 0]
        greater, less = tails(values, measure.unit)
        return ContrastResult(
            statistic=float(values[0]),
            pvalue=float(pvalue_for(alternative, greater, less)),
            null_distribution=values[1:],
            alternative=alternative,
            exact=self.sample.arm_count == 2,
            sample=self.sample,
            weights=tuple(weights.tolist()),
            null=null,
            measure=measure,
        )

    def _against_last(self) -> Floats:
        sample = self.sample
        last = sample.arm_count - 1
        arms = [arm for arm in range(last) if self.can_test(self.pair_weights(arm, last))]

        # An estimate needs only the real trial.
        one_run = replace(sample, reference=sample.reference.part(slice(0, 1)))
        comparison = ArmComparison(self.statistic, one_run, arm_model(self.statistic, one_run))
        results = comparison.contrasts([self.pair_weights(arm, last) for arm in arms])
        estimates = np.full(last, np.nan)
        estimates[arms] = [result.estimate for result in results]
        return estimates

    def _checked(self, given: ArrayLike) -> Floats:
        arm_count = self.sample.arm_count
        try:
            weights = np.asarray(given, dtype=np.float64)
        except (TypeError, ValueError):
            raise ValueError("contrast must hold numbers") from None
        if weights.shape != (arm_count,) or not np.isfinite(weights).all():
            raise ValueError(f"contrast must have a finite weight for each of the {arm_count} arms")
        size = np.abs(weights).sum()
        if not size or abs(weights.sum()) > 1e-9 * size:
            raise ValueError("The weights of contrast must add up to 0, and not all be 0")
        return weights

    def _refusal(self, weights: Floats) -> str | None:
        needed = self.model.fewest_outcomes if isinstance(self.model, FitsEachArm) else 1
        for arm in np.flatnonzero(weights):
            size = self.sample.arm_sizes[arm]
            if not size:
                return f"Arm {arm} has no outcome, so it cannot be compared"
            if size < needed:
                return (
                    f"The {self.statistic} statistic needs {needed} outcomes in each arm that it "
                    f"compares, but arm {arm} has {size}. Use the shrunk-ancova statistic"
                )
        return None


def fit_arms(
    y: ArrayLike,
    arms: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic,
    **columns: Any,
) -> ArmComparison:
    """Check the data and fit the real trial. `columns` are those of `checked_arm_sample`."""
    check_choice("statistic", statistic, tuple(MODELS))
    if columns.get("events") is not None and statistic not in statistics_for("time-to-event"):
        raise ValueError("Only the log-rank, adjusted-log-rank and cox statistics take events")
    if columns.get("weights") is not None and not STATISTICS[statistic].takes_weights:
        raise ValueError(weights_refusal())
    sample = checked_arm_sample(y, arms, reference, **columns)
    return ArmComparison(statistic, sample, arm_model(statistic, sample))


def check_arms(
    y: ArrayLike, arms: ArrayLike, arm_count: int, *, statistic: Statistic, **columns: Any
) -> ArmComparison:
    """Raise the ValueError that `fit_arms` would, without needing the reference set.

    What it answers has the real trial as its only run, and serves for `can_test`.
    """
    only_run = np.asarray(arms)[None]
    return fit_arms(y, arms, only_run, statistic=statistic, arm_count=arm_count, **columns)
