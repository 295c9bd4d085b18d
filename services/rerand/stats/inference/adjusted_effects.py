"""The effects on a binary outcome or a time to event, as an adjusting statistic estimates them.

Their intervals come from `scores`, and agree with the test about no effect.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Protocol

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference import risk_scores
from rerand.stats.inference.measure import AdjustedMeans
from rerand.stats.inference.risks import unbiased_variance
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.scores import ExactTest, ScoredEffect

_LEAST_VARIANCE_LEFT = 0.1
"""Covariates that seem to explain more of a binary outcome than this leaves are overfitted."""


class AdjustsMeans(Protocol):
    @property
    def adjusted_means(self) -> AdjustedMeans: ...


class AdjustsHazards(Protocol):
    @property
    def hazard_ratio(self) -> ScoredEffect: ...


def hazard_effects(hazard_ratio: ScoredEffect, test: ExactTest) -> dict[str, ScoredEffect]:
    return {"hazard-ratio": replace(hazard_ratio, spread=test.spread)}


def risk_effects(
    sample: Sample, adjusted: AdjustedMeans, test: ExactTest
) -> dict[str, ScoredEffect]:
    """The marginal risk difference, risk ratio and odds ratio.

    The adjusted risks are treated as risks that were observed, with the smaller variance that
    adjustment and the design leave. With an empty cell, they are the observed ones.
    """
    sizes = sample.arm_sizes.astype(np.float64)
    risks = sample.arm_means(sample.y)
    spread = 1.0
    if not sample.has_empty_cell:
        variance_left = adjusted.variance / _unadjusted_variance(risks, sizes, adjusted.pooled)
        spread = spread_left(variance_left, test)
        risks = possible_risks(adjusted.means, sizes)
    return effects_of_risks(risks, sizes, spread)


def spread_left(variance_left: float, test: ExactTest) -> float:
    """A score's spread, if adjustment leaves this share of its variance and the design less."""
    return math.sqrt(max(_LEAST_VARIANCE_LEFT, variance_left * test.spread**2))


def effects_of_risks(risks: Floats, sizes: Floats, spread: float) -> dict[str, ScoredEffect]:
    """Each array is of the second arm and then the first."""
    with np.errstate(divide="ignore", invalid="ignore"):
        log_risks = np.log(risks)
        log_odds = log_risks - np.log1p(-risks)
        log_risk_ratio = float(log_risks[1] - log_risks[0])
        log_odds_ratio = float(log_odds[1] - log_odds[0])
    return {
        "risk-difference": ScoredEffect(
            partial(risk_scores.difference_score, risks, sizes),
            is_ratio=False,
            spread=spread,
            known=float(risks[1] - risks[0]),
        ),
        "risk-ratio": ScoredEffect(
            partial(risk_scores.ratio_score, risks, sizes),
            is_ratio=True,
            spread=spread,
            known=log_risk_ratio,
        ),
        "odds-ratio": ScoredEffect(
            partial(risk_scores.odds_ratio_score, risks, sizes),
            is_ratio=True,
            spread=spread,
            known=log_odds_ratio,
        ),
    }


def _unadjusted_variance(risks: Floats, sizes: Floats, pooled: bool) -> float:
    """Of the observed difference, computed in the same way as the adjusted one."""
    if not pooled:
        return unbiased_variance(risks, sizes)
    within_arms = (sizes * risks * (1 - risks)).sum() / (sizes.sum() - 2)
    return float(within_arms * (1 / sizes).sum())


def possible_risks(means: Floats, sizes: Floats) -> Floats:
    """A linear model can give a risk below 0. Each arm has both outcomes, so it is not even 0."""
    least = 0.1 / sizes.sum()
    risks: Floats = np.clip(means, least, 1 - least)
    return risks
