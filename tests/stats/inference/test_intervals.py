from itertools import combinations

import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rerand.stats import Design, diversity, randomization_test, simulate
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference.analysis import analyse
from rerand.stats.inference.explanation import warnings
from rerand.stats.inference.large_sample import Imbalance
from rerand.stats.inference.sample import as_reference
from rerand.stats.inference.trial_data import TrialData
from tests.support.data import as_cohorts, numeric_design

X = np.random.default_rng(0).normal(size=(60, 3))
OPTIONS = [
    {"statistic": "studentized"},
    {"statistic": "difference"},
    {"statistic": "rank"},
    {"statistic": "adjusted", "covariates": X},
    {"strata": np.arange(60) % 3},
    {"weights": 1 + np.arange(60) % 4},
]


@pytest.fixture(scope="module")
def arms():
    design = numeric_design([29, 31], 3, (2, 1), budget=100)
    return simulate(design, as_cohorts(X, [29, 31]), runs=400).assignments


@pytest.mark.parametrize("options", OPTIONS, ids=lambda options: str([*options][-1:]))
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_the_interval_ends_where_a_fresh_test_of_the_shifted_data_turns(arms, options, alternative):
    y = X.sum(axis=1) + np.random.default_rng(1).normal(size=60) + arms[0]

    def test(effect):
        return randomization_test(
            y - effect * arms[0], arms[0], arms[1:], alternative=alternative, **options
        )

    ends = test(0).confidence_interval(0.9)
    for end, outward, open_for in zip(ends, (-1e-6, 1e-6), ("less", "greater"), strict=True):
        if alternative == open_for:
            assert end == outward * np.inf
        else:
            assert test(end + outward).pvalue <= 0.1 < test(end - outward).pvalue


@pytest.mark.parametrize("statistic", ["studentized", "difference"])
def test_interval_and_p_value_never_disagree_even_with_ties_and_a_margin(arms, statistic):
    for number in range(40):
        y = np.random.default_rng(number).integers(0, 3, 60) + (number % 2) * arms[0] * (
            X[:, 0] > 0
        )
        null = -1.0 if number % 5 == 0 else 0.0
        test = randomization_test(y, arms[0], arms[1:], statistic=statistic, null=null)
        for level in (0.95, max(0.01, 1 - test.pvalue)):
            low, high = test.confidence_interval(level)
            assert (low <= null <= high) == (test.pvalue > round(1 - level, 12) + 1e-13)
            assert low >= null or null - low >= 1e-11
            assert high <= null or high - null >= 1e-11


def test_with_many_ties_the_rank_interval_is_one_point_and_not_empty(arms):
    y = np.isin(range(60), np.flatnonzero(arms[0] == 0)[:4])
    test = randomization_test(y, arms[0], arms[1:], statistic="rank")
    assert test.pvalue < 0.05
    assert test.confidence_interval() == (0, 0)


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 10**6),
    values=st.integers(2, 6),
    decimals=st.sampled_from([0, 1, 3, -6]),
    null_steps=st.sampled_from([0, 0, -1, 1]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
    level=st.sampled_from([0.6, 0.9, 0.95]),
)
def test_the_rank_interval_is_the_closure_of_what_the_test_accepts(
    arms, seed, values, decimals, null_steps, alternative, level
):
    random = np.random.default_rng(seed)
    grades = random.binomial(values - 1, np.where(arms[0], *random.random(2) ** 2))
    step = 10.0**-decimals
    y = np.round((grades + 7) * step, decimals)
    options = {"statistic": "rank", "alternative": alternative}
    test = randomization_test(y, arms[0], arms[1:], null=null_steps * step, **options)
    low, high = test.confidence_interval(level)
    assert low <= test.estimate <= high
    for end in {low, high} - {-np.inf, np.inf, test.estimate}:
        assert end == round(end, decimals) or abs(end - test.null) < 1e-9 * step

    # Whole numbers and halves have no rounding error, and meet every step and every gap.
    for steps in np.arange(-values, values + 0.1, 0.5):
        shifted = randomization_test(grades - steps * arms[0], arms[0], arms[1:], **options)
        if shifted.pvalue > round(1 - level, 12):
            assert low / step - 1e-9 <= steps <= high / step + 1e-9
        else:
            assert not low / step + 1e-9 < steps < high / step - 1e-9
    if test.pvalue > round(1 - level, 12):
        assert low <= test.null <= high
    elif abs(test.estimate - test.null) > 1e-9 * step:
        assert not low <= test.null <= high


@pytest.mark.parametrize("ignored", [{"covariates": X}, {"strata": np.arange(60) % 2}])
def test_the_log_rank_test_warns_of_what_it_does_not_use(arms, ignored):
    times = np.exp(X[:, 0])
    options = {"statistic": "log-rank", "events": X[:, 1] < 1}
    plain = randomization_test(times, arms[0], arms[1:], **options)
    with pytest.warns(UserWarning, match="use statistic='adjusted-log-rank'") as caught:
        warned = randomization_test(times, arms[0], arms[1:], **options, **ignored)
    assert caught[0].filename == __file__
    assert (warned.pvalue, warned.estimate) == (plain.pvalue, plain.estimate)


def test_an_outcome_that_never_varies_gives_no_large_sample_certainty(arms):
    test = randomization_test(np.zeros(60), arms[0], arms[1:], weights=1 + np.arange(60) % 4)
    assert test.large_sample_interval() == (-np.inf, np.inf)


def test_too_few_allocations_leave_the_interval_unbounded():
    every = np.array([np.isin(range(6), chosen) for chosen in combinations(range(6), 3)])
    test = randomization_test([5, 6, 7, 1, 2, 3], every[0], every[1:])
    assert test.confidence_interval() == (-np.inf, np.inf)
    assert np.isfinite(test.confidence_interval(0.8)).all()


@pytest.fixture(scope="module")
def large():
    random = np.random.default_rng(2)
    x = random.normal(size=(3000, 4))
    runs = simulate(numeric_design([3000], 4, budget=20), as_cohorts(x, [3000]), runs=2000)
    return random, x, runs.assignments[0], runs.assignments[1:]


@pytest.mark.parametrize("variance", ["neyman", "ding-feller-miratrix"])
def test_the_large_sample_interval_is_bransons_equation_5(large, variance):
    random, x, real, reference = large
    y = x @ [1, 1, 0, 0] + real * 2 * x[:, 2] + random.normal(size=3000) / 2
    slopes = [np.linalg.lstsq(sm.add_constant(x[real == a]), y[real == a])[0][1:] for a in (1, 0)]
    one, other, both = (b @ np.cov(x.T) @ b for b in (*slopes, slopes[0] - slopes[1]))
    v = 2 * sum(y[real == a].var(ddof=1) for a in (1, 0)) - both * (variance != "neyman")
    r2 = (2 * one + 2 * other - both) / v
    z = random.normal(size=(10**6, 4))
    along = z[(z**2).sum(axis=1) < stats.chi2.ppf(1 / 20, 4), 0]
    draws = np.sqrt(1 - r2) * random.normal(size=len(along)) + np.sqrt(r2) * along
    expected = np.quantile(np.abs(draws), 0.95) * np.sqrt(v / 3000)

    test = randomization_test(y, real, reference, covariates=x)
    assert test.large_sample_interval(variance=variance).high - test.estimate == pytest.approx(
        expected, rel=0.04
    )
    by_law_of_m = test.effects(Imbalance(test.sample))["difference"].interval(
        0.95, "two-sided", variance
    )
    assert by_law_of_m.high - test.estimate == pytest.approx(expected, rel=0.04)


def test_with_no_balancing_the_intervals_are_walds_and_coxs(large):
    random, x, real, _ = large
    shuffles = random.permuted(np.tile(real, (3000, 1)), axis=1)
    y = random.random(3000) < 0.2 + 0.1 * real
    table = sm.stats.Table2x2([[np.sum(y[real == a] == k) for k in (1, 0)] for a in (1, 0)])
    test = randomization_test(y, real, shuffles, covariates=x)
    assert test.large_sample_interval(effect="risk-ratio") == pytest.approx(
        table.riskratio_confint(), rel=2e-3
    )
    assert test.large_sample_interval(effect="odds-ratio") == pytest.approx(
        table.oddsratio_confint(), rel=2e-3
    )

    times, events = random.exponential(1 + real), random.random(3000) < 0.7
    cox = np.exp(sm.PHReg(times, real, events).fit().conf_int()[0])
    test = randomization_test(times, real, shuffles, statistic="log-rank", events=events)
    assert test.confidence_interval() == pytest.approx(cox, rel=0.01)


def risk_difference(first, second, sizes, level=0.95, **options):
    real = np.repeat([1, 0], sizes)
    y = np.append(np.arange(sizes[0]) < first, np.arange(sizes[1]) < second)
    return randomization_test(y, real, [real], **options).large_sample_interval(level)


@pytest.mark.parametrize(
    ("first", "second", "sizes", "published"),
    [  # Newcombe's (1998) examples, by Miettinen and Nurminen's method
        (56, 48, (70, 80), (0.0528, 0.3382)),
        (9, 3, (10, 10), (0.1700, 0.8406)),
        (5, 0, (56, 29), (-0.0326, 0.1933)),
        (0, 0, (10, 20), (-0.1658, 0.2844)),
        (10, 0, (10, 20), (0.7156, 1)),
    ],
)
def test_a_risk_difference_has_the_score_interval(first, second, sizes, published):
    assert risk_difference(first, second, sizes) == pytest.approx(published, abs=1e-4)


def test_few_events_do_not_show_non_inferiority_too_often():
    """By enumeration at the margin, where Wald's interval errs 6.7% of the time."""
    level = sum(
        stats.binom.pmf(first, 60, 0.06) * stats.binom.pmf(second, 60, 0.01)
        for first, second in np.ndindex(8, 6)
        if risk_difference(first, second, (60, 60), 0.975, alternative="less").high < 0.05
    )
    assert 0.01 < level < 0.025


@pytest.mark.parametrize(("margin", "survives"), [(0.25, False), (0.6, True)])
def test_the_worst_cases_are_held_against_the_margin(arms, margin, survives):
    plan = numeric_design([29, 31], 3, (2, 1)).as_json()
    design = Design.model_validate(plan | {"outcomes": [{"name": "y", "type": "binary"}]})
    asked = design.settle(
        AnalysisSpec(statistic="studentized", alternative="greater", margin=margin)
    )
    order, y = np.argsort(arms[0], kind="stable"), np.zeros(60)
    y[order] = np.resize([0, 1, 0, 1, np.nan], 60)
    everyone = np.arange(60)
    evidence = TrialData(design, 2, 1 - arms[0], X, everyone, everyone < 0, everyone, {"y": y})
    found = analyse(evidence, as_reference(arms[1:], 60), asked)
    assert found["non_inferiority"]["shown"]
    assert [case["non_inferior"] for case in found["worst_cases"]] == [survives, True]
    assert ("could change the conclusion" in str([*warnings(design, asked, found)])) != survives


def test_weighting_by_chance_removes_the_bias_of_unequal_arms():
    random = np.random.default_rng(4)
    x = random.lognormal(size=(42, 2))
    runs = simulate(
        numeric_design([7] * 6, 2, (2, 1)), as_cohorts(x, [7] * 6), runs=2500
    ).assignments
    chances = diversity(runs[0], runs[500:]).chances
    tests = [randomization_test(chances, real, runs[500:]) for real in runs[:500]]
    plain, weighted = np.array([(t.estimate, t.weighted_estimate) for t in tests]).T
    assert plain.mean() > 10 * stats.sem(plain)
    assert abs(weighted.mean()) < plain.mean() / 4


def test_diversity_counts_and_correlates_allocations(arms):
    found = diversity(arms[0], np.vstack([arms, arms[:1]]))
    assert (found.distinct, found.repeats) == (400, 2)
    expected = np.abs(np.diag(np.corrcoef(arms), 1)).mean()
    assert diversity(arms[0], arms[1:]).correlation == pytest.approx(expected)


def test_the_large_sample_variance_holds_at_the_largest_trial():
    """There the square of an arm's size is past 2³¹."""
    random, size = np.random.default_rng(0), 200_000
    x, runs = random.normal(size=(size, 1)), random.integers(0, 2, (20, size), np.int8)
    y = x[:, 0] + random.normal(size=size)
    sample = randomization_test(y, runs[0], runs[1:], covariates=x).sample
    error = Imbalance(sample).error(y)
    assert error.variance("neyman") == pytest.approx(8 / size, rel=4 * np.sqrt(2 / size))
    assert error.r2() == pytest.approx(0.5, abs=4 * np.sqrt(0.5 / size))
