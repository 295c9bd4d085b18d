"""The statistics that adjust, against R 4.2 with survival, statsmodels and their own formulas."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from scipy.optimize import minimize_scalar

from rerand.stats import randomization_test
from rerand.stats.inference import shrinkage
from rerand.stats.inference.statistics import cox, logistic
from tests.support.data import public_file

# Sixty synthetic subjects, made by arithmetic that R can repeat. Their times have many ties.
NUMBER = np.arange(1, 61)
X = np.column_stack([NUMBER * 37 % 23, NUMBER * 11 % 7]).astype(float)
STRATA = NUMBER % 3
REAL = ((NUMBER**2 + NUMBER // 4) % 5 < 2).astype(int)
Y = X[:, 0] / 4 - X[:, 1] / 2 + STRATA + REAL * 1.5 + NUMBER * 53 % 17 / 3
BINARY = (Y > 6.5).astype(float)
TIMES = np.maximum(1, np.round(30 - 2 * Y + NUMBER * 29 % 13))
EVENTS = (NUMBER % 4 != 0).astype(float)

OUTCOMES = {
    "ancova": {"y": Y},
    "shrunk-ancova": {"y": Y},
    "logistic": {"y": BINARY},
    "adjusted-log-rank": {"y": TIMES, "events": EVENTS},
    "cox": {"y": TIMES, "events": EVENTS},
}


def shuffles(real, runs=39):
    return np.random.default_rng(0).permuted(np.tile(real, (runs, 1)), axis=1)


def result_of(statistic, **changes):
    arguments = {"assignment": REAL, "reference": shuffles(REAL), "covariates": X, "strata": STRATA}
    return randomization_test(statistic=statistic, **arguments | OUTCOMES[statistic] | changes)


@pytest.fixture
def no_shrinkage(monkeypatch):
    """R's regressions do not shrink their slopes."""

    def no_penalties(regressors, excess_events):
        return np.zeros(regressors.rank)

    monkeypatch.setattr(cox, "ridge_penalties", no_penalties)
    monkeypatch.setattr(logistic, "ridge_penalties", no_penalties)


@pytest.mark.parametrize(
    ("strata", "estimate", "t"),
    [(None, 2.06155047531, 3.99217489023), (STRATA, 2.05429637734, 4.46455331041)],
)
def test_ancova_is_the_arms_t_in_rs_lm(strata, estimate, t):
    result = result_of("ancova", strata=strata)
    assert (result.estimate, result.statistic) == pytest.approx((estimate, t), rel=1e-9)


def test_ancova_on_actg175_is_as_in_r():
    trial = pd.read_csv(public_file("ACTG175.txt"), sep=r"\s+").query("arms < 2")
    covariates = trial[["age", "wtkg", "karnof", "cd40", "cd80"]]
    result = randomization_test(
        trial.cd420, trial.arms, shuffles(trial.arms), statistic="ancova", covariates=covariates
    )
    assert (result.estimate, result.statistic) == pytest.approx((70.06600884, 9.58254289), rel=1e-9)


def test_ancova_refits_every_run_with_the_null_effect_taken_off():
    result = result_of("ancova", null=0.7)
    for run, value in zip(shuffles(REAL)[:5], result.null_distribution, strict=False):
        fit = sm.OLS(Y - 0.7 * REAL, np.column_stack([run, X, np.eye(3)[STRATA]])).fit()
        assert value == pytest.approx(fit.tvalues[0], rel=1e-9)


def shrunk_by_the_formula(y, assignments, x):
    """With whole matrices, and a general optimizer."""
    x = (x - x.mean(axis=0)) / x.std(axis=0)
    y = y - y.mean()
    w = assignments - assignments.mean(axis=1, keepdims=True)

    def covariance(log_g):
        return np.eye(len(y)) + np.exp(log_g) * x @ x.T

    def deviance(log_g):
        v = covariance(log_g)
        return np.linalg.slogdet(v)[1] + (len(y) - 1) * np.log(y @ np.linalg.solve(v, y))

    best = minimize_scalar(deviance, bounds=(-10, 5), options={"xatol": 1e-9})
    inverse = np.linalg.inv(covariance(best.x))
    return w @ inverse @ y / np.sqrt(np.einsum("ri,ij,rj->r", w, inverse, w))


@pytest.mark.parametrize(("width", "null"), [(2, 0.0), (2, 3.0), (20, 0.0), (70, -1.0)])
def test_shrunk_ancova_follows_its_formula_even_with_more_covariates_than_subjects(width, null):
    x = np.column_stack([X, np.random.default_rng(1).normal(size=(60, width - 2))])
    result = result_of("shrunk-ancova", covariates=x, strata=None, null=null)
    expected = shrunk_by_the_formula(Y - null * REAL, np.vstack([REAL, shuffles(REAL)]), x)
    assert [result.statistic, *result.null_distribution] == pytest.approx(expected, abs=1e-5)


def test_the_shrunk_estimate_leaves_a_statistic_of_zero_and_lies_in_the_interval():
    result = result_of("shrunk-ancova")
    assert result_of("shrunk-ancova", null=result.estimate).statistic == pytest.approx(0, abs=1e-9)
    low, high = result.confidence_interval(0.9)
    assert low < result.estimate < high
    assert result_of("shrunk-ancova", null=low - 1e-6).pvalue <= 0.1
    assert result_of("shrunk-ancova", null=low + 1e-6).pvalue > 0.1


def test_useless_covariates_still_break_the_ties_of_a_binary_outcome():
    noise = np.random.default_rng(2).normal(size=(60, 1))
    assert abs(np.corrcoef(noise[:, 0], BINARY)[0, 1]) < 1 / np.sqrt(60)  # so the likeliest g is 0
    result = result_of("shrunk-ancova", y=BINARY, covariates=noise, strata=None)
    assert np.diff(np.sort(result.null_distribution)).min() > 1e-9


@pytest.mark.parametrize(
    ("adjusted", "stratified", "z"),
    [
        (False, False, 0.6188324),
        (False, True, 0.6171326),
        (True, False, 0.4309439),
        (True, True, 0.4612828),
    ],
)
def test_the_adjusted_log_rank_test_on_lung_is_as_in_r_and_robincar2(adjusted, stratified, z):
    lung = pd.read_csv(public_file("lung.csv")).dropna()
    real = (lung["ph.ecog"] == 1).astype(int)
    result = randomization_test(
        lung.time,
        real,
        shuffles(real),
        statistic="adjusted-log-rank",
        events=lung.status - 1,
        covariates=lung[["age"] if adjusted else []],
        strata=lung.sex if stratified else None,
    )
    assert abs(result.statistic) == pytest.approx(z, abs=1e-5 if adjusted else 1e-7)


def test_with_strata_alone_it_is_rs_stratified_log_rank_test_and_hazard_ratio():
    result = result_of("adjusted-log-rank", covariates=None)
    assert result.statistic == pytest.approx(0.355369701282, rel=1e-9)
    assert result.estimate == pytest.approx(1.13088115502, rel=1e-8)  # with Breslow's rule for ties


@pytest.mark.usefixtures("no_shrinkage")
def test_cox_is_the_score_test_and_the_hazard_ratio_of_rs_coxph():
    result = result_of("cox")
    assert result.statistic == pytest.approx(0.383403552976, rel=1e-8)
    assert result.estimate == pytest.approx(1.148184672072, rel=1e-8)


@pytest.mark.usefixtures("no_shrinkage")
def test_logistic_is_raos_test_in_rs_glm_with_its_standardized_risks():
    result = result_of("logistic")
    assert result.statistic == pytest.approx(2.51574249116, rel=1e-6)
    risks = result.measure.adjusted_means.means
    assert risks == pytest.approx([0.252333754047, 0.487747471113], abs=1e-4)


@pytest.mark.usefixtures("no_shrinkage")
def test_the_logistic_variance_is_the_delta_methods_with_the_spread_of_subjects_effects():
    columns = np.column_stack([X, np.eye(3)[STRATA]])
    fit = sm.Logit(BINARY, np.column_stack([columns, REAL])).fit(disp=0)
    gradient = 0
    effects = 0
    for arm, sign in ((1, 1), (0, -1)):
        rows = np.column_stack([columns, np.full(60, arm)])
        risks = fit.predict(rows)
        gradient += sign * (risks * (1 - risks)) @ rows / 60
        effects += sign * risks
    expected = gradient @ fit.cov_params() @ gradient + effects.var() / 60
    assert result_of("logistic").measure.adjusted_means.variance == pytest.approx(
        expected, rel=1e-3
    )


def test_shrinkage_fades_in_a_large_trial():
    random = np.random.default_rng(3)
    x = random.normal(size=(3000, 3))
    real = np.arange(3000) % 2
    y = random.logistic(size=3000) < x.sum(axis=1) + 0.2 * real
    without_arm = sm.GLM(y, sm.add_constant(x), sm.families.Binomial()).fit()
    (chi_squared,) = without_arm.score_test(exog_extra=real[:, None])[0]
    result = randomization_test(y, real, shuffles(real, 1), statistic="logistic", covariates=x)
    assert result.statistic**2 == pytest.approx(chi_squared, rel=0.01)


def test_a_covariate_that_separates_the_outcomes_leaves_the_fit_finite():
    result = result_of("logistic", covariates=BINARY, strata=None)
    assert np.isfinite([result.statistic, result.estimate, *result.null_distribution]).all()
    assert shrinkage.ridge_penalties(result.measure.regressors, BINARY).min() > 0


@pytest.mark.parametrize("statistic", OUTCOMES)
def test_units_constant_columns_and_the_strata_among_the_covariates_change_nothing(statistic):
    covariates = np.column_stack([X * [1e-9, 1e9] + [0, 1e10], np.ones(60), STRATA == 1])
    result = result_of(statistic, covariates=covariates)
    plain = result_of(statistic)
    assert result.null_distribution == pytest.approx(plain.null_distribution, abs=1e-7)
    assert result.estimate == pytest.approx(plain.estimate, rel=1e-7)


@pytest.mark.parametrize("statistic", OUTCOMES)
def test_swapping_the_arms_changes_only_the_sign(statistic):
    swapped = result_of(statistic, assignment=1 - REAL, reference=1 - shuffles(REAL))
    plain = result_of(statistic)
    assert swapped.null_distribution == pytest.approx(-plain.null_distribution, abs=1e-8)
    assert swapped.pvalue == plain.pvalue


@pytest.mark.parametrize("statistic", OUTCOMES)
def test_subjects_with_no_outcome_are_left_out_with_their_stratum(statistic):
    kept = STRATA != 1
    outcomes = OUTCOMES[statistic]
    result = result_of(statistic, y=np.where(kept, outcomes["y"], np.nan))
    without = {name: values[kept] for name, values in outcomes.items()}
    without |= {"assignment": REAL[kept], "reference": shuffles(REAL)[:, kept]}
    expected = result_of(statistic, covariates=X[kept], strata=STRATA[kept], **without)
    assert result.null_distribution == pytest.approx(expected.null_distribution)


@pytest.mark.parametrize("statistic", OUTCOMES)
def test_outcomes_that_tell_nothing_give_a_p_value_of_1(statistic):
    nothing = {"events": np.zeros(60)} if "events" in OUTCOMES[statistic] else {"y": np.zeros(60)}
    result = result_of(statistic, **nothing)
    assert result.pvalue == 1
    low, high = result.large_sample_interval()
    assert low < (1 if "events" in nothing else 0) < high


@pytest.mark.parametrize(
    ("statistic", "changes", "message"),
    [
        *[(name, {"covariates": None, "strata": None}, "needs covariates") for name in OUTCOMES],
        ("ancova", {"covariates": np.eye(60)[:, :58]}, "Use the shrunk-ancova statistic"),
        ("ancova", {"covariates": REAL}, "tell every subject's arm"),
        ("adjusted-log-rank", {"covariates": np.eye(60)[:, :20]}, "Use the cox statistic"),
        ("logistic", {"y": Y}, "outcomes of 0 or 1"),
        ("logistic", {"null": 0.1}, "0 for the logistic statistic"),
        ("cox", {"events": None}, "needs events"),
    ],
)
def test_what_a_statistic_cannot_take_is_refused_with_the_cause(statistic, changes, message):
    with pytest.raises(ValueError, match=message):
        result_of(statistic, **changes)
