"""The engine against docs/zhou.py, the procedure as a textbook would write it.

They draw different random numbers, so their results can agree only in distribution.
"""

import runpy
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from rerand.stats import plan, simulate
from tests.support.data import ROOT, as_cohorts, numeric_design, seed, split

pytestmark = pytest.mark.long

SOURCE = ROOT / "docs" / "zhou.py"
zhou = SimpleNamespace(**runpy.run_path(str(SOURCE)))

SIZES = [40, 30, 50]
BUDGETS = [3, 5, 12]
COVARIATES = np.random.default_rng(0).normal(size=(sum(SIZES), 3))


@pytest.fixture(scope="module")
def engine():
    design = numeric_design(SIZES, 3, schedule=BUDGETS)
    return simulate(design, as_cohorts(COVARIATES, SIZES), runs=20_000, seed=seed(1))


@pytest.fixture(scope="module")
def textbook():
    random = np.random.default_rng(1)
    cohorts = [cohort.T for cohort in split(COVARIATES, SIZES)]
    runs = [zhou.rerandomize(cohorts, BUDGETS, random) for _ in range(1400)]
    assignments, distances, draws = map(np.array, zip(*runs, strict=True))
    return SimpleNamespace(assignments=assignments, distances=distances, draws=draws)


def assert_same_means(ours, theirs, precision):
    """Within four standard errors, which must be at most this share of the mean."""
    error = np.hypot(stats.sem(ours), stats.sem(theirs))
    assert (error < precision * theirs.mean(axis=0)).all()
    assert (np.abs(ours.mean(axis=0) - theirs.mean(axis=0)) < 4 * error).all()


def test_each_cohorts_distance_has_the_same_distribution(engine, textbook):
    assert_same_means(engine.distances, textbook.distances, precision=0.015)
    assert (stats.ks_2samp(engine.distances, textbook.distances).pvalue > 0.001).all()


def test_each_cohort_takes_as_many_draws(engine, textbook):
    assert_same_means(engine.draws, textbook.draws, precision=0.03)


def test_the_difference_in_means_varies_as_much(engine, textbook):
    outcomes = COVARIATES.sum(axis=1) + np.random.default_rng(2).normal(size=sum(SIZES))
    ours = (2 * engine.assignments - 1) @ outcomes
    theirs = (2 * textbook.assignments - 1) @ outcomes
    assert_same_means(ours**2, theirs**2, precision=0.04)


def test_the_engines_own_runs_meet_the_formulas(engine):
    totals = np.cumsum(SIZES)
    for run in range(5):
        previous = 0
        for k, total in enumerate(totals):
            distance = zhou.mahalanobis(COVARIATES[:total].T, engine.assignments[run, :total])
            threshold = zhou.threshold(3, SIZES[k] // 2, total // 2, previous, BUDGETS[k])
            assert engine.distances[run, k] == pytest.approx(distance)
            assert engine.thresholds[run, k] == pytest.approx(threshold)
            previous = distance


def test_the_budget_is_split_in_the_same_way():
    """Here no share is under the engine's floor of 10, so only rounding differs."""
    sizes = [184, 182, 182]
    ours = plan(numeric_design(sizes, 12, budget=2000)).budgets
    assert ours == pytest.approx(zhou.budgets(12, [size // 2 for size in sizes], 2000), abs=1)


def test_the_manual_shows_it_as_it_is():
    source = SOURCE.read_text()
    assert len(source.splitlines()) < 80
    assert f"```python\n{source}```" in (ROOT / "docs" / "method.md").read_text()
