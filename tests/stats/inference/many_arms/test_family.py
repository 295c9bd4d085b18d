"""Several contrasts on one reference set: the step-down, and simultaneous intervals."""

import numpy as np
import pytest
from scipy import stats

from benchmarks import many_arm_levels as levels
from benchmarks.many_arm_levels import Scenario
from rerand.stats import compare_arms, step_down
from rerand.stats.inference.many_arms import fit_arms, simultaneous_level


def shuffled(arms, runs):
    return np.random.default_rng(0).permuted(np.tile(arms.astype(np.int8), (runs, 1)), axis=1)


@pytest.mark.long
def test_a_large_trial_gets_dunnetts_answers():
    """From multcomp: `summary(glht(...), test = adjusted("free"))`, and `confint`."""
    index = np.arange(600)
    arms = index % 4
    x = np.sin(index)
    noise = stats.norm.ppf(((index * index * 31 + index * 7) % 601 + 0.5) / 601)

    # With equal spreads, each contrast's own standard error is the pooled one.
    spreads = np.array([noise[arms == arm].std(ddof=1) for arm in range(4)])
    y = x + noise / spreads[arms] + np.array([0.5, 0.2, 0.4, 0])[arms]
    comparison = fit_arms(y, arms, shuffled(arms, 19_999), statistic="ancova", covariates=x)
    results = comparison.contrasts([comparison.pair_weights(arm, 3) for arm in range(3)])

    # Monte Carlo errors are at most 0.004 for these, and 0.003 for the ends.
    assert step_down(results) == pytest.approx([0.0257, 0.2012, 0.2012], abs=0.012)
    level = simultaneous_level(results, 0.95)
    ends = [result.confidence_interval(level) for result in results]
    expected = np.array([[0.0287, 0.5717], [-0.1059, 0.4371], [-0.0900, 0.4530]])
    assert np.array(ends) == pytest.approx(expected, abs=0.01)
    assert 1 - level == pytest.approx(2 * stats.t.sf(2.3563, 595), abs=0.002)


ARMS = np.arange(80) % 8
NOISE = np.random.default_rng(1).normal(size=80)
REFERENCE = shuffled(ARMS, 199)


def against_last(y, **options):
    comparison = fit_arms(y, ARMS, REFERENCE, statistic="studentized")
    return comparison.contrasts([comparison.pair_weights(arm, 7) for arm in range(7)], **options)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_it_lies_between_each_p_value_and_holms(alternative):
    results = against_last(
        NOISE + np.linspace(1.5, -1.5, 8)[ARMS] * (ARMS < 7), alternative=alternative
    )
    pvalues = np.array([result.pvalue for result in results])
    order = pvalues.argsort(kind="stable")
    holm = np.maximum.accumulate(pvalues[order] * np.arange(7, 0, -1))[order.argsort()]
    adjusted = np.array(step_down(results))
    assert (pvalues <= adjusted).all()
    assert (adjusted <= holm + 1e-12).all()
    assert (adjusted > pvalues).any()


def test_few_runs_can_reject_among_many_contrasts():
    """By the least p-value alone, up to 14 of these 200 runs would tie with the real trial."""
    assert step_down(against_last(NOISE + 5 * (ARMS == 0)))[0] == 0.01


def test_a_contrast_that_is_repeated_costs_nothing():
    result = compare_arms(NOISE + (ARMS == 0), ARMS, REFERENCE, pair=(0, 7))
    assert step_down([result] * 3) == [result.pvalue] * 3
    assert simultaneous_level([result] * 3, 0.95) == pytest.approx(0.95)


def test_simultaneous_intervals_miss_in_few_enough_runs():
    results = against_last(NOISE)
    runs = np.array([[result.statistic, *result.null_distribution] for result in results])
    ranks = stats.rankdata(runs, axis=1)
    pvalues = 2 * np.minimum(ranks, 201 - ranks) / 200
    alpha = 1 - simultaneous_level(results, 0.8)
    assert (pvalues <= alpha).any(axis=0).mean() <= 0.2
    assert (pvalues <= alpha + 0.01).any(axis=0).mean() > 0.2


def test_the_tests_may_have_different_subjects_but_not_different_runs():
    y = NOISE + 5 * (ARMS == 0)
    early = np.where(np.arange(80) < 48, y, np.nan)
    results = [
        compare_arms(early, ARMS, REFERENCE, pair=(0, 7)),
        compare_arms(y, ARMS, REFERENCE, pair=(1, 7)),
        compare_arms(y, ARMS, REFERENCE),
    ]
    assert [pvalue <= 0.02 for pvalue in step_down(results)] == [True, False, True]
    with pytest.raises(ValueError, match="share one reference set"):
        step_down([*results, compare_arms(y, ARMS, REFERENCE[1:])])


@pytest.mark.long
@pytest.mark.parametrize(
    ("scenario", "active"),
    [
        (Scenario("Skewed", levels.skewed, subjects=40, statistic="ancova"), 0),
        (Scenario("Quieter", levels.quieter, subjects=80), 2),
        (Scenario("Quieter", levels.quieter, subjects=80, statistic="studentized"), 2),
        (Scenario("Normal", subjects=40, factorial=True, statistic="ancova"), 1),
    ],
)
def test_the_familywise_error_under_rerandomization(scenario, active):
    """A short form of benchmarks/many_arm_levels.py."""
    error = levels.familywise_error(scenario, active, data_sets=4)
    assert 0.02 < error <= levels.highest_error(data_sets=4)


@pytest.mark.long
def test_leaving_a_third_arms_effect_in_would_lose_power():
    scenario = Scenario("Third arm", subjects=60, ratio=(1, 1, 1), statistic="difference")
    taken_off, left_in = levels.rejections_beside_third_arm(scenario, effect=0.65, data_sets=2)

    # Each has a standard error of 2.5 points.
    assert taken_off > 0.675
    assert left_in < 0.5
