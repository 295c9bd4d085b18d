"""The tests of more than two arms, for many trials in many runs at once.

Each statistic is taken as a comparison of some `scores` between the arms, by one of the linear
`estimators`. As in `inference.many_arms`, a contrast is replayed once the arms' other differences
are taken off. These are large-sample forms of the real tests, and benchmarks/comparison.py measures
how near they come. What has no such form goes through the real test, one trial at a time.
"""

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.many_arms import ArmComparison, ContrastResult, fit_arms
from rerand.stats.planning.forecasting.bulk.many_arms.own_balance import RunBalance
from rerand.stats.planning.forecasting.bulk.many_arms.scores import SCORES, Scores
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ArmTables, ManyArmTrials
from rerand.stats.planning.forecasting.bulk.trials import over_root

SPARE_FOR_LIN = 15
"""With fewer outcomes than this in an arm, beyond its slopes, Lin's variance is too noisy."""


def bulk_tables(statistic: str, trials: ManyArmTrials) -> ArmTables:
    """The statistics of each trial in each run. A trial that cannot be tested has only zeros."""
    if trials.y.shape[1] <= trials.arm_count:
        return trials.zeros()
    smallest_arm = trials.sizes.mean(axis=0).min()
    is_weighted = trials.baseline.weights is not None
    if is_weighted or not has_many_arm_form(statistic, smallest_arm, trials.baseline.rank):
        return real_tables(statistic, trials)

    scores = SCORES[statistic](trials)
    if not scores.can_test.any():
        return trials.zeros()
    # What a statistic adjusts for, it cannot gain again from the balance.
    balance = None if STATISTICS[statistic].adjusts else RunBalance(trials)
    hypotheses = zip(trials.weights, trials.nulls, strict=True)
    contrasts = np.array([_contrast_values(scores, balance, *each) for each in hypotheses])
    return ArmTables(_alike_values(scores) * scores.can_test, contrasts * scores.can_test)


def has_many_arm_form(statistic: str, smallest_arm: float, slopes: int) -> bool:
    if statistic == "adjusted":
        return smallest_arm >= slopes + SPARE_FOR_LIN
    return statistic in SCORES


def real_tables(statistic: str, trials: ManyArmTrials) -> ArmTables:
    """The same tables from the real test."""
    tables = trials.zeros()
    baseline = trials.baseline
    for trial, y in enumerate(trials.y):
        try:
            comparison = fit_arms(
                y,
                trials.arms[trial],
                trials.reference,
                statistic=statistic,
                events=None if trials.events is None else trials.events[trial],
                covariates=baseline.covariates,
                strata=baseline.strata,
                weights=baseline.weights,
            )
            alike = comparison.alike()
            results = _real_contrasts(comparison, trials)
        except ValueError:
            continue
        tables.alike[trial] = alike.null_distribution / alike.measure.unit
        for index, result in enumerate(results):
            tables.contrasts[index, trial] = result.null_distribution / result.measure.unit
    return tables


def _real_contrasts(comparison: ArmComparison, trials: ManyArmTrials) -> list[ContrastResult]:
    if not trials.nulls.any():  # Then they can share a pass over the runs.
        return comparison.contrasts(list(trials.weights))
    hypotheses = zip(trials.weights, trials.nulls.tolist(), strict=True)
    return [comparison.contrast(weights, null) for weights, null in hypotheses]


def _alike_values(scores: Scores) -> Floats:
    """The arms' estimated effects, as a sum of squares."""
    independent = scores.estimator.independent_weights.swapaxes(0, 1)
    values: Floats = np.sum([(scores.values @ weights.T) ** 2 for weights in independent], axis=0)
    return values


def _contrast_values(
    scores: Scores, balance: RunBalance | None, contrast: Floats, null: float
) -> Floats:
    """The contrast's estimate, over a standard error that comes from its own arms."""
    trials = scores.trials
    under_null = scores.under_null(contrast, null)
    weights = scores.estimator.standardized_weights(contrast)
    if scores.pools_variance:
        is_member = np.not_equal(contrast, 0).take(trials.arms)
        spread_weights = is_member / np.maximum(1, is_member.sum(axis=1, keepdims=True))
    else:
        spread_weights = weights**2
    values = over_root(under_null @ weights.T, under_null**2 @ spread_weights.T)

    # Taking the effects off lowers the spread of a trial's own arms, but not their contrast.
    own_arms = np.not_equal(contrast, 0)
    own_shares = trials.sizes @ own_arms / trials.y.shape[1]
    taken_off = own_arms.sum() - 1 - own_shares
    kept = 1 - taken_off / np.maximum(own_shares * scores.freedom, taken_off + 1)
    own_runs = np.diag_indices(len(values))
    values[own_runs] *= np.sqrt(kept)
    if balance and not own_arms.all():
        residuals = under_null if trials.are_of_events else scores.within_arms
        values[own_runs] /= balance.widenings(residuals, own_arms)
    return values
