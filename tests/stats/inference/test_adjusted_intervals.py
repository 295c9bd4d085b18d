"""The adjusted intervals for risks and hazards: their form, their coverage and their agreement."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq
from scipy.stats import norm
from statsmodels.stats.proportion import score_test_proportions_2indep

from rerand.stats import Design, randomization_test, simulate
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference import explanation, risk_scores
from rerand.stats.inference.analysis import analyse
from rerand.stats.inference.sample import as_reference
from rerand.stats.inference.scores import ExactTest, ScoredEffect
from rerand.stats.inference.trial_data import TrialData
from tests.support.data import as_cohorts, numeric_design, seed

RISK_EFFECTS = ("risk-difference", "risk-ratio", "odds-ratio")
CASES = [(name, "binary") for name in ("ancova", "shrunk-ancova", "logistic", "adjusted")]
CASES += [(name, "time-to-event") for name in ("adjusted-log-rank", "cox")]


@pytest.mark.parametrize("counts", [(7, 34, 1, 34), (30, 40, 11, 25), (0, 20, 5, 30)])
@pytest.mark.parametrize(
    ("score", "compare", "value"),
    [
        (risk_scores.ratio_score, "ratio", 0.7),
        (risk_scores.ratio_score, "ratio", 4.0),
        (risk_scores.odds_ratio_score, "odds-ratio", 0.2),
        (risk_scores.odds_ratio_score, "odds-ratio", 4.0),
    ],
)
def test_the_scores_of_ratios_are_those_of_statsmodels(counts, score, compare, value):
    first_events, first_size, second_events, second_size = counts
    sizes = np.array([second_size, first_size], float)
    risks = np.array([second_events, first_events]) / sizes
    expected = score_test_proportions_2indep(*counts, value=value, compare=compare).statistic
    assert score(risks, sizes, math.log(value)) == pytest.approx(expected, rel=1e-9)


def test_the_difference_has_the_interval_in_newcombes_table():
    """Newcombe (1998), Table II, method 6: 56 of 70 against 48 of 80."""
    sizes = np.array([80.0, 70.0])
    risks = np.array([48, 56]) / sizes
    effect = ScoredEffect(lambda d: risk_scores.difference_score(risks, sizes, d), is_ratio=False)
    test = ExactTest(greater=0.004, less=0.997, runs=1000, spread=1)
    assert effect.estimate == pytest.approx(0.2)
    assert effect.interval(0.95, "two-sided", test) == pytest.approx((0.0528, 0.3382), abs=5e-5)


@pytest.mark.parametrize(("z", "pvalue"), [(2.1, 0.04), (1.8, 0.01), (1.8, 0.025), (2.1, 0.6)])
def test_only_the_end_that_contradicts_the_test_is_set_from_the_p_value(z, pvalue):
    effect = ScoredEffect(lambda log_ratio: z - 10 * log_ratio, is_ratio=True)
    test = ExactTest(greater=pvalue, less=1 - pvalue, runs=10**6, spread=1)
    low, high = effect.interval(0.95, "two-sided", test)
    implied_error = z / 10 / max(1e-300, norm.isf(pvalue))
    assert low == pytest.approx(math.exp(z / 10 - norm.isf(0.025) * implied_error), abs=1e-4)
    assert (low > 1) == (pvalue <= 0.025)
    assert high == pytest.approx(math.exp((z + norm.isf(0.025)) / 10))


def trial(kind, statistic, random, subjects, risk, edition=2, **outcome_keys):
    outcome = {"name": "y", "type": kind, "statistic": statistic} | outcome_keys
    if kind == "time-to-event":
        outcome |= {"time": "time", "event": "y"}
    design = Design(
        name="example",
        edition=edition,
        arms=[{"name": "drug"}, {"name": "placebo"}],
        planned_cohorts=[subjects],
        covariates=[{"name": name, "type": "continuous"} for name in ("age", "weight")],
        outcomes=[outcome],
    )
    x = random.normal(size=(subjects, 2))
    runs = random.permuted(np.tile(np.arange(subjects) % 2, (200, 1)), axis=1).astype(np.int8)
    score = x[:, 0] + random.uniform(-2, 2) * runs[0] + random.normal(size=subjects)
    records = {"y": 1.0 * (score > 1.4 * norm.isf(risk)), "time": np.round(np.exp(-score), 1)}
    data = TrialData(
        design=design,
        cohorts=1,
        arms=1 - runs[0],
        coded=x,
        groups=np.zeros(subjects, np.int64),
        withdrawn=np.zeros(subjects, bool),
        owners=np.arange(subjects),
        records=records,
    )
    return data, as_reference(runs[1:], subjects), design.settle(AnalysisSpec())


@pytest.mark.parametrize(("statistic", "kind"), CASES)
@settings(max_examples=12, derandomize=True, deadline=None)
@given(
    number=st.integers(0, 10**6),
    subjects=st.sampled_from([12, 30, 60]),
    risk=st.sampled_from([0.02, 0.3, 0.9]),
    alternative=st.sampled_from(["two-sided", "greater", "less"]),
)
def test_every_interval_holds_its_estimate_and_agrees_with_the_p_value(
    statistic, kind, number, subjects, risk, alternative
):
    random = np.random.default_rng(number)
    data, reference, spec = trial(kind, statistic, random, subjects, risk, alternative=alternative)
    result = analyse(data, reference, spec)

    names = [entry["effect"] for entry in result["intervals"]]
    assert names == (list(RISK_EFFECTS) if kind == "binary" else ["hazard-ratio"])
    for entry in result["intervals"]:
        low, high = entry["interval"]
        low = -math.inf if low is None else low
        high = math.inf if high is None else high
        no_effect = 0 if entry["effect"] == "risk-difference" else 1
        assert (low <= no_effect <= high) == (result["p_value"] > 0.05)
        assert entry["estimate"] is None or low <= entry["estimate"] <= high
        assert explanation.label(entry)["assumption"]


def test_in_edition_1_lins_statistic_keeps_the_intervals_that_it_had():
    data, reference, spec = trial("binary", "adjusted", np.random.default_rng(1), 60, 0.3, 1)
    methods = {entry["method"] for entry in analyse(data, reference, spec)["intervals"]}
    assert methods == {"hc2", "neyman", "ding-feller-miratrix"}


def test_the_three_effects_come_from_the_same_two_risks():
    data, reference, spec = trial("binary", "ancova", np.random.default_rng(1), 200, 0.3)
    difference, ratio, odds_ratio = (
        entry["estimate"] for entry in analyse(data, reference, spec)["intervals"]
    )
    columns = np.column_stack([data.assignment, np.ones(200), data.coded - data.coded.mean(axis=0)])
    (coefficient, second, *_), *_ = np.linalg.lstsq(columns, data.records["y"])
    first = second + coefficient
    assert difference == pytest.approx(coefficient)
    assert ratio == pytest.approx(first / second)
    assert odds_ratio == pytest.approx(first / (1 - first) / (second / (1 - second)))


@pytest.mark.parametrize("statistic", ["ancova", "shrunk-ancova", "logistic", "adjusted"])
def test_with_an_empty_cell_the_family_has_the_observed_difference_too(statistic):
    data, reference, spec = trial("binary", statistic, np.random.default_rng(1), 60, 0.3)
    events = data.records["y"]
    events[data.assignment == 0] = 0
    result = analyse(data, reference, spec, with_family=True)
    assert result["estimate"] == pytest.approx(events.sum() / 30)
    assert result["family"][0]["estimate"] == result["estimate"]
    assert "only the p-value is adjusted" in str([*explanation.warnings(data.design, spec, result)])


def test_an_analysis_adjusts_for_the_outcomes_own_set():
    data, reference, spec = trial(
        "binary", "ancova", np.random.default_rng(1), 60, 0.3, adjust_for=["weight"]
    )
    alone = randomization_test(
        data.records["y"],
        data.assignment,
        reference,
        statistic="ancova",
        covariates=data.coded[:, 1],
    )
    assert analyse(data, reference, spec)["observed_statistic"] == pytest.approx(alone.statistic)


def test_an_interval_takes_credit_for_balance_on_what_it_does_not_adjust_for():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 2))
    balanced = simulate(numeric_design([200], 2, budget=200), as_cohorts(x, [200]), runs=400)
    real = balanced.assignments[0]
    y = x[:, 0] + 0.3 * random.normal(size=200) > 0
    widths = []
    for runs in (balanced.assignments[1:], random.permuted(balanced.assignments, axis=1)):
        test = randomization_test(y, real, runs, statistic="ancova", covariates=x[:, 1])
        widths.append(np.ptp(test.large_sample_interval()))
    explained = np.corrcoef(y, x[:, 0])[0, 1] ** 2
    assert widths[0] / widths[1] == pytest.approx(math.sqrt(1 - explained), rel=0.15)


def rerandomized_trials(data_sets, trials_each):
    """Covariates, a real trial, its reference set and a generator, for 120 subjects."""
    design = numeric_design([20] * 6, 4, budget=600)
    for number in range(data_sets):
        random = np.random.default_rng(number)
        x = random.normal(size=(120, 4))
        runs = simulate(design, as_cohorts(x, [20] * 6), runs=200, seed=seed(number)).assignments
        for run in range(trials_each):
            yield x, runs[run], np.delete(runs, run, axis=0), random


def error_of(share, trials):
    return math.sqrt(share * (1 - share) / trials)


@pytest.mark.long
def test_ancova_holds_its_level_where_missing_outcomes_break_the_unadjusted_test():
    rejections = {"ancova": [], "studentized": []}
    for x, real, reference, random in rerandomized_trials(30, 40):
        y = 1.5 * x[:, 0] + random.normal(size=120)
        y[(real == 1) & (x[:, 0] > 1) & (random.random(120) < 0.75)] = np.nan
        for statistic, rejected in rejections.items():
            test = randomization_test(y, real, reference, statistic=statistic, covariates=x)
            rejected.append(test.pvalue <= 0.05)
    assert np.mean(rejections["ancova"]) <= 0.05 + 2 * error_of(0.05, 1200)
    assert np.mean(rejections["studentized"]) > 0.1


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["ancova", "shrunk-ancova", "logistic"])
def test_the_test_of_a_binary_outcome_is_not_conservative(statistic):
    rejected = []
    for x, real, reference, random in rerandomized_trials(30, 40):
        y = x[:, 0] + random.normal(size=120) > 0.74
        test = randomization_test(y, real, reference, statistic=statistic, covariates=x)
        rejected.append(test.pvalue <= 0.05)
    assert np.mean(rejected) == pytest.approx(0.05, abs=3 * error_of(0.05, 1200))


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["ancova", "logistic"])
def test_the_intervals_cover_the_marginal_effects_on_risk(statistic):
    second = 0.3
    cut = math.sqrt(2) * norm.isf(second)
    first = 0.5
    shift = brentq(lambda d: norm.sf((cut - d) / math.sqrt(2)) - first, 0, 5)
    truths = (first - second, first / second, first / (1 - first) / (second / (1 - second)))
    covered = []
    for x, real, reference, random in rerandomized_trials(50, 8):
        y = x[:, 0] + shift * real + random.normal(size=120) > cut
        test = randomization_test(y, real, reference, statistic=statistic, covariates=x)
        intervals = [test.large_sample_interval(effect=name) for name in RISK_EFFECTS]
        covered.append([i.low <= t <= i.high for i, t in zip(intervals, truths, strict=True)])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=3 * error_of(0.95, 400))
