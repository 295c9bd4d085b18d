"""What each statistic compares between the arms, and how it takes their effects off."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.stats import rankdata

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk import logistic, survival
from rerand.stats.planning.forecasting.bulk.many_arms.estimators import (
    EffectEstimator,
    common_slopes,
    own_slopes,
    shrunk_slopes,
)
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ManyArmTrials
from rerand.stats.planning.forecasting.bulk.shrinking import Shrinkages
from rerand.stats.planning.forecasting.bulk.trials import Baseline


@dataclass(frozen=True)
class Scores:
    """A score for each subject in each trial, with the strata and the covariates taken out."""

    trials: ManyArmTrials
    values: Floats
    """(trials, subjects)"""
    estimator: EffectEstimator
    residuals: Callable[[Floats], Floats]
    """What takes the strata and the covariates out of a row for each trial."""
    freedom: int
    """The degrees of freedom that it leaves."""
    per_effect: Floats
    """How far an effect of 1 moves the scores, as a column with a row for each trial."""
    fewest_in_arm: int = 1
    pools_variance: bool = True
    """Whether the arms of a contrast are taken to vary alike."""

    @cached_property
    def can_test(self) -> NDArray[np.bool_]:
        """A column with a row for each trial."""
        has_enough = self.trials.sizes.min(axis=1, keepdims=True) >= self.fewest_in_arm
        can_test: NDArray[np.bool_] = has_enough & (self.freedom >= self.trials.arm_count)
        return can_test

    def under_null(self, contrast: Floats, null: float) -> Floats:
        """The scores less the arms' effects, as estimated with this contrast at its null."""
        return self.values - self.residuals(self._effects_under_null(contrast, null))

    @cached_property
    def within_arms(self) -> Floats:
        """The scores less every arm's estimated effect."""
        own_arms = self.trials.arms[: len(self.values)]
        return self.values - self.residuals(np.take_along_axis(self._effects, own_arms, axis=1))

    def _effects_under_null(self, contrast: Floats, null: float) -> Floats:
        """(trials, subjects). The contrast is moved as `inference.many_arms.null_outcomes` does."""
        per_subject = contrast / np.maximum(self.trials.sizes, 1)
        change = per_subject / (per_subject @ contrast)[:, None]
        excess = (self._effects @ contrast)[:, None] - null * self.per_effect
        own_arms = self.trials.arms[: len(self.values)]
        return np.take_along_axis(self._effects - change * excess, own_arms, axis=1)

    @cached_property
    def _effects(self) -> Floats:
        """(trials, arms): each arm's estimate against the last."""
        own_weights = self.estimator.weights[: len(self.values)]
        against_last = np.einsum("tjn,tn->tj", own_weights, self.values)
        return np.pad(against_last, ((0, 0), (0, 1)))


@dataclass(frozen=True)
class _Ranks(Scores):
    """The effects come off the outcomes, which are then ranked again."""

    outcomes: Scores | None = None

    def under_null(self, contrast: Floats, null: float) -> Floats:
        assert self.outcomes is not None
        return self.residuals(rankdata(self.outcomes.under_null(contrast, null), axis=1))


def _difference(trials: ManyArmTrials) -> Scores:
    return _of_outcomes(trials, trials.baseline.only(None))


def _studentized(trials: ManyArmTrials) -> Scores:
    baseline = trials.baseline
    scores = _of_outcomes(trials, baseline.only(baseline.strata))
    return replace(scores, pools_variance=False, fewest_in_arm=2)


def _rank(trials: ManyArmTrials) -> Scores:
    outcomes = _difference(trials)
    ranks = outcomes.residuals(rankdata(trials.y, axis=1))
    return _Ranks(**vars(replace(outcomes, values=ranks)), outcomes=outcomes)


def _ancova(trials: ManyArmTrials) -> Scores:
    return _of_outcomes(trials, trials.baseline)


def _adjusted(trials: ManyArmTrials) -> Scores:
    """The estimates are Lin's. Their variances come from the residuals of common slopes."""
    baseline = Baseline(trials.baseline.covariates)
    return replace(
        _of_outcomes(trials, baseline),
        estimator=own_slopes(trials.in_arms, baseline),
        pools_variance=False,
        fewest_in_arm=baseline.rank + 2,
    )


def _shrunk_ancova(trials: ManyArmTrials) -> Scores:
    y, per_effect = _scaled(trials)
    shrinkages = Shrinkages(trials.baseline, y)
    return _shrunk(trials, shrinkages.residuals(), shrinkages, per_effect)


def _logistic(trials: ManyArmTrials) -> Scores:
    if trials.nulls.any():  # A margin is of a difference in risks.
        return _shrunk_ancova(trials)
    shrinkages = Shrinkages(trials.baseline, trials.y)
    residuals = logistic.excess_events(trials.y, trials.baseline, shrinkages)
    return _shrunk(trials, residuals, shrinkages, per_effect=np.ones((len(residuals), 1)))


def _log_rank(trials: ManyArmTrials) -> Scores:
    return _of_times(trials, trials.baseline.only(None))


def _adjusted_log_rank(trials: ManyArmTrials) -> Scores:
    """It fits one set of slopes for all arms, which the real one approaches in a large trial."""
    scores = _of_times(trials, trials.baseline)
    return replace(scores, fewest_in_arm=trials.baseline.rank + 2)


def _cox(trials: ManyArmTrials) -> Scores:
    timelines = survival.Timelines(trials.y, trials.events, trials.baseline)
    shrinkages = Shrinkages(trials.baseline, timelines.log_rank_scores())
    return _shrunk(trials, timelines.cox_scores(shrinkages), shrinkages, _per_log_ratio(trials))


SCORES: dict[str, Callable[[ManyArmTrials], Scores]] = {
    "difference": _difference,
    "studentized": _studentized,
    "rank": _rank,
    "ancova": _ancova,
    "shrunk-ancova": _shrunk_ancova,
    "adjusted": _adjusted,
    "logistic": _logistic,
    "log-rank": _log_rank,
    "adjusted-log-rank": _adjusted_log_rank,
    "cox": _cox,
}


def _of_outcomes(trials: ManyArmTrials, baseline: Baseline) -> Scores:
    y, per_effect = _scaled(trials)
    return _unshrunk(trials, y, baseline, per_effect)


def _of_times(trials: ManyArmTrials, baseline: Baseline) -> Scores:
    excess = survival.Timelines(trials.y, trials.events, baseline).log_rank_scores()
    return _unshrunk(trials, excess, baseline, _per_log_ratio(trials))


def _unshrunk(trials: ManyArmTrials, y: Floats, baseline: Baseline, per_effect: Floats) -> Scores:
    estimator = common_slopes(trials.in_arms, baseline)
    freedom = baseline.centred_freedom - baseline.rank
    return Scores(trials, baseline.residuals(y), estimator, baseline.residuals, freedom, per_effect)


def _shrunk(
    trials: ManyArmTrials, residuals: Floats, shrinkages: Shrinkages, per_effect: Floats
) -> Scores:
    """Each trial's residuals have its own shrinkage. The arms are weighed by the trials' mean."""
    baseline = trials.baseline
    estimator = shrunk_slopes(trials.in_arms, baseline, shrinkages.mean_fitted_shares)
    freedom = baseline.centred_freedom
    return Scores(trials, residuals, estimator, shrinkages.residuals_of, freedom, per_effect)


def _scaled(trials: ManyArmTrials) -> tuple[Floats, Floats]:
    """The outcomes and an effect of 1, in each trial's own SDs, so that units do not matter."""
    spreads = trials.y.std(axis=1, keepdims=True)
    units = np.where(spreads > 0, spreads, 1)
    return (trials.y - trials.y[:, :1]) / units, 1 / units


def _per_log_ratio(trials: ManyArmTrials) -> Floats:
    """To first order, a log hazard ratio moves a subject's excess events by their expected ones."""
    assert trials.events is not None
    mean_events: Floats = trials.events.mean(axis=1, keepdims=True)
    return mean_events
