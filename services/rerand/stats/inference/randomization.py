"""The randomization test."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative, Statistic
from rerand.stats.inference import means
from rerand.stats.inference.adjusted import adjusted
from rerand.stats.inference.effects import Effect, effects_of
from rerand.stats.inference.inversion import Interval, invert
from rerand.stats.inference.large_sample import Imbalance, Variance
from rerand.stats.inference.measure import Measure, tails
from rerand.stats.inference.ranks import Ranks
from rerand.stats.inference.sample import Sample, checked_sample
from rerand.stats.inference.survival import LogRank
from rerand.stats.replay.reference import Reference

_MEASURES: dict[str, Callable[[Sample], Measure]] = {
    "studentized": means.studentized,
    "difference": means.difference,
    "adjusted": adjusted,
    "rank": Ranks,
    "log-rank": LogRank,
}


@dataclass(frozen=True)
class RandomizationResult:
    statistic: float
    pvalue: float
    null_distribution: Floats
    """The statistic in each run of the reference set."""
    alternative: Alternative
    null: float
    """The effect that was tested."""
    sample: Sample = field(repr=False)
    measure: Measure = field(repr=False)

    @cached_property
    def estimate(self) -> float:
        """The difference in means that the statistic uses, the Hodges–Lehmann shift for `rank`,
        or the hazard ratio for `log-rank`. Always the first arm against the second.
        """
        return self.measure.estimate

    @property
    def missing(self) -> int:
        """Subjects left out, from every run alike, because their outcome is missing."""
        return int((~self.sample.kept).sum())

    @property
    def monte_carlo_error(self) -> float:
        """The standard error of the p-value, from the finite number of runs."""
        sides = 2 if self.alternative == "two-sided" else 1
        tail = self.pvalue / sides
        return sides * math.sqrt(tail * (1 - tail) / len(self.null_distribution))

    @cached_property
    def weighted_estimate(self) -> float:
        """The difference in means, weighting each subject by 1 over their chance of their arm."""
        sample, runs = self.sample, len(self.null_distribution)
        first = (sample.reference.chances()[sample.kept] * runs + sample.real) / (runs + 1)
        weights = 1 / np.where(sample.real, first, 1 - first)
        weights = weights if sample.weights is None else weights * sample.weights
        one, other = (np.average(sample.y, weights=weights * (sample.real == a)) for a in (1, 0))
        return float(one - other)

    def confidence_interval(self, confidence_level: float = 0.95) -> Interval:
        """The additive effects that this test does not reject. One-sided, if the test is.

        For `log-rank` it is the large-sample interval for the hazard ratio.
        """
        if isinstance(self.measure, LogRank):
            return self.large_sample_interval(confidence_level)
        return invert(self.measure, self.null, self.sample.unit, confidence_level, self.alternative)

    def large_sample_interval(
        self,
        confidence_level: float = 0.95,
        *,
        variance: Variance = "neyman",
        effect: str | None = None,
    ) -> Interval:
        """Branson's interval (5), with the balance that the reference set gives the covariates.

        `effect` can be `risk-ratio` or `odds-ratio` for a 0/1 outcome.
        """
        _check_choice("variance", variance, get_args(Variance))
        effects = self.effects(Imbalance(self.sample, spherical=False))
        _check_choice("effect", effect or next(iter(effects)), tuple(effects))
        chosen = effects[effect or next(iter(effects))]
        return chosen.interval(confidence_level, self.alternative, variance)

    def effects(self, imbalance: Imbalance, *, binary: bool | None = None) -> dict[str, Effect]:
        binary = bool(np.isin(self.sample.y, (0, 1)).all()) if binary is None else binary
        return effects_of(self.measure, imbalance, binary=binary)


def randomization_test(
    y: ArrayLike,
    assignment: ArrayLike,
    reference: ArrayLike | Reference,
    *,
    statistic: Statistic = "studentized",
    alternative: Alternative = "two-sided",
    null: float = 0.0,
    covariates: ArrayLike | None = None,
    events: ArrayLike | None = None,
    strata: ArrayLike | None = None,
    pairs: ArrayLike | None = None,
    weights: ArrayLike | None = None,
) -> RandomizationResult:
    """Test "no effect in anyone" against runs of the very procedure that allocated the trial.

    p = (1 + #{runs at least as extreme}) / (1 + B). Ties count as extreme, and the two-sided
    value is twice the smaller tail, at most 1. docs/analysis.md defines each statistic.

    Args:
        y: One outcome for each subject: a number, 0/1, or a time. NaN or None where missing.
        assignment: The real trial: 1 for the first arm, 0 for the second.
        reference: B other runs, one to a row, such as `simulate(...).assignments[1:]`.
        statistic: `studentized`, `difference`, `adjusted`, `rank` or `log-rank`.
        alternative: `greater` means larger outcomes, or a higher hazard, in the first arm.
        null: The additive effect to test in place of 0, as for non-inferiority.
        covariates: A row for each subject. `adjusted` and the large-sample intervals use them.
        events: For `log-rank`: 1 for an event, 0 if censored.
        strata: Each subject's stratum, within which `studentized` then compares.
        pairs: A label that each subject shares with their partner, such as `Runs.groups`.
            `studentized` is then the paired t.
        weights: How much each counts in `studentized` and `difference`, as clusters may.

    Raises:
        ValueError: If the shapes disagree, an arm of the real trial has no outcome, or the
            statistic lacks what it needs.
    """
    _check_choice("statistic", statistic, get_args(Statistic))
    _check_choice("alternative", alternative, get_args(Alternative))
    if not math.isfinite(null) or (null and statistic == "log-rank"):
        raise ValueError("null must be a finite number, and 0 for the log-rank statistic")
    if events is not None and statistic != "log-rank":
        raise ValueError("Only the log-rank statistic takes events")
    if weights is not None and statistic not in ("studentized", "difference"):
        raise ValueError("Only the studentized and difference statistics take weights")
    sample = checked_sample(
        y,
        assignment,
        reference,
        covariates=covariates,
        events=events,
        strata=strata,
        pairs=pairs,
        weights=weights,
    )
    measure = _MEASURES[statistic](sample)
    values = measure.values(np.array([float(null)]))[:, 0]
    greater, less = map(float, tails(values, measure.unit))
    pvalue = {"greater": greater, "less": less}.get(alternative, min(1.0, 2 * min(greater, less)))
    return RandomizationResult(
        float(values[0]), pvalue, values[1:], alternative, null, sample, measure
    )


def _check_choice(name: str, value: str, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise ValueError(f"{name} {value!r} is not supported. Choose from: {', '.join(choices)}")
