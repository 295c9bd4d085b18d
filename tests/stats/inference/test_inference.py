from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from rerand.stats import randomization_test, simulate
from tests.support.data import as_cohorts, numeric_design, public_file, seed

EVERY = np.array([np.isin(range(10), chosen) for chosen in combinations(range(10), 4)]).astype(int)
SCIPY = {
    "difference": lambda a, b, axis: a.mean(axis) - b.mean(axis),
    "studentized": lambda a, b, axis: (
        (a.mean(axis) - b.mean(axis))
        / np.sqrt(a.var(axis, ddof=1) / a.shape[axis] + b.var(axis, ddof=1) / b.shape[axis])
    ),
}


@pytest.mark.parametrize("statistic", SCIPY)
@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "y",
    [
        np.random.default_rng(0).normal(size=10),
        np.array([1, 1, 0, 1, 0, 0, 1, 0, 0, 1.0]),
        np.array([0.1, 0.7, 0.3, 0.5, 0.2, 0.6, 0.4, 0.4, 0.3, 0.5]),  # observed 0, many ties
    ],
)
def test_p_values_match_scipys_exact_enumeration(statistic, alternative, y):
    ours = randomization_test(y, EVERY[0], EVERY[1:], statistic=statistic, alternative=alternative)
    whole = np.round(y * 1e6)  # so that SciPy's ties are exact too
    theirs = stats.permutation_test(
        (whole[:4], whole[4:]), SCIPY[statistic], alternative=alternative, n_resamples=np.inf
    )
    assert ours.pvalue == pytest.approx(theirs.pvalue)
    assert ours.statistic == pytest.approx(SCIPY[statistic](y[:4], y[4:], 0), abs=1e-12)
    assert len(ours.null_distribution) == 209


def test_statistics_match_r_on_actg175():
    trial = pd.read_csv(public_file("ACTG175.txt"), sep=" ").query("arms < 2")
    for statistic, value in (("difference", 67.03331605), ("studentized", 7.539871285)):
        result = randomization_test(trial.cd420, trial.arms, [trial.arms], statistic=statistic)
        assert result.statistic == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize(("statistic", "binary"), [("studentized", False), ("difference", True)])
@pytest.mark.long
def test_the_level_is_right_only_if_the_test_replays_the_design(statistic, binary):
    """With no effect and R² = 0.7. Shuffling labels within cohorts rejects far too seldom."""
    sizes, trials, rejections = [30] * 4, 1500, []
    design = numeric_design(sizes, 5, budget=300)
    unbalanced = numeric_design(sizes, 5, schedule=[1] * 4)
    for number in range(trials // 10):
        random = np.random.default_rng(number)
        x = random.normal(size=(120, 5))
        runs, shuffles = (
            simulate(d, as_cohorts(x, sizes), runs=209, seed=seed(number)).assignments
            for d in (design, unbalanced)
        )
        for real in runs[:10]:
            y = x.sum(axis=1) * np.sqrt(0.7 / 5) + random.normal(size=120) * np.sqrt(0.3)
            y = (y > 0) * 1.0 if binary else y
            replayed, shuffled = (
                randomization_test(y, real, reference[10:], statistic=statistic)
                for reference in (runs, shuffles)
            )
            p_values = [replayed.pvalue, without_ties(replayed), without_ties(shuffled)]
            rejections.append(np.array(p_values) <= 0.05)
    replaying, generously, shuffling = np.mean(rejections, axis=0)
    print(f"Rejections: {replaying:.4f} ({generously:.4f} without ties), {shuffling:.4f} shuffling")
    margin = 3.5 * np.sqrt(0.05 * 0.95 / trials)
    assert replaying < 0.05 + margin
    assert generously > 0.05 - margin > shuffling
    assert binary or replaying > 0.05 - margin


def without_ties(test):
    """Ties make the test of a 0/1 outcome conservative. Without them it must reach its level."""
    gaps = test.null_distribution - test.statistic
    return 2 * (1 + min((gaps > 1e-9).sum(), (gaps < -1e-9).sum())) / (1 + len(gaps))


def test_a_missing_outcome_leaves_every_run_alike():
    y = np.random.default_rng(1).normal(size=10)
    kept = np.arange(10) != 6
    full = randomization_test([*y[:6], None, *y[7:]], EVERY[0], EVERY[1:])
    reduced = randomization_test(y[kept], EVERY[0, kept], EVERY[1:, kept])
    assert (full.pvalue, full.missing) == (reduced.pvalue, 1)


@pytest.mark.parametrize("statistic", SCIPY)
def test_units_and_origin_do_not_matter(statistic):
    y = np.array([3, 1, 4, 1, 5, 9, 2, 6, 5, 3.0])
    found = {
        randomization_test(v, EVERY[0], EVERY[1:], statistic=statistic).pvalue
        for v in (y, y * 1e-90, y * 1e90, y + 1e9)
    }
    assert len(found) == 1


def test_degenerate_outcomes_have_defined_results():
    constant = randomization_test([0.1] * 10, EVERY[0], EVERY[1:])
    assert (constant.statistic, constant.pvalue) == (0, 1)
    separated = randomization_test(EVERY[0], EVERY[0], EVERY[1:], alternative="greater")
    assert (separated.statistic, separated.pvalue) == (np.inf, 1 / 210)
    sparse = randomization_test([1, *[None] * 7, 2, 4], EVERY[0], EVERY[1:])
    assert not np.isnan(sparse.null_distribution).any()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": [1, 2]}, "one entry for each subject"),
        ({"y": [np.inf] * 10}, "infinite"),
        ({"y": ["a"] * 10}, "must hold numbers"),
        ({"y": [None] * 4 + [1] * 6}, "Each arm needs"),
        ({"assignment": EVERY[0] * 2}, "only 0 and 1"),
        ({"reference": EVERY[1]}, "one or more rows"),
        ({"statistic": "median"}, "'median' is not supported"),
        ({"alternative": "both"}, "'both' is not supported"),
    ],
)
def test_bad_arguments_are_named(changes, message):
    with pytest.raises(ValueError, match=message):
        randomization_test(**{"y": range(10), "assignment": EVERY[0], "reference": EVERY} | changes)
