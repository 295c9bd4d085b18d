"""The statistics of many arms on a continuous outcome, against R, SciPy and the test of two arms.

R's values are from R 4.2, with sandwich and multcomp.
"""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.stats import compare_arms, randomization_test
from rerand.stats.design.statistics import STATISTICS, statistics_for
from rerand.stats.inference.many_arms import fit_arms
from tests.support.data import public_file

CONTINUOUS = statistics_for("continuous")

INDEX = np.arange(48)
ARMS = (INDEX * INDEX + INDEX // 5) % 4
X = np.column_stack([np.sin(INDEX), INDEX * 7 % 11])
STRATA = INDEX % 3
NOISE = np.array([1, 2, 0.5, 1])[ARMS] * np.cos(INDEX * INDEX)
Y = np.round(X @ [2, 0.3] + np.array([1.2, 0.5, -0.2, 0])[ARMS] + NOISE + STRATA / 2, 1)


def shuffled(arms, runs, seed=0):
    return np.random.default_rng(seed).permuted(np.tile(arms, (runs, 1)), axis=1)


REFERENCE = shuffled(ARMS, 199)


def assert_widened(null_distribution, expected):
    """Shuffled runs balance nothing, so only their Monte Carlo error widens them."""
    widening = np.linalg.norm(null_distribution) / np.linalg.norm(expected)
    assert 1 - 1e-9 < widening < 1.1
    assert null_distribution == pytest.approx(widening * np.array(expected))


def against_last(comparison):
    return comparison.contrasts([comparison.pair_weights(arm, 3) for arm in range(3)])


def test_ancova_agrees_with_lm():
    comparison = fit_arms(Y, ARMS, REFERENCE, statistic="ancova", covariates=X, strata=STRATA)
    alike = comparison.alike()
    assert alike.statistic == pytest.approx(8.34521759)
    assert alike.estimate == pytest.approx([1.300123262507, 0.246667479424, -0.026797395775])

    # From lm's residuals in the two arms alone.
    pairs = against_last(comparison)
    assert [pair.statistic for pair in pairs] == pytest.approx(
        [3.7638584968, 0.5266250933, -0.1292943857]
    )

    # A contrast of every arm has glht's t.
    assert comparison.contrast([0.5, 0.5, -0.5, -0.5]).statistic == pytest.approx(3.2817793171)


@pytest.mark.parametrize(
    ("statistic", "wald", "estimates", "ts"),
    [
        (
            "adjusted",
            6.9333239307,
            [1.327370206379, 0.319974930608, 0.022961663499],
            [2.462103687534, 0.479848806860, 0.044306189765],
        ),
        (
            "studentized",
            2.588855172,
            [1.9608333333, 1.7875, 1.2375],
            [2.6281392649, 2.1858658724, 1.5930283293],
        ),
    ],
)
def test_hc2_errors_agree_with_sandwich(statistic, wald, estimates, ts):
    comparison = fit_arms(Y, ARMS, REFERENCE, statistic=statistic, covariates=X)
    pairs = against_last(comparison)
    assert comparison.alike().statistic == pytest.approx(wald)
    assert [pair.estimate for pair in pairs] == pytest.approx(estimates)
    assert [pair.statistic for pair in pairs] == pytest.approx(ts)


def test_ancova_on_four_real_arms():
    trial = pd.read_csv(public_file("ACTG175.txt"), sep=r"\s+")
    x = trial[["age", "wtkg", "karnof", "cd40", "cd80"]]
    reference = shuffled(trial.arms, 19)
    options = {"statistic": "ancova", "covariates": x}
    alike = compare_arms(trial.cd420, trial.arms, reference, **options)
    pair = compare_arms(trial.cd420, trial.arms, reference, pair=(1, 0), **options)
    assert alike.statistic == pytest.approx(34.15341451, abs=1e-8)
    assert pair.estimate == pytest.approx(70.717414452)


def test_rank_agrees_with_kruskal_and_wallis():
    def kruskal(arms):
        return stats.kruskal(*(Y[arms == arm] for arm in range(4))).statistic

    result = compare_arms(Y, ARMS, REFERENCE[:5], statistic="rank")
    assert result.statistic == pytest.approx(kruskal(ARMS))
    assert result.null_distribution == pytest.approx([kruskal(run) for run in REFERENCE[:5]])
    assert result.estimate[0] == pytest.approx(np.median(Y[ARMS == 0][:, None] - Y[ARMS == 3]))


def test_difference_orders_the_runs_as_the_analysis_of_variance_does():
    f = stats.f_oneway(*(Y[arm == ARMS] for arm in range(4))).statistic
    between = compare_arms(Y, ARMS, REFERENCE, statistic="difference").statistic ** 2
    assert (between / 3) / ((Y.var() - between) / 44) == pytest.approx(f)


def test_shrunk_ancova_is_generalized_least_squares():
    comparison = fit_arms(Y, ARMS, REFERENCE, statistic="shrunk-ancova", covariates=X)
    _, shrinkage = comparison.model.fit
    centred = X - X.mean(axis=0)
    x = centred / np.linalg.norm(centred, axis=0)
    precision = np.linalg.inv(np.eye(48) + shrinkage.g * x @ x.T)
    w = np.eye(4)[ARMS]
    means = np.linalg.solve(w.T @ precision @ w, w.T @ precision @ Y)
    assert comparison.alike().estimate == pytest.approx(means[:3] - means[3])


@pytest.mark.parametrize("statistic", CONTINUOUS)
@pytest.mark.parametrize("stratified", [False, True])
def test_two_arms_agree_with_the_test_of_two_arms(statistic, stratified):
    arms = (ARMS % 3 == 0).astype(int)
    reference = shuffled(arms, 99)
    y = np.where(INDEX % 13 == 5, np.nan, Y)
    options = {"statistic": statistic, "covariates": X}
    if stratified:
        options |= {"strata": INDEX % 7, "null": 0.3, "alternative": "less"}
        if STATISTICS[statistic].takes_weights:
            options["weights"] = 1 + INDEX % 5

    expected = randomization_test(y, arms, reference, **options)
    result = compare_arms(y, arms, reference, pair=(1, 0), **options)
    assert result.exact
    assert (result.pvalue, result.missing) == (expected.pvalue, expected.missing)
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.null_distribution == pytest.approx(expected.null_distribution)
    assert result.estimate == pytest.approx(expected.estimate)
    assert result.confidence_interval(0.9) == pytest.approx(expected.confidence_interval(0.9))
    assert result.measure.effect == expected.measure.effect


@pytest.mark.parametrize("statistic", CONTINUOUS)
def test_all_alike_has_in_each_run_the_value_that_it_would_have_as_the_real_trial(statistic):
    """That is what makes the test exact."""
    options = {"statistic": statistic, "covariates": X, "strata": STRATA}
    runs = REFERENCE[:6].copy()
    runs[0][runs[0] == 1] = 0
    as_runs = compare_arms(Y, ARMS, runs, **options).null_distribution
    assert as_runs == pytest.approx(
        [compare_arms(Y, run, runs, **options).statistic for run in runs]
    )


def test_a_pair_is_replayed_with_the_other_arms_moved_to_its_mean():
    moved = Y.copy()
    for arm in (1, 2):
        moved[arm == ARMS] += Y[ARMS % 3 == 0].mean() - Y[arm == ARMS].mean()
    welch = [
        stats.ttest_ind(moved[run == 0], moved[run == 3], equal_var=False).statistic
        for run in REFERENCE[:20]
    ]
    result = compare_arms(Y, ARMS, REFERENCE, pair=(0, 3))
    assert_widened(result.null_distribution[:20], welch)
    assert not result.exact


def test_a_main_effect_is_replayed_on_the_residuals_of_the_model_without_it():
    first = np.array([1, 1, -1, -1])
    second = np.array([1, -1, 1, -1])
    others = np.column_stack([np.ones(4), second, first * second])[ARMS]
    residuals = Y - others @ np.linalg.lstsq(others, Y)[0]
    expected = [
        sum(weight * residuals[run == arm].mean() for arm, weight in enumerate(first / 2))
        for run in REFERENCE[:20]
    ]
    result = compare_arms(Y, ARMS, REFERENCE[:20], statistic="difference", contrast=first / 2)

    # The residuals have 45 of the 47 degrees of freedom.
    assert result.null_distribution == pytest.approx(np.array(expected) * np.sqrt(47 / 45))


@pytest.mark.parametrize("statistic", CONTINUOUS)
def test_another_arms_effect_changes_nothing(statistic):
    options = {"statistic": statistic, "covariates": X, "pair": (2, 3)}
    before = compare_arms(Y, ARMS, REFERENCE, **options)
    after = compare_arms(Y + 40 * (ARMS == 1), ARMS, REFERENCE, **options)
    assert after.statistic == pytest.approx(before.statistic)
    assert after.null_distribution == pytest.approx(before.null_distribution)
    assert after.estimate == pytest.approx(before.estimate)


def test_rank_standardizes_by_the_ranks_of_the_pair_alone():
    result = compare_arms(Y, ARMS, REFERENCE, statistic="rank", pair=(0, 3))
    shifts = np.array(
        [[np.median(Y[j == ARMS][:, None] - Y[k == ARMS]) for k in range(4)] for j in range(4)]
    )
    sizes = np.bincount(ARMS)
    effects = shifts @ sizes / 48
    effects[[0, 3]] = np.average(effects[[0, 3]], weights=sizes[[0, 3]])
    ranks = stats.rankdata(np.round(Y - effects[ARMS], 9))

    def standardized(run):
        first = ranks[run == 0]
        second = ranks[run == 3]
        variance = np.var([*first, *second], ddof=1) * (1 / len(first) + 1 / len(second))
        return (first.mean() - second.mean()) / np.sqrt(variance)

    assert result.statistic == pytest.approx(standardized(ARMS))
    assert_widened(result.null_distribution[:10], [standardized(run) for run in REFERENCE[:10]])


@pytest.mark.parametrize("statistic", ["ancova", "shrunk-ancova", "difference"])
def test_an_arm_that_varies_little_does_not_narrow_the_replay(statistic):
    """Two of the four arms have no noise at all, so pooling would narrow it by a factor of 0.7."""
    random = np.random.default_rng(3)
    arms = np.arange(200) % 4
    y = random.normal(size=200) * (arms < 2)
    x = random.normal(size=200)

    def standardized(kept):
        options = {"statistic": statistic, "covariates": x[kept], "pair": (0, 1)}
        result = compare_arms(y[kept], arms[kept], shuffled(arms[kept], 799), **options)
        return result.statistic / result.null_distribution.std()

    # Each spread has a standard error of 2.5%, and so their ratio one of 3.5%.
    assert standardized(arms < 4) == pytest.approx(standardized(arms < 2), rel=0.11)


@pytest.mark.parametrize("statistic", CONTINUOUS)
@pytest.mark.parametrize("weights", [[1, 0, 0, -1], [0.5, 0.5, 0, -1]])
def test_the_interval_is_what_the_test_accepts(statistic, weights):
    comparison = fit_arms(Y, ARMS, REFERENCE[:99], statistic=statistic, covariates=X)
    result = comparison.contrast(weights)
    low, high = result.confidence_interval(0.9)
    nulls = [low - 1e-6, low + 1e-6, high - 1e-6, high + 1e-6]
    accepted = [comparison.contrast(weights, null).pvalue > 0.1 for null in nulls]
    assert accepted == [False, True, True, False]
    assert low < result.estimate < high


@pytest.mark.parametrize("statistic", CONTINUOUS)
def test_contrasts_that_share_a_pass_are_as_each_alone(statistic):
    comparison = fit_arms(Y, ARMS, REFERENCE, statistic=statistic, covariates=X, strata=STRATA)
    for together in against_last(comparison):
        alone = comparison.contrast(together.weights)
        assert together.null_distribution == pytest.approx(alone.null_distribution)


@pytest.mark.parametrize("statistic", CONTINUOUS)
@pytest.mark.parametrize("left_in_arm", [0, 1])
def test_an_empty_or_tiny_arm_leaves_the_others_comparable(statistic, left_in_arm):
    y = Y.copy()
    y[np.flatnonzero(ARMS == 1)[left_in_arm:]] = np.nan
    one_arm_only = np.zeros((1, 48), int)
    without_control = np.where(ARMS == 3, 2, ARMS)
    reference = np.vstack([one_arm_only, without_control, REFERENCE])
    comparison = fit_arms(y, ARMS, reference, statistic=statistic, covariates=X, strata=STRATA)

    alike = comparison.alike()
    pair = comparison.contrast([1, 0, 0, -1])
    assert alike.null_distribution[0] == pytest.approx(0, abs=1e-6)
    assert pair.null_distribution[:2].tolist() == [0, 0]
    assert np.isfinite([*alike.null_distribution, *pair.null_distribution]).all()
    assert pair.pvalue < 0.1
    can_test = left_in_arm and statistic != "adjusted"
    assert comparison.can_test([0, 1, 0, -1]) == can_test
    assert np.isnan(alike.estimate).tolist() == [False, not can_test, False]


@pytest.mark.parametrize("statistic", CONTINUOUS)
def test_outcomes_that_never_vary_or_vary_only_with_the_arm(statistic):
    options = {"statistic": statistic, "covariates": X}
    same = fit_arms(np.full(48, 7.0), ARMS, REFERENCE, **options)
    assert same.alike().pvalue == 1
    assert same.contrast([1, 0, 0, -1]).pvalue == 1

    by_arm = fit_arms(np.array([5.3, 2.1, 0.7, 0.7])[ARMS], ARMS, REFERENCE, **options)
    assert by_arm.alike().pvalue == 1 / 200
    assert [pair.pvalue for pair in against_last(by_arm)] == [0.01, 0.01, 1]


@pytest.mark.parametrize("statistic", CONTINUOUS)
def test_the_outcomes_unit_and_origin_change_nothing(statistic):
    options = {"statistic": statistic, "covariates": X, "contrast": [1, -1, -1, 1]}
    plain = compare_arms(Y, ARMS, REFERENCE, **options)
    moved = compare_arms((Y + 1000) * 1e-9, ARMS, REFERENCE, **options)
    assert moved.pvalue == plain.pvalue
    assert moved.estimate == pytest.approx(plain.estimate * 1e-9, rel=1e-6, abs=0)
