"""What the method promises of its allocations. Tolerances are four standard errors."""

from collections import Counter
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.stats import Design, simulate
from rerand.stats.allocation import plain
from rerand.stats.allocation.algorithms import ALGORITHMS
from rerand.stats.allocation.coding import CodedCohort, code_columns
from tests.support import data
from tests.support.agreement import KeptDraws
from tests.support.data import as_cohorts, numeric_design, seed

RARE = 1e-4


def normal(subjects, width, number=0):
    return np.random.default_rng(number).normal(size=(subjects, width))


@pytest.mark.parametrize(("weights", "count"), [((1, 1), 6), ((2, 1), 8)])
def test_accepted_draws_are_uniform_over_the_acceptable_set(weights, count):
    x = normal(12, 2)
    design = numeric_design([12], 2, weights, schedule=[8], min_allocations=1)
    runs = simulate(design, as_cohorts(x, [12]), runs=40_000, seed=seed(1))

    acceptable, precision = set(), np.linalg.inv(np.cov(x.T))
    for chosen in combinations(range(12), count):
        arms = np.isin(range(12), chosen)
        d = x[arms].mean(axis=0) - x[~arms].mean(axis=0)
        if count * (12 - count) / 12 * d @ precision @ d < stats.chi2.ppf(1 / 8, 2):
            acceptable.add(tuple(arms.astype(int)))

    seen = Counter(map(tuple, runs.assignments[~runs.fallbacks[:, 0]]))
    assert seen.keys() == acceptable
    assert stats.chisquare(list(seen.values())).pvalue > RARE


@pytest.mark.parametrize(("size", "weights"), [(70, (1, 1)), (150, (1, 4)), (300, (2, 1))])
def test_candidates_favour_no_subject_and_no_pair(size, weights):
    runs, share = 20_000, weights[0] / sum(weights)
    design = numeric_design([size], 1, weights, schedule=[1])
    arms = simulate(design, as_cohorts(normal(size, 1), [size]), runs=runs).assignments
    assert (arms.sum(axis=1) == round(share * size)).all()
    z = (arms - share) / np.sqrt(share * (1 - share))
    chances = runs * (size - 1) / size * (z.mean(axis=0) ** 2).sum()
    assert RARE < stats.chi2.cdf(chances, size - 1) < 1 - RARE
    pairs = (z.T @ z / runs)[np.triu_indices(size, 1)] + 1 / (size - 1)
    assert np.abs(pairs).max() * np.sqrt(runs) < stats.norm.isf(RARE / len(pairs))


def test_one_cohort_is_morgan_rubin_rerandomization():
    design = numeric_design([400], 6, budget=50)
    runs = simulate(design, as_cohorts(normal(400, 6), [400]), runs=5000)
    a = stats.chi2.ppf(1 / 50, 6)
    np.testing.assert_allclose(runs.thresholds, a)
    accepted = runs.distances[~runs.fallbacks]
    assert stats.kstest(accepted, lambda m: stats.chi2.cdf(m, 6) * 50).pvalue > RARE


def test_rescaling_a_covariate_changes_no_assignment():
    sizes, x = [3, 9, 20, 31], normal(63, 4)
    x[:, 3] = x[:, 3] > 0
    x[5, 0] = np.nan
    design = numeric_design(sizes, 4, missing="mean", budget=500)
    rescaled = x * [1e9, -2.54, 1e-12, 7] + [0, 32, 0, 1e3]
    before, after = (simulate(design, as_cohorts(m, sizes), runs=500) for m in (x, rescaled))
    assert (before.assignments == after.assignments).all()


def test_a_run_depends_on_no_other_run_thread_or_later_cohort():
    sizes, x = [15, 20, 25], normal(60, 3)
    design, cohorts = numeric_design(sizes, 3, budget=300), as_cohorts(x, sizes)
    whole = simulate(design, cohorts, runs=101)
    threaded = simulate(design, cohorts, runs=101, threads=3)
    assert (threaded.assignments == whole.assignments).all()
    assert (threaded.distances == whole.distances).all()
    assert (simulate(design, cohorts, runs=7).distances == whole.distances[:7]).all()
    shorter = simulate(design, [*cohorts[:2], *as_cohorts(normal(4, 3), [4])], runs=101)
    assert (shorter.assignments[:, :35] == whole.assignments[:, :35]).all()
    assert (
        simulate(design, cohorts, runs=101, seed=seed(1)).assignments != whole.assignments
    ).any()


@pytest.mark.parametrize("weights", [(1, 1), (2, 1)])
def test_an_odd_count_is_drawn_with_the_stated_odds(weights):
    share, sizes = weights[0] / sum(weights), [5, 7]
    design = numeric_design(sizes, 1, weights, schedule=[1, 1])
    arms = simulate(design, as_cohorts(normal(12, 1), sizes), runs=20_000).assignments
    earlier, later = arms[:, :5].sum(axis=1), arms[:, 5:].sum(axis=1)
    assert set(later) == {int(share * 7), int(share * 7) + 1}
    for count in set(earlier):
        fraction = share * 7 % 1
        odds = 9 ** (share * 5 - count) * fraction / (1 - fraction)
        larger = later[earlier == count] > share * 7
        assert stats.binomtest(larger.sum(), len(larger), odds / (1 + odds)).pvalue > RARE


@pytest.mark.parametrize("weights", [(1, 1), (3, 1), (9, 1)])
def test_single_arrivals_are_balanced_and_never_certain(weights):
    sizes, share = [1] * 60, weights[0] / sum(weights)
    runs = simulate(numeric_design(sizes, 5, weights), as_cohorts(normal(60, 5), sizes), runs=2000)
    deficits = share * np.arange(1, 61) - runs.assignments.cumsum(axis=1)
    assert np.quantile(np.abs(deficits), 0.999) < 3
    assert runs.distances[:, -1].mean() < (2 if share == 0.5 else 4)
    assert 0 < runs.assignments.mean(axis=0).min() <= runs.assignments.mean(axis=0).max() < 1


def test_at_equal_arms_every_chance_is_one_half():
    sizes, x = [7, 1, 12, 2, 9], np.exp(normal(31, 3))
    arms = simulate(numeric_design(sizes, 3), as_cohorts(x, sizes), runs=10_000).assignments
    assert np.abs(arms.mean(axis=0) - 0.5).max() < 4 * 0.5 / np.sqrt(10_000)


def test_pairs_stay_random():
    sizes = [2] * 30
    runs = simulate(numeric_design(sizes, 5), as_cohorts(normal(60, 5), sizes), runs=200)
    assert len(np.unique(runs.assignments, axis=0)) == 200
    assert runs.draws.max() == 2


def test_the_first_draw_stands_when_distance_cannot_tell_candidates_apart():
    design = numeric_design([6, 30], 5, min_allocations=1)
    saturated = simulate(design, as_cohorts(normal(6, 5), [6]), runs=20)
    constant = simulate(design, as_cohorts(np.full((36, 5), 0.1), [6, 30]), runs=20)
    for runs, distance in ((saturated, 5), (constant, 0)):
        assert (runs.draws == 1).all()
        assert np.isinf(runs.thresholds).all()
        np.testing.assert_allclose(runs.distances, distance)


def test_collinear_and_constant_columns_add_nothing():
    x = normal(40, 2)
    padded = np.column_stack([x, x @ [2, -1], np.full(40, 0.3)])
    plain_runs, padded_runs = (
        simulate(
            numeric_design([20, 20], m.shape[1], schedule=[9, 90]), as_cohorts(m, [20, 20]), runs=99
        )
        for m in (x, padded)
    )
    assert (plain_runs.assignments == padded_runs.assignments).all()


def test_at_the_cap_the_earliest_of_the_best_draws_is_taken():
    x = (np.arange(20) < 7).astype(float)[:, None]  # seven cannot be split evenly
    design = numeric_design([20], 1, schedule=[50])
    for run in range(10):
        drawn = KeptDraws()
        stage = ALGORITHMS[1].new_stages().next(CodedCohort(design, x))
        allocation = plain.PlainRun(ALGORITHMS[1], run).allocate(stage, seed(4), drawn)
        ones = np.array(drawn.arms)[:, :7].sum(axis=1)
        assert allocation.balance()["fallback"]
        assert allocation.acceptance.draws == 500
        assert allocation.acceptance.accepted == np.flatnonzero((ones == 3) | (ones == 4))[0]


def test_coding():
    covariates = [
        {"name": "a", "type": "continuous", "transform": "log"},
        {"name": "b", "type": "continuous", "transform": "log1p"},
        {"name": "c", "type": "continuous", "transform": "sqrt", "missing": "mean"},
        {"name": "d", "type": "categorical", "levels": ["x", "NA", 3], "missing": "mean"},
    ]
    design = Design.model_validate(data.design(covariates=covariates))
    frame = pd.DataFrame(
        {"a": [1, np.e, 1], "b": [0, 0, np.e - 1], "c": [4, None, 0], "d": ["NA", 3.0, pd.NA]}
    )
    expected = [[0, 0, 2, 1, 0], [1, 0, np.nan, 0, 1], [0, 1, 0, np.nan, np.nan]]
    np.testing.assert_allclose(code_columns(design, frame, 1), expected)


@pytest.mark.parametrize(
    ("cohort", "options", "message"),
    [
        ({"x0": [1, np.nan]}, {}, "row 2, x0: The value is missing"),
        ({"x0": [np.inf, 1]}, {}, "row 1, x0: Must be a finite number"),
        ({"y": [1]}, {}, "x0: The column is missing"),
        ({"x0": []}, {}, "must have 1 to"),
        ({"x0": [1, 2]}, {"seed": b"short"}, "seed must be 32 bytes"),
        ({"x0": [1, 2]}, {"runs": 0}, "at least 1"),
    ],
)
def test_bad_input_is_named(cohort, options, message):
    with pytest.raises(ValueError, match=message):
        simulate(numeric_design([2], 1), [cohort], **options)
