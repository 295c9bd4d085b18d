"""The statistics of many trials at once, against the real test and against counting."""

import itertools

import numpy as np
import pytest
from scipy.stats import norm

from rerand.stats import randomization_test
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.planning.forecasting.bulk import bulk_values, has_bulk_form, one_at_a_time
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials
from rerand.stats.planning.forecasting.rejection import rejection_rate

SAME_ORDER = ("difference", "ancova", "adjusted")


def many_trials(outcome_type, *, stratified, subjects=60, trials=4, runs=50):
    random = np.random.default_rng(1)
    x = random.normal(size=(subjects, 3))
    strata = random.integers(2, size=subjects)
    assignments = (random.random((runs, subjects)) < 0.5).astype(float)
    latent = x @ [0.8, 0.4, 0] + strata + 0.5 * assignments[:trials]
    y = latent + random.normal(size=(trials, subjects))
    events = None
    if outcome_type == "binary":
        y = (y > 1).astype(float)
    if outcome_type == "time-to-event":
        times = random.exponential(np.exp(-latent))
        y = np.minimum(times, 1)
        events = (times <= 1).astype(float)
    return ManyTrials(y, events, assignments, Baseline(x, strata if stratified else None))


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("statistic", [name for name in STATISTICS if has_bulk_form(name)])
def test_the_runs_are_ordered_as_by_the_real_statistic(statistic, stratified):
    trials = many_trials(STATISTICS[statistic].outcomes[0], stratified=stratified)
    in_bulk = bulk_values(statistic, trials)
    real = one_at_a_time(statistic, trials)
    for own, expected in zip(in_bulk, real, strict=True):
        assert np.corrcoef(own, expected)[0, 1] > 0.98
        if statistic in SAME_ORDER:
            assert own.argsort().tolist() == expected.argsort().tolist()


def test_lins_regression_in_a_large_trial():
    trials = many_trials("continuous", stratified=False, subjects=200)
    pairs = zip(bulk_values("adjusted", trials), one_at_a_time("adjusted", trials), strict=True)
    assert min(np.corrcoef(own, expected)[0, 1] for own, expected in pairs) > 0.995


@pytest.mark.parametrize("statistic", ["ancova", "adjusted", "adjusted-log-rank"])
def test_a_trial_that_the_real_test_refuses_finds_nothing(statistic):
    trials = many_trials(STATISTICS[statistic].outcomes[0], stratified=False, subjects=5)
    assert not one_at_a_time(statistic, trials).any()
    assert rejection_rate(bulk_values(statistic, trials), "two-sided", 0.025, 9999) == 0


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_with_the_other_runs_as_the_reference_set_it_rejects_as_the_real_test_does(alternative):
    trials = many_trials("binary", stratified=False, trials=40, runs=40)
    runs = trials.assignments
    rejected = [
        randomization_test(
            y, runs[own], np.delete(runs, own, axis=0), alternative=alternative
        ).pvalue
        <= 0.1
        for own, y in enumerate(trials.y)
    ]
    tail = 0.05 if alternative == "two-sided" else 0.1
    rate = rejection_rate(bulk_values("studentized", trials), alternative, tail, replicates=39)
    assert 0 < np.mean(rejected) == pytest.approx(rate, abs=1e-6)


def test_fewer_replicates_average_over_every_subset_of_the_runs():
    values = np.array([[4.0, 1, 2, 3, 5, 6, 0]])
    subsets = list(itertools.combinations(values[0, 1:], 3))
    expected = np.mean([max(subset) < 4 for subset in subsets])
    assert rejection_rate(values, "greater", 0.25, replicates=3) == pytest.approx(expected)


@pytest.mark.parametrize("shift", [0, 2.5])
def test_a_few_runs_give_the_power_of_a_large_reference_set(shift):
    """Against 79 runs alone, the power would be over two points lower."""
    random = np.random.default_rng(0)
    rates = []
    for _ in range(600):
        values = random.normal(size=(80, 80)) + shift * np.eye(80)
        rates.append(rejection_rate(values, "greater", 0.05, replicates=99_999))
    error = np.std(rates) / np.sqrt(len(rates))
    assert np.mean(rates) == pytest.approx(norm.sf(norm.isf(0.05) - shift), abs=4 * error)
