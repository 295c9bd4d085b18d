"""The marginal risk difference, risk ratio and odds ratio of a contrast.

A contrast has two sides: the arms of negative weight, and those of positive weight. Each side's
risk is the weighted mean of its arms'. The two are then compared as two arms are. Every array of
two here is of the negative side and then the positive.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logit

from rerand.stats.arrays import Floats
from rerand.stats.inference.adjusted_effects import effects_of_risks, possible_risks, spread_left
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.risks import unbiased_variance
from rerand.stats.inference.scores import ExactTest, ScoredEffect, UntestedEffect


class ObservedRisks:
    """The real trial's table of arm by outcome, as one contrast sees it."""

    def __init__(self, sample: ArmSample, weights: Floats) -> None:
        self.arms = np.flatnonzero(weights)
        self.weights = weights[self.arms]
        self.is_own = weights[sample.arms] != 0
        self.sizes = sample.arm_sizes[self.arms].astype(np.float64)
        self.risks = sample.arm_means(sample.y)[self.arms]

        self.side_total = float(self.weights.clip(0).sum())
        """It is 1 if the contrast compares two means, and more for an interaction."""
        self.sides: Floats = np.stack([-self.weights, self.weights]).clip(0) / self.side_total
        self.side_sizes: Floats = 1 / (self.sides**2 @ (1 / self.sizes))
        """The sizes of two arms whose risks would be known as well."""
        self.side_risks: Floats = (self.sides @ self.risks).round(14)

    @property
    def has_empty_cell(self) -> bool:
        """Whether a side has no events, or nothing else."""
        return not ((self.side_risks > 0) & (self.side_risks < 1)).all()

    def apart_by(self, contrast: float) -> Floats:
        """The risks of the two sides that keep their overall risk, and give this contrast."""
        shares = self.side_sizes / self.side_sizes.sum()
        difference = contrast / self.side_total
        risks: Floats = shares @ self.side_risks + difference * np.array([-shares[1], shares[0]])
        return risks

    def checked(self, statistic: float) -> float:
        """With an empty cell, a statistic that the observed risks contradict counts as 0.

        It would come only from the covariates' slopes, which the other arms' events give.
        """
        negative, positive = self.side_risks
        if self.has_empty_cell and np.sign(statistic) != np.sign(positive - negative):
            return 0.0
        return statistic

    @property
    def variance(self) -> float:
        """Neyman's, of the observed contrast."""
        by_arm = self.risks * (1 - self.risks) / np.maximum(1, self.sizes - 1)
        return float(self.weights**2 @ by_arm)


@dataclass(frozen=True)
class RiskMeasure:
    """A contrast's statistic on a binary outcome, with the risks that the statistic estimates."""

    observed: ObservedRisks
    at_no_effect: Floats
    """The statistic in the real trial and then in each run."""
    adjusted_risks: Floats
    """Of the two sides."""
    adjusts: bool
    variance_left: float = 1.0
    """The share of the observed contrast's variance that the statistic's model leaves."""
    expected_spread: float = 1.0
    unit: float = 1.0

    effect = "risk-difference"

    @property
    def method(self) -> str:
        if self.observed.has_empty_cell:
            return "sparse-score"
        return "adjusted-score" if self.adjusts else "score"

    @property
    def estimate(self) -> float:
        negative, positive = self._side_risks
        return float(positive - negative) * self.observed.side_total

    def values(self, effects: Floats) -> Floats:
        """One column, for no effect. A difference in risks cannot be taken off 0 or 1."""
        return self.at_no_effect[:, None]

    def scored_effects(self, test: ExactTest) -> dict[str, ScoredEffect]:
        observed = self.observed
        spread = self._spread(test)
        effects = effects_of_risks(self._side_risks, observed.side_sizes, spread)
        if math.isclose(observed.side_total, 1):
            return effects
        difference = _multiplied(effects["risk-difference"], observed.side_total)
        return {"risk-difference": difference, **_ratios_of_ratios(observed)}

    @cached_property
    def _side_risks(self) -> Floats:
        """With an empty cell, they are the observed ones."""
        observed = self.observed
        if observed.has_empty_cell:
            return observed.side_risks
        return possible_risks(self.adjusted_risks, observed.side_sizes)

    def _spread(self, test: ExactTest) -> float:
        observed = self.observed
        if observed.has_empty_cell:
            return 1.0

        # A side whose arms' risks differ varies less than one arm with their mean risk would.
        as_two_arms = unbiased_variance(observed.side_risks, observed.side_sizes)
        by_arms = observed.variance / observed.side_total**2 / as_two_arms
        return spread_left(self.variance_left * by_arms, test)


def _ratios_of_ratios(observed: ObservedRisks) -> dict[str, ScoredEffect]:
    """For an interaction: the exponential of the contrast of observed log risks, or log odds."""
    sizes = observed.sizes
    risks = observed.risks
    if not ((risks > 0) & (risks < 1)).all():
        # Each cell of the table gains a half (Haldane and Anscombe).
        risks = (risks * sizes + 0.5) / (sizes + 1)
        sizes = sizes + 1
    log_risk_variances = (1 - risks) / (sizes * risks)
    log_odds_variances = 1 / (sizes * risks * (1 - risks))
    return {
        "risk-ratio": _wald(observed.weights, np.log(risks), log_risk_variances),
        "odds-ratio": _wald(observed.weights, logit(risks), log_odds_variances),
    }


def _multiplied(difference: ScoredEffect, factor: float) -> ScoredEffect:
    def score(effect: float) -> float:
        return difference.score(effect / factor)

    known = difference.estimate * factor
    return replace(difference, score=score, known=known, largest_difference=factor)


def _wald(weights: Floats, logarithms: Floats, variances: Floats) -> UntestedEffect:
    centre = float(weights @ logarithms)
    error = math.sqrt(weights**2 @ variances)
    return UntestedEffect(lambda effect: (centre - effect) / error, is_ratio=True, known=centre)
