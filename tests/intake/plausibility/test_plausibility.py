from collections import Counter

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rerand.intake.batch import Batch, Incoming
from rerand.intake.plausibility import OutcomeRecord, cohort_warnings, outcome_warnings
from rerand.stats import Design
from tests.support import data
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


def test_a_blank_is_a_level_only_if_it_is_minimized_on():
    minimization = {"method": "minimization"}
    minimized = design(number("x", missing="mean", cuts=[5]), balance=minimization)
    assert "a level of its own" in slips([None], plan=minimized)[0].message
    assert "The mean will stand in" in slips([None])[0].message

    covariates = (number("x", missing="mean", balance=False), number("z", cuts=[5]))
    batch = Batch([Incoming(1, "1", {"x": None, "z": 4.0})], "id", {})
    (warning,) = cohort_warnings(design(*covariates, balance=minimization), batch)
    assert "The mean will stand in" in warning.message


def test_skew_cannot_decide_the_balance_of_a_method_that_goes_by_counts():
    skewed = np.random.default_rng(3).lognormal(0, 1.2, 200)
    minimized = design(number("x", cuts=[1]), balance={"method": "minimization"})
    assert not any("skewed" in slip.message for slip in slips(skewed, plan=minimized))


@pytest.mark.parametrize("law", ["normal", "lognormal", "poisson"])
def test_sound_cohorts_seldom_raise_an_alarm(law):
    draw, runs = getattr(np.random.default_rng(4), law), 300
    found = (slips(draw(size=12) * 1.0, draw(size=24) * 1.0) for _ in range(runs))
    alarms = sum(any("skewed" not in slip.message for slip in own) for own in found)
    assert alarms / runs < 0.02 + 3 * np.sqrt(0.02 * 0.98 / runs)


SURVIVAL = {"name": "survival", "type": "time-to-event", "time": "days", "event": "status"}
OUTCOMES = [{"name": "x", "type": "continuous"}, {"name": "ill", "type": "binary"}]
TRIAL = Design.model_validate(data.design(outcomes=[*OUTCOMES, SURVIVAL | {"event_value": 2}]))
PRESSURES = [128, 141, 119, 135, 152, 124, 138, 131, 146, 122]


def rows_of(columns):
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def of_outcomes(record=None, **columns):
    subjects = [Incoming(row, str(row), own) for row, own in enumerate(rows_of(columns), 1)]
    return outcome_warnings(TRIAL, Batch(subjects, "id", {}), record)


def as_outcome(new, old=()):
    return of_outcomes(
        OutcomeRecord({(f"old {n}", ""): {"x": x} for n, x in enumerate(old)}), x=new
    )


def said(warnings, words):
    return [(warning.row, warning.column) for warning in warnings if words in warning.message]


@pytest.mark.parametrize("check", [slips, as_outcome])
@pytest.mark.parametrize(
    ("wrong", "words"),
    [
        ([1280], "decimal point"),
        ([12.8], "decimal point"),
        ([1.28, 1410], "decimal point"),
        ([-9], "code"),
        ([-99, -88], "code"),
        ([999] * 12, "code"),
        ([9999.0, 999.9], "code"),
    ],
)
def test_covariates_and_outcomes_get_the_same_warnings(check, wrong, words):
    found = check([*wrong, *PRESSURES])
    assert said(found, words) == [(row, "x") for row in range(1, len(wrong) + 1)]
    assert len(found) == len(wrong)
    assert said(check(wrong[:1], PRESSURES), words) == [(1, "x")]


@pytest.mark.parametrize("check", [slips, as_outcome])
@pytest.mark.parametrize(
    "sound",
    [
        [99, 88, 104, 112, 95, 77, 120, 101],
        [-9, -4, 3, -12, 0, 7, -1, -6],
        [999, 1240, 860, 1105, 720, 1390, 940, 1010],
        [0, 2, 9, 1, 4, 0, 6, 3],
    ],
)
def test_a_number_like_a_code_passes_among_its_neighbours(check, sound):
    assert check(sound) == []


@pytest.mark.parametrize("check", [slips, as_outcome])
def test_one_value_throughout(check):
    assert said(check([140] * 6), "The same in all") == [(None, "x")]


def test_no_events_or_nothing_else_counting_those_on_record():
    assert said(of_outcomes(ill=[0] * 6), "no events") == [(None, "ill")]
    assert said(of_outcomes(ill=[1] * 6), "an event in all") == [(None, "ill")]
    assert said(of_outcomes(status=[0, 1, 1]), "event_value never") == [(None, "status")]
    assert of_outcomes(OutcomeRecord(tallies={"ill": Counter({1: 1})}), ill=[0] * 6) == []


def test_a_third_code_would_count_as_censored():
    found = of_outcomes(status=[1, 2, 1, 3, 1, 2, 9])
    assert (said(found, "as censored"), said(found, "missing")) == (
        [(4, "status")],
        [(7, "status")],
    )


def test_an_older_file_takes_events_back_and_shortens_times():
    record = OutcomeRecord({("1", ""): {"days": 300, "status": 2}}, {"status": Counter({2: 2})})
    found = of_outcomes(record, days=[200], status=[1])
    assert said(found, "takes it back") + said(found, "shorter") == [(1, "status"), (1, "days")]


def test_half_of_a_time_to_event():
    found = of_outcomes(days=[30, None, None, 90], status=[None, 2, None, 1])
    assert said(found, "Blank") == [(2, "days"), (1, "status")]
    assert of_outcomes(days=[30, 45]) == []


def test_an_outcome_that_repeats_a_baseline_column_or_another_outcome():
    baseline = OutcomeRecord(covariates={str(n): {"weight": x} for n, x in enumerate(PRESSURES, 1)})
    assert said(of_outcomes(baseline, x=PRESSURES), "covariate weight in 10 of 10") == [(None, "x")]
    assert of_outcomes(baseline, x=PRESSURES[:3] + PRESSURES[:2:-1]) == []
    assert said(of_outcomes(x=PRESSURES, days=PRESSURES), "The same as x") == [(None, "days")]


AWKWARD = st.floats(-1e100, 1e100) | st.sampled_from([0, 5e-324, 1e100, 999, -9, 1, None])


@settings(max_examples=150, derandomize=True, deadline=None, database=None)
@given(st.lists(AWKWARD, min_size=1, max_size=40), st.lists(AWKWARD.filter(bool), max_size=40))
def test_no_numbers_break_the_checks(new, old):
    """A failure here would keep sound outcomes from being recorded."""
    times = [value and abs(value) for value in new]
    for warning in [*slips(new, old), *as_outcome(new, old), *of_outcomes(days=times)]:
        assert warning.row is None or new[warning.row - 1] is not None
