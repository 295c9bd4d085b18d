"""Each statistic against R's published values, statsmodels, SciPy and enumeration."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy import stats

from rerand.stats import randomization_test, step_down
from rerand.stats.inference.statistics import adjusted
from rerand.stats.inference.survival import kaplan_meier
from tests.support.data import public_file

EVERY = np.array([np.isin(range(11), chosen) for chosen in combinations(range(11), 5)]).astype(int)
RANDOM = np.random.default_rng(0)
Y, X = RANDOM.normal(size=11).round(1), RANDOM.normal(size=(11, 2))
EVENTS = np.array([1, 1, 0, 1, 1, 1, 0, 1, 0, 1, 1])
TIMES = np.array([1, 2, 2, 2, 5, 3, 5, 5, 8, 9, 2.0])


def lin(y, arms, x):
    x = x - x.mean(axis=0)
    fit = sm.OLS(y, np.column_stack([arms, np.ones(len(y)), x, x * arms[:, None]])).fit(
        cov_type="HC2"
    )
    return fit.params[0] / fit.bse[0]


def log_rank(times, arms, events):
    groups = (
        stats.CensoredData.right_censored(times[arms == a], 1 - events[arms == a]) for a in (1, 0)
    )
    return stats.logrank(*groups).statistic


def observed(y, arms, **options):
    return randomization_test(y, arms, [arms], **options)


def test_the_log_rank_and_the_hazard_ratio_match_r():
    veteran, pbc = (
        pd.read_csv(public_file("veteran.csv")),
        pd.read_csv(public_file("pbc.csv")).dropna(subset="trt"),
    )
    actg = pd.read_csv(public_file("ACTG175.txt"), sep=" ").query("arms < 2")
    for times, arms, events, chi_square in (
        (veteran.time, veteran.trt == 1, veteran.status, 0.008227343),
        (actg.days, actg.arms, actg.cens, 33.81090925),
        (pbc.time, pbc.trt == 1, pbc.status == 2, 0.101705474),
    ):
        result = observed(times, arms, statistic="log-rank", events=events)
        assert result.statistic**2 == pytest.approx(chi_square, rel=1e-7)
    assert result.estimate == pytest.approx(1.058893, abs=1e-6)
    assert result.statistic > 0


def test_lins_estimate_and_its_hc2_error_match_r():
    actg = pd.read_csv(public_file("ACTG175.txt"), sep=" ").query("arms < 2")
    x = actg[["age", "wtkg", "karnof", "cd40", "cd80"]]
    result = observed(actg.cd420, actg.arms, statistic="adjusted", covariates=x)
    assert result.estimate == pytest.approx(70.08588894, rel=1e-9)
    assert result.estimate / result.statistic == pytest.approx(7.360744367, rel=1e-9)


@pytest.mark.parametrize(
    ("y", "options", "theirs"),
    [
        (Y, {"statistic": "adjusted", "covariates": X}, lambda arms: lin(Y, arms, X)),
        (TIMES, {"statistic": "log-rank", "events": EVENTS}, lambda a: log_rank(TIMES, a, EVENTS)),
    ],
    ids=["adjusted", "log-rank"],
)
def test_every_run_is_refitted_and_the_p_value_is_scipys(y, options, theirs):
    ours = randomization_test(y, EVERY[0], EVERY[1:], **options)
    exact = stats.permutation_test(
        (np.arange(5), np.arange(5, 11)),
        lambda first, _: round(theirs(np.isin(range(11), first) * 1), 8),
        n_resamples=np.inf,
        vectorized=False,
    )
    assert np.sort([ours.statistic, *ours.null_distribution]) == pytest.approx(
        np.sort(exact.null_distribution), abs=1e-6
    )
    assert ours.pvalue == pytest.approx(exact.pvalue)


def test_both_ways_of_fitting_agree(monkeypatch):
    def fit():
        return randomization_test(Y, EVERY[0], EVERY, statistic="adjusted", covariates=X)

    usual = fit().null_distribution
    monkeypatch.setattr(adjusted, "_PRODUCT_CELLS", 0)
    assert fit().null_distribution == pytest.approx(usual)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_rank_test_is_wilcoxons_with_ties(alternative):
    y = Y.round()
    ours = randomization_test(y, EVERY[0], EVERY[1:], statistic="rank", alternative=alternative)
    exact = stats.PermutationMethod(n_resamples=np.inf)
    assert ours.pvalue == pytest.approx(
        stats.mannwhitneyu(y[:5], y[5:], alternative=alternative, method=exact).pvalue
    )


@pytest.mark.parametrize("size", [11, 200])
def test_the_shift_is_the_median_of_all_differences(size):
    y, arms = np.random.default_rng(size).lognormal(size=size).round(2), np.arange(size) % 2
    expected = np.median(y[arms == 1, None] - y[arms == 0])
    assert observed(y, arms, statistic="rank").estimate == pytest.approx(expected, abs=1e-12)


def test_kaplan_meier_is_scipys():
    steps, survival, _ = kaplan_meier(TIMES, EVENTS)
    theirs = stats.ecdf(stats.CensoredData.right_censored(TIMES, 1 - EVENTS)).sf
    assert survival == pytest.approx(theirs.evaluate(steps))


def neyman(y, arms):
    first, second = y[arms == 1], y[arms == 0]
    return first.mean() - second.mean(), first.var(ddof=1) / len(first) + second.var(ddof=1) / len(
        second
    )


@pytest.mark.parametrize(
    ("labels", "pooled"),
    [
        ("aaaaaaaabbbbbbbb", None),
        ("aaaaaabbbbbbccdd", "aaaaaabbbbbbcccc"),
        ("aaaaaaaaabbbbbbc", "aaaaaaaaabbbbbbb"),
    ],
)
def test_strata_are_weighted_by_size_and_small_ones_pooled(labels, pooled):
    y, arms, groups = (
        np.random.default_rng(1).normal(size=16),
        np.arange(16) % 2,
        np.array([*(pooled or labels)]),
    )
    parts = [
        (np.mean(groups == g), *neyman(y[groups == g], arms[groups == g])) for g in set(groups)
    ]
    estimate, variance = sum(w * d for w, d, _ in parts), sum(w * w * v for w, _, v in parts)
    result = observed(y, arms, strata=[*labels])
    assert (result.estimate, result.statistic) == pytest.approx(
        (estimate, estimate / np.sqrt(variance))
    )


def test_pairs_give_the_paired_t():
    y, arms = np.random.default_rng(2).normal(size=13), np.arange(13) % 2
    result = observed(y, arms, pairs=np.arange(13) // 2)
    assert result.statistic == pytest.approx(stats.ttest_rel(y[1::2], y[:12:2]).statistic)


def test_weighted_clusters_match_a_cluster_robust_regression():
    random, arms = np.random.default_rng(3), np.arange(12) % 2
    sizes = random.integers(2, 30, 12)
    cluster = np.repeat(range(12), sizes)
    y = random.normal(size=12)[cluster] + random.normal(size=len(cluster))
    fit = sm.OLS(y, sm.add_constant(arms[cluster])).fit(
        cov_type="cluster", cov_kwds={"groups": cluster, "use_correction": False}
    )
    result = observed(np.bincount(cluster, y) / sizes, arms, weights=sizes)
    assert result.estimate == pytest.approx(fit.params[1])
    assert result.statistic == pytest.approx(fit.tvalues[1] * np.sqrt(5 / 6))


def test_step_down_p_values_are_westfall_and_youngs():
    outcomes = [Y + 2 * EVERY[0], X[:, 0] + 1.5 * EVERY[0], Y + X[:, 1] / 3 + EVERY[0]]
    options = {"statistic": "difference", "alternative": "greater"}
    sums = np.array([EVERY @ y for y in outcomes]).round(9)
    p = (sums[:, None, :] >= sums[:, :, None]).mean(axis=2)
    expected, left, floor = [0] * 3, list(np.argsort(p[:, 0])), 0
    while left:
        floor = expected[left[0]] = max(floor, np.mean(p[left].min(axis=0) <= p[left[0], 0]))
        left.pop(0)
    results = [randomization_test(y, EVERY[0], EVERY[1:], **options) for y in outcomes]
    assert step_down(results) == pytest.approx(expected)
    assert step_down([results[0]] * 3) == [results[0].pvalue] * 3


def test_singular_and_empty_cases_have_defined_results():
    rare = np.column_stack([X[:, 0], X[:, 0] * 2, np.arange(11) == 0])
    fits = [
        randomization_test(y, EVERY[0], EVERY, statistic="adjusted", covariates=rare)
        for y in (Y, Y + 1000)
    ]
    assert fits[0].null_distribution == pytest.approx(fits[1].null_distribution, abs=1e-6)
    with pytest.raises(ValueError, match="needs 7 outcomes in each"):
        observed(Y, EVERY[0], statistic="adjusted", covariates=np.eye(11)[:, :5])
    for options in (
        {"statistic": "rank"},
        {"statistic": "adjusted", "covariates": X},
        {"statistic": "log-rank", "events": np.zeros(11)},
    ):
        assert randomization_test(np.ones(11), EVERY[0], EVERY, **options).pvalue == 1
    one_sided = randomization_test(
        TIMES, EVERY[0], EVERY, statistic="log-rank", events=1 - EVERY[0]
    )
    assert one_sided.estimate == one_sided.confidence_interval().low == 0
