"""A design's options, ranked by simulated power."""

import pytest

from rerand.features.simulations.advice import advise
from rerand.stats.planning.forecasting import ranking
from rerand.stats.planning.forecasting.comparison import design_of_counts

OUTCOME = {"effect": 0.74, "sd": 1, "r2": 0.3}


@pytest.mark.long
def test_at_40_subjects_a_smaller_budget_has_more_power(monkeypatch):
    monkeypatch.setattr(ranking, "MOST_SECONDS", 2.5)
    design = design_of_counts([20, 20], 12, edition=1)
    advice = advise(design, None, OUTCOME)
    options = {option.change: option for option in advice.options}
    planned = advice.options[0]
    smaller = options["Budget of 1,000"]
    assert smaller.formula_power < planned.formula_power
    assert smaller.gain > 3 * smaller.gain_error
    assert smaller.power == pytest.approx(planned.power + smaller.gain)
    assert smaller.rank < planned.rank
    assert smaller.subjects < planned.subjects
    (recommended,) = [option for option in advice.options if option.recommended]
    assert recommended.gain > 0.02
    assert recommended.change in advice.recommendation

    # The largest budget takes too long, and the formula's bias must not put it on top.
    unranked = options["Budget of 1,000,000"]
    assert unranked.rank is None
    assert unranked.power < smaller.power < unranked.formula_power


def rank(**changes):
    design = design_of_counts([30, 30], 2, balance={"budget": 100})
    options = {
        "Twin": design,
        "More": design_of_counts([30, 30], 2, balance={"budget": 200}),
        "One cohort": design_of_counts([60], 2, balance={"budget": 100}),
    }
    return ranking.rank_options(design, options, None, batches=3, trials=3, **OUTCOME | changes)


def test_options_within_the_noise_share_a_rank_and_the_plan_is_kept():
    ranked = rank()
    assert [option.rank for option in ranked.options.values()] == [1, 1, 1, 1]
    assert ranked.recommended == "As planned"
    assert ranked.sentences[0].startswith("Keep the design as planned")
    assert ranked.options["Twin"].figures is ranked.options["As planned"].figures


def test_what_would_take_too_long_is_left_unranked(monkeypatch):
    monkeypatch.setattr(ranking, "MOST_SECONDS", 0)
    assert rank() is None


def test_unranked_options_come_with_a_caution():
    design = design_of_counts([20, 20], 12, edition=1, balance={"budget": 100})
    advice = advise(design, None, OUTCOME | {"simulate": False})
    assert not any(option.rank or option.recommended for option in advice.options)
    assert "not ranked by simulation, as was asked" in advice.recommendation


@pytest.mark.long
def test_a_design_with_no_formula_is_still_ranked():
    design = design_of_counts([10] * 4, 3, balance={"method": "pair-switching"})
    advice = advise(design, None, OUTCOME)
    assert advice.sizing is None
    assert [option.change for option in advice.options] == ["As planned", "Cohorts of 20"]
    assert all(option.rank and option.power_error for option in advice.options)


@pytest.mark.long
def test_three_arms_are_planned_and_ranked_by_simulation(monkeypatch):
    monkeypatch.setattr(ranking, "MOST_SECONDS", 2.5)
    design = design_of_counts([40, 40], 2, ratio=(2, 1, 1), balance={"budget": 40})
    advice = advise(design, None, {"effect": [0.6, 1.0], "sd": 1, "r2": 0.4})
    planned = advice.options[0]
    assert advice.sizing.simulation.power == pytest.approx(planned.formula_power, abs=0.04)
    assert planned.power == pytest.approx(advice.sizing.power, abs=0.03)

    # The plan's own M is between four slots, and the options' between three arms.
    between_arms = advice.sizing.expected_distance * 2 / 3
    assert planned.expected_distance == pytest.approx(between_arms, rel=0.1)
