"""Binary outcomes and times to event in many arms, against R and against the two-arm tests."""

import math
from functools import cache

import numpy as np
import pandas as pd
import pytest

from rerand.stats import compare_arms, randomization_test
from rerand.stats.design.statistics import statistics_for
from rerand.stats.inference.many_arms import fit_arms
from tests.support.data import public_file

BINARY = statistics_for("binary")
TIME_TO_EVENT = statistics_for("time-to-event")
PAIR = (-1, 1, 0, 0)
MAIN_EFFECT = (0.5, 0.5, -0.5, -0.5)
INTERACTION = (1, -1, -1, 1)


def shuffled(arms, runs, seed=0):
    return np.random.default_rng(seed).permuted(np.tile(arms, (runs, 1)), axis=1)


@cache
def actg(statistic, *, stratified=False):
    table = pd.read_csv(public_file("ACTG175.txt"), sep=r"\s+")
    columns = {"y": table.cens, "covariates": table[["age", "wtkg", "karnof", "cd40", "cd80"]]}
    if statistic in TIME_TO_EVENT:
        columns |= {"y": table.days, "events": table.cens}
    if stratified:
        columns["strata"] = table.strat
    runs = shuffled(table.arms, 9)
    return fit_arms(arms=table.arms, reference=runs, statistic=statistic, **columns)


def synthetic(statistic, arms, effects, seed=0, base=0.0):
    """The keywords of a trial with two covariates, in which `effects` raise the arms' risks."""
    random = np.random.default_rng(seed)
    x = random.normal(size=(len(arms), 2))
    score = base + x[:, 0] + np.take(effects, arms)
    columns = {"statistic": statistic, "covariates": x}
    if statistic in BINARY:
        return columns | {"y": 1.0 * (score + random.logistic(size=len(arms)) > 0)}
    times = np.ceil(20 * random.exponential(np.exp(-score)))
    return columns | {"y": np.minimum(times, 30), "events": 1.0 * (times <= 30)}


def test_the_log_rank_statistics_are_survdiffs():
    comparison = actg("log-rank")
    assert comparison.alike().statistic == pytest.approx(49.194109489)
    assert comparison.contrast(PAIR).statistic == pytest.approx(-math.sqrt(33.810909246))


@pytest.mark.long
@pytest.mark.parametrize(
    ("statistic", "weights", "in_r", "tolerance"),
    [
        # coxph on the pair's subjects, and then on all four arms.
        ("log-rank", PAIR, (0.4947441064, 0.388365, 0.630262), 1e-6),
        ("log-rank", MAIN_EFFECT, (1.2649269516, 1.060856, 1.508254), 1e-6),
        ("log-rank", INTERACTION, (2.2687103325, 1.595694, 3.225585), 1e-6),
        # With the covariates and strata. R does not shrink the slopes.
        ("cox", PAIR, (0.4534517786, 0.355308, 0.578705), 0.01),
        ("cox", INTERACTION, (2.4271451374, 1.703923, 3.457335), 0.01),
    ],
)
def test_a_hazard_ratio_is_coxphs(statistic, weights, in_r, tolerance):
    result = actg(statistic, stratified=True).contrast(weights)
    estimate, low, high = in_r
    assert result.estimate == pytest.approx(estimate, rel=tolerance)
    score = result.scored_effects["hazard-ratio"].score
    assert [score(math.log(low)), score(math.log(high))] == pytest.approx([1.96, -1.96], abs=0.06)


def test_the_regressions_tests_of_all_arms_are_near_rs_score_tests():
    assert actg("cox", stratified=True).alike().statistic == pytest.approx(59.586702, rel=0.015)
    assert actg("logistic").alike().statistic == pytest.approx(41.292756, rel=0.015)


@pytest.mark.parametrize(
    ("statistic", "risks", "tolerance"),
    [
        # The means of everyone's predictions in each arm, by lm and by glm.
        ("ancova", (0.34196393825, 0.19496190900, 0.21106731233, 0.22585703510), 1e-8),
        ("logistic", (0.34270069457, 0.19465960106, 0.21084620987, 0.22639977129), 0.003),
    ],
)
def test_the_marginal_effects_are_those_of_rs_predictions(statistic, risks, tolerance):
    for weights in (PAIR, MAIN_EFFECT, INTERACTION):
        result = actg(statistic).contrast(weights)
        assert result.estimate == pytest.approx(np.dot(weights, risks), rel=tolerance)

    first = np.mean(risks[:2])
    second = np.mean(risks[2:])
    ratios = [first / second, first / (1 - first) / (second / (1 - second))]
    entries = actg(statistic).contrast(MAIN_EFFECT).intervals()
    assert [entry["estimate"] for entry in entries[1:]] == pytest.approx(ratios, rel=0.003)


def test_an_interactions_ratios_are_ratios_of_ratios():
    events = np.array([181, 103, 109, 128])
    others = np.array([351, 419, 415, 433])
    _, risk_ratio, odds_ratio = actg("ancova").contrast(INTERACTION).intervals()
    assert risk_ratio["estimate"] == pytest.approx(
        np.prod((events / (events + others)) ** INTERACTION)
    )

    centre = np.dot(INTERACTION, np.log(events / others))
    half_width = 1.959964 * math.sqrt((1 / events + 1 / others).sum())
    assert np.log(odds_ratio["interval"]) == pytest.approx(
        [centre - half_width, centre + half_width]
    )
    assert odds_ratio["method"] == "other-scale"


@pytest.mark.long
@pytest.mark.parametrize("statistic", [*BINARY, *TIME_TO_EVENT])
def test_with_two_arms_it_is_the_two_arm_test(statistic):
    arms, *runs = shuffled(np.arange(60) % 3 // 2, 200)
    trial = synthetic(statistic, arms, [1, 0])
    if statistic == "log-rank":
        del trial["covariates"]
    many = compare_arms(arms=arms, reference=runs, pair=(0, 1), **trial)
    two = randomization_test(assignment=1 - arms, reference=1 - np.array(runs), **trial)
    assert many.exact
    assert many.statistic == pytest.approx(two.statistic)
    # These two choose their shrinkage for the estimate with the arms' effects taken off.
    tolerance = 0.02 if statistic in ("shrunk-ancova", "logistic") else 1e-5
    assert many.estimate == pytest.approx(two.estimate, rel=tolerance)
    if statistic != "difference":
        assert many.pvalue == two.pvalue
    if statistic in ("ancova", "adjusted-log-rank", "cox"):
        assert many.confidence_interval() == pytest.approx(two.large_sample_interval())


def test_a_pairs_adjusted_log_rank_is_that_of_its_two_arms_alone():
    arms, *runs = shuffled(np.arange(120) % 4, 5)
    trial = synthetic("adjusted-log-rank", arms, [1, 3, 0, -2])
    trial["strata"] = np.arange(120) % 3
    many = compare_arms(arms=arms, reference=runs, pair=(0, 2), **trial)

    kept = arms % 2 == 0
    alone = {key: value[kept] for key, value in trial.items() if key != "statistic"}
    first = arms[kept] == 0
    two = randomization_test(assignment=first, reference=[first], **trial | alone)
    assert (many.statistic, many.estimate) == pytest.approx((two.statistic, two.estimate))


@pytest.mark.parametrize("statistic", ["logistic", *TIME_TO_EVENT])
def test_the_test_of_all_arms_treats_the_real_trial_as_any_run(statistic):
    runs = shuffled(np.arange(45) % 3, 6)
    trial = synthetic(statistic, runs[0], [2, 0, 0]) | {"strata": np.arange(45) % 2}
    first = compare_arms(arms=runs[0], reference=runs[1:], **trial)
    last = compare_arms(arms=runs[-1], reference=runs[:-1], **trial)
    values = [first.statistic, *first.null_distribution]
    assert [*last.null_distribution, last.statistic] == pytest.approx(values)


@pytest.mark.parametrize("statistic", [*BINARY, *TIME_TO_EVENT])
def test_arms_with_no_events_beside_an_arm_with_many(statistic):
    arms, *runs = shuffled(np.arange(80) % 4, 200)
    trial = synthetic(statistic, arms, [-50, 2, -50, -50])
    comparison = fit_arms(arms=arms, reference=runs, **trial)
    neither, one, main, both = comparison.contrasts([(1, 0, -1, 0), PAIR, MAIN_EFFECT, INTERACTION])

    assert neither.pvalue > 0.5
    ratio = neither.intervals()[-1]
    assert math.isnan(ratio["estimate"])
    assert ratio["interval"] == [0, math.inf]

    assert one.pvalue == 0.01
    ratio = one.intervals()[-1]
    assert ratio["estimate"] == ratio["interval"][1] == math.inf
    assert ratio["interval"][0] > 1
    for result in (main, both):
        assert not np.isnan([entry["interval"] for entry in result.intervals()]).any()


@pytest.mark.parametrize("statistic", [*BINARY, *TIME_TO_EVENT])
def test_a_trial_with_no_events_shows_nothing(statistic):
    arms, *runs = shuffled(np.arange(32) % 4, 20)
    comparison = fit_arms(arms=arms, reference=runs, **synthetic(statistic, arms, [-50] * 4))
    results = [comparison.alike(), *comparison.contrasts([PAIR, MAIN_EFFECT])]
    assert [result.pvalue for result in results] == [1, 1, 1]


@pytest.mark.parametrize("statistic", ["ancova", "logistic", *TIME_TO_EVENT])
def test_an_arm_may_have_no_outcome_in_the_real_trial_or_in_a_run(statistic):
    arms, *runs = shuffled(np.arange(60) % 4, 20)
    runs[0] = np.where(runs[0] == 1, 0, runs[0])
    trial = synthetic(statistic, arms, [0, 1, 0, 0])
    trial["y"][arms == 3] = np.nan
    comparison = fit_arms(arms=arms, reference=runs, **trial)
    pair = comparison.contrast(PAIR)
    assert pair.null_distribution[0] == pytest.approx(0, abs=1e-6)
    assert np.isfinite([*comparison.alike().null_distribution, *pair.confidence_interval()]).all()


@pytest.mark.long
@pytest.mark.parametrize("statistic", [*BINARY, *TIME_TO_EVENT])
def test_an_interval_holds_no_effect_just_if_the_test_accepts_it(statistic):
    arms, *runs = shuffled(np.arange(64) % 4, 200)
    verdicts = set()
    for seed in range(8):
        trial = synthetic(statistic, arms, [1.5, 0, 0.5, 0], seed, base=-2 * (seed % 2))
        for result in fit_arms(arms=arms, reference=runs, **trial).contrasts([PAIR, MAIN_EFFECT]):
            # The levels on either side of the p-value are the hardest.
            for alpha in (result.pvalue - 0.002, result.pvalue + 0.002):
                if alpha > 0.3:
                    continue
                for entry in result.intervals(1 - alpha):
                    low, high = entry["interval"]
                    no_effect = 1 if entry["effect"].endswith("ratio") else 0
                    assert (low <= no_effect <= high) == (result.pvalue > alpha)
                verdicts.add(result.pvalue > alpha)
    assert verdicts == {True, False}


def test_a_pair_takes_no_credit_for_balance_that_only_another_arm_gains_from():
    """The runs balance x exactly, and x tells the outcome in the middle arm alone."""
    random = np.random.default_rng(0)
    x = np.arange(300) < 150
    halves = [shuffled(np.arange(150) % 3, 2000, seed) for seed in (1, 2)]
    arms, *runs = np.hstack(halves)
    y = np.where(arms == 1, x, random.random(300) < 0.1)
    beside = compare_arms(y, arms, runs, pair=(0, 2))
    assert beside.null_distribution.std() == pytest.approx(1, abs=0.07)

    everywhere = np.where(random.random(300) < 0.9, x, ~x)
    assert compare_arms(everywhere, arms, runs, pair=(0, 2)).null_distribution.std() < 0.75
