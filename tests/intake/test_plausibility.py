import numpy as np
import pytest

from rerand.intake.plausibility import cohort_warnings
from rerand.intake.subjects import Batch, Incoming
from tests.support.reading import design, number

X = design(number("x", missing="mean"))


def slips(new, old=(), plan=X):
    batch = Batch([Incoming(row, str(row), {"x": x}) for row, x in enumerate(new, 1)], "id", {})
    return cohort_warnings(plan, batch, [{"x": x} for x in old])


def test_one_subject_is_compared_with_those_before():
    old = np.random.default_rng(1).normal(165, 8, 40)
    assert [(slip.row, slip.message[:9]) for slip in slips([66.0], old)] == [(1, "Far below")]
    assert [slip.row for slip in slips([150.0, 1650.0, 185.0], old)] == [2]


@pytest.mark.parametrize(("factor", "units"), [(2.2046, "pounds"), (0.01, "metres")])
def test_a_whole_column_in_other_units(factor, units):
    weights = np.random.default_rng(2).normal(75, 12, 40)
    (slip,) = slips(weights[30:] * factor, weights[:30])
    assert (slip.row, slip.column) == (None, "x")
    assert units in slip.message


def test_skew_is_no_news_once_it_is_transformed():
    skewed = np.random.default_rng(3).lognormal(0, 1.2, 200)
    assert ["log" in slip.message for slip in slips(skewed)] == [True]
    assert slips(skewed, plan=design(number("x", transform="log"))) == []


def test_missing_values_are_counted():
    assert "2 of 3 (rows 1, 3)" in slips([None, 5.0, None])[0].message


@pytest.mark.parametrize("law", ["normal", "lognormal", "poisson"])
def test_sound_cohorts_seldom_raise_an_alarm(law):
    draw, runs = getattr(np.random.default_rng(4), law), 300
    found = (slips(draw(size=12) * 1.0, draw(size=24) * 1.0) for _ in range(runs))
    alarms = sum(any("skewed" not in slip.message for slip in own) for own in found)
    assert alarms / runs < 0.02 + 3 * np.sqrt(0.02 * 0.98 / runs)
