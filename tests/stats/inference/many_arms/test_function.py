"""`compare_arms` as its user meets it: its arguments, its refusals, and its exactness."""

from itertools import permutations

import numpy as np
import pytest
from scipy import stats

from rerand.stats import Design, compare_arms, simulate
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.many_arms import check_arms
from rerand.stats.inference.many_arms.statistics import MODELS
from rerand.stats.replay.reference import Reference

EVERY_ALLOCATION = np.array(sorted(set(permutations([0, 0, 1, 1, 2, 2, 2]))))
ARMS = EVERY_ALLOCATION[0]
Y = np.array([9.1, 7.4, 5.2, 8.3, 4.4, 6.0, 3.9])


def test_every_statistic_of_two_arms_has_its_form_for_many():
    assert MODELS.keys() == STATISTICS.keys()


def test_all_alike_is_scipys_exact_permutation_test():
    def f(*groups, axis):
        return stats.f_oneway(*groups, axis=axis).statistic

    groups = [Y[arm == ARMS] for arm in range(3)]
    expected = stats.permutation_test(groups, f, alternative="greater", n_resamples=np.inf)
    result = compare_arms(Y, ARMS, EVERY_ALLOCATION[1:], statistic="ancova", strata=np.zeros(7))
    assert result.exact
    assert result.statistic == pytest.approx(expected.statistic)
    assert result.pvalue == pytest.approx(expected.pvalue)
    with pytest.raises(ValueError, match="has no interval"):
        result.confidence_interval()


@pytest.mark.long
def test_a_packed_reference_of_eight_arms_gives_what_its_array_does():
    design = Design(
        name="eight",
        edition=2,
        arms=[{"name": name} for name in "abcdefgh"],
        planned_cohorts=[43],
        covariates=[{"name": "x", "type": "continuous"}],
        balance={"method": "complete"},
    )
    x, noise = np.random.default_rng(0).normal(size=(2, 43))
    runs = simulate(design, [{"x": x}], runs=100, seed=bytes(32))
    y = [None, *(x + noise + 5 * (runs.arms[0] == 6))[1:]]
    options = {"statistic": "ancova", "covariates": x, "pair": (6, 7), "alternative": "greater"}

    packed = compare_arms(y, runs.arms[0], Reference.of(runs).part(slice(1, None)), **options)
    plain = compare_arms(y, runs.arms[0], runs.arms[1:].tolist(), **options)
    assert packed.null_distribution.tolist() == plain.null_distribution.tolist()
    assert (packed.pvalue, packed.missing) == (0.01, 1)
    assert packed.confidence_interval().high == np.inf


def test_a_margin_is_the_same_as_moving_the_first_arm():
    options = {"pair": (0, 2), "alternative": "greater"}
    margin = compare_arms(Y, ARMS, EVERY_ALLOCATION[1:], null=-1.5, **options)
    moved = compare_arms(Y + 1.5 * (ARMS == 0), ARMS, EVERY_ALLOCATION[1:], **options)
    assert margin.null_distribution == pytest.approx(moved.null_distribution)
    assert margin.estimate == pytest.approx(moved.estimate - 1.5)


def test_a_reversed_pair_has_the_opposite_effect():
    forward = compare_arms(Y, ARMS, EVERY_ALLOCATION[1:], pair=(0, 2))
    (entry,) = compare_arms(Y, ARMS, EVERY_ALLOCATION[1:], pair=np.array([2, 0])).intervals(0.8)
    low, high = forward.confidence_interval(0.8)
    assert entry == {
        "effect": "difference",
        "method": "inversion",
        "estimate": pytest.approx(-forward.estimate),
        "interval": pytest.approx([-high, -low]),
    }


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"pair": (0, 0)}, "two different arms, from 0 to 2"),
        ({"pair": (0, 3)}, "two different arms"),
        ({"pair": (0, -1)}, "two different arms"),
        ({"pair": ("low", "high")}, "indices of two"),
        ({"pair": 1}, "indices of two"),
        ({"pair": (0, 1), "contrast": [1, -1, 0]}, "not both"),
        ({"contrast": [1, -1]}, "each of the 3 arms"),
        ({"contrast": [1, np.nan, -1]}, "finite weight"),
        ({"contrast": [1, 1, -1]}, "add up to 0"),
        ({"contrast": [0, 0, 0]}, "not all be 0"),
        ({"contrast": "abc"}, "must hold numbers"),
        ({"null": 1}, "Only a pair or a contrast"),
        ({"alternative": "less"}, "Only a pair or a contrast"),
        ({"alternative": "up", "pair": (0, 1)}, "alternative 'up' is not supported"),
        ({"null": np.inf, "pair": (0, 1)}, "finite"),
        ({"statistic": "anova"}, "statistic 'anova' is not supported"),
        ({"statistic": "ancova"}, "needs covariates"),
        ({"statistic": "ancova", "covariates": np.eye(7)[:, :4]}, "too many covariates"),
        ({"statistic": "ancova", "strata": ARMS == 1}, "cannot separate"),
        ({"statistic": "adjusted", "covariates": Y}, "needs 3 outcomes in each"),
        ({"statistic": "rank", "weights": Y}, "take weights"),
        ({"events": ARMS > 0}, "take events"),
        ({"y": Y[1:]}, "y and arms must each have one entry"),
        ({"weights": Y[1:]}, "weights and arms must each have one entry"),
        ({"y": np.where(ARMS, np.nan, Y)}, "At least two arms"),
        ({"y": np.where(ARMS == 1, np.nan, Y), "pair": (1, 2)}, "Arm 1 has no outcome"),
        ({"arms": ARMS + 0.5}, "arms must hold the indices of arms, from 0 to 7"),
        ({"arms": list("aabbccc")}, "arms must hold the indices"),
        ({"reference": EVERY_ALLOCATION + 256}, "reference must hold the indices"),
        ({"reference": ARMS}, "one or more rows"),
        ({"reference": Reference.empty(7, runs=5, arm_count=2)}, "has 2 arms, but the trial has 3"),
        ({"reference": Reference.empty(9, runs=5, arm_count=3)}, "a column for each subject"),
    ],
)
def test_what_is_refused(changes, message):
    arguments = {"y": Y, "arms": ARMS, "reference": EVERY_ALLOCATION[1:5]} | changes
    with pytest.raises(ValueError, match=message):
        compare_arms(**arguments)


def test_a_check_needs_no_reference_set():
    assert not check_arms(Y, ARMS, 4, statistic="rank").can_test([1, 0, 0, -1])
    with pytest.raises(ValueError, match="too many covariates"):
        check_arms(Y, ARMS, 3, statistic="ancova", covariates=np.eye(7)[:, :4])
