"""The formulas for more than two arms, against R's mvtnorm, SciPy and plain simulation."""

import itertools
import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from rerand.faults import InputError
from rerand.features.simulations.planner import answer
from rerand.stats import Design, detectable_effect, plan, power, protocol_paragraph, sample_size
from rerand.stats.design.arms import against_control
from rerand.stats.planning.sizing import assume, maximum
from rerand.stats.planning.sizing.expectation import Expectation
from rerand.stats.planning.sizing.log_rank import drift, noncentrality
from rerand.stats.planning.sizing.sequential import balancing

DOSES = [{"name": "low"}, {"name": "high"}, {"name": "placebo"}]


def design(**keys):
    usual = {
        "name": "doses",
        "edition": 2,
        "planned_cohorts": [60] * 4,
        "covariates": [{"name": f"x{j}", "type": "continuous"} for j in range(4)],
        "outcomes": [{"name": "pain", "type": "continuous"}],
    }
    arms = {} if "factors" in keys else {"arms": DOSES}
    return Design.model_validate(usual | arms | keys)


def weighted(*weights):
    return [{"name": f"a{index}", "weight": weight} for index, weight in enumerate(weights)]


def planned(trial=None, **given):
    return answer(trial, None, given | {"simulate": False})


@pytest.mark.parametrize(
    ("ratio", "two_sided", "freedom", "expected"),
    [  # From R's mvtnorm. Dunnett's tables have 2.21, 1.92, 2.54, 2.61 and 2.70.
        ((1, 1, 1), True, math.inf, 2.212126),
        ((1, 1, 1), False, math.inf, 1.916331),
        ((1,) * 4, True, 20, 2.540278),
        ((1,) * 8, True, math.inf, 2.613009),
        ((1,) * 8, False, 10, 2.703938),
        ((1, 2, 3, 6), True, 60, 2.444651),
    ],
)
def test_critical_values_are_dunnetts(ratio, two_sided, freedom, expected):
    weights = tuple(each.weights for each in against_control("abcdefgh"[: len(ratio)]))
    shares = tuple(weight / sum(ratio) for weight in ratio)
    family = maximum.Family(weights, shares, two_sided, 0.05)
    assert maximum.critical_value(family, freedom) == pytest.approx(expected, abs=0.002)


def test_the_critical_value_of_all_pairs_is_tukeys():
    pairs = itertools.combinations(np.eye(8), 2)
    weights = tuple(tuple(first - second) for first, second in pairs)
    family = maximum.Family(weights, (1 / 8,) * 8, True, 0.05)
    assert maximum.critical_value(family, math.inf) == pytest.approx(3.030879, abs=0.002)  # qtukey


@pytest.mark.parametrize(
    ("alternative", "expected"),
    [  # From R's pmvnorm, over the rectangles in which the step-down rejects.
        ("greater", (0.7392305, 0.949007, 0.9610902, 0.7271472)),
        ("two-sided", (0.6254106, 0.9065135, 0.9248448, 0.607079)),
    ],
)
def test_step_down_powers_are_those_of_the_multivariate_normal(alternative, expected):
    trial = {"n": 200, "ratio": (1, 1, 2), "effect": (0.4, 0.6), "sd": 1}
    aims = [{}, {"comparison": "arm 2"}, {"aim": "any"}, {"aim": "all"}]
    found = [power(**trial, **aim, alternative=alternative) for aim in aims]
    assert found == pytest.approx(expected, abs=0.001)


def test_the_test_that_all_are_alike_is_an_analysis_of_variance():
    trial = {"n": 80, "arms": 4, "effect": (0.3, 0.6, 0.9), "sd": 1, "aim": "alike"}
    assert power(**trial, test="difference", t_based=True) == pytest.approx(0.6864036)  # R's
    chi_square = stats.ncx2.sf(stats.chi2.isf(0.05, 3), 3, 80 * np.var([0.3, 0.6, 0.9, 0]))
    assert power(**trial) == pytest.approx(chi_square)


@pytest.mark.long
def test_small_trials_of_four_arms_have_the_planned_powers():
    """Each pair has its own t, and the critical values come from trials with no effect."""
    trials = 40_000
    random = np.random.default_rng(1)
    effects = np.array([0.9, 0.9, 0, 0])

    def t_values(means):
        y = random.normal(size=(trials, 4, 15)) + means[:, None]
        return np.abs(stats.ttest_ind(y[:, :3], y[:, 3:], axis=2).statistic)

    null = t_values(0 * effects)
    critical = [np.quantile(null[:, :left].max(axis=1), 0.95) for left in (3, 2, 1)]
    values = t_values(effects)
    order = np.argsort(-values, axis=1)
    in_turn = np.cumprod(np.take_along_axis(values, order, axis=1) > critical, axis=1)
    found = np.take_along_axis(in_turn, np.argsort(order, axis=1), axis=1)[:, :2]

    powers = planned(n=60, arms=4, effect=effects[:3], sd=1, test="difference").many_arms
    simulated = (found.mean(), found.any(axis=1).mean(), found.all(axis=1).mean())
    # The critical values' own error about doubles the binomial one.
    error = 2 * math.sqrt(0.25 / trials)
    assert (powers.each, powers.any, powers.all) == pytest.approx(simulated, abs=3 * error)
    assert [each.power is None for each in powers.comparisons] == [False, False, True]


@pytest.mark.parametrize(
    "outcome",
    [
        {"sd": (2, 3), "effect": 1, "test": "studentized"},
        {"sd": 2, "effect": 0, "margin": 1, "alternative": "greater"},
        {"risk": 0.3, "effect": 0.2},
        {"risk": 0.3, "effect": 0, "margin": 0.15, "alternative": "less"},
        {"event_rate": 0.6, "effect": 0.6},
        {"event_rate": 0.6, "effect": 0.6, "test": "studentized"},
        {"sd": 2, "effect": 1, "cluster_size": 10, "icc": 0.5, "dropout": 0.2},
    ],
)
def test_one_pair_with_no_adjustment_is_a_trial_of_two_arms(outcome):
    beside_a_third = power(n=400, ratio=(1, 1, 2), comparison="arm 1", adjustment="none", **outcome)
    assert beside_a_third == pytest.approx(power(n=300, share=1 / 3, **outcome), abs=1e-4)


def test_the_log_rank_noncentrality_of_two_arms_is_the_drift_squared():
    mean, _ = drift(0.5, 0.7, 0.25)
    found = noncentrality(np.array([0.5, 1]), 0.7, np.array([0.25, 0.75]))
    assert found == pytest.approx(mean**2, rel=1e-4)


def test_an_interaction_needs_four_times_the_subjects_and_one_of_three_sixteen():
    trial = {"sd": 1, "adjustment": "none"}
    two_arms = sample_size(effect=0.5, sd=1)
    for factors, effect, comparison, multiple in [
        (2, 0.5, None, 1),
        (2, (0.5, 0.5, 0.5), None, 1),
        (2, (0.5, 0.5, 0.5), "a x b", 4),
        (3, (0, 0, 0, 0, 0, 0, 0.5), None, 16),
    ]:
        found = sample_size(factors=factors, effect=effect, comparison=comparison, **trial)
        assert found == pytest.approx(multiple * two_arms, rel=1e-4)
    smallest = detectable_effect(n=4 * two_arms, factors=2, comparison="A × B", **trial)
    assert smallest == pytest.approx(0.5, rel=1e-4)


def test_an_interaction_is_two_sided_with_no_margin_as_in_an_analysis():
    """The three contrasts are independent, so each gets Šidák's level."""
    trial = {"n": 200, "factors": 2, "effect": (0.1, 0.1, -0.7), "sd": 1, "margin": 0.2}
    trial |= {"alternative": "greater", "adjustment": "single-step"}
    level = 1 - 0.95 ** (1 / 3)
    main_effect = stats.norm.sf(stats.norm.isf(level) - 0.3 * math.sqrt(200 / 4))
    interaction = stats.norm.sf(stats.norm.isf(level / 2) - 0.7 * math.sqrt(200 / 16))
    assert power(**trial) == pytest.approx(main_effect, abs=0.002)
    assert power(**trial, comparison="A x B") == pytest.approx(interaction, abs=0.002)


def test_a_factorials_effects_give_its_arms():
    means = Expectation.checked({"effect": (2, 3, 1), "sd": 1})
    assert means.arm_effects(means.effect, 4, 2) == pytest.approx((5, 1.5, 2.5, 0))
    hazards = Expectation.checked({"effect": np.array([0.8, 0.5]), "event_rate": 0.3})
    assert hazards.arm_effects(hazards.effect, 4, 2) == pytest.approx((0.4, 0.8, 0.5, 1))


@pytest.mark.parametrize("aim", ["each", "any", "all", "alike"])
@pytest.mark.parametrize(
    ("outcome", "effect"), [({"sd": 1}, 0.5), ({"risk": 0.3}, 0.2), ({"event_rate": 0.5}, 0.6)]
)
def test_size_power_and_effect_agree(aim, outcome, effect):
    trial = {"arms": 3, "aim": aim, "proportions": (0.7, 1)} | outcome
    n = sample_size(power=0.9, effect=effect, **trial)
    assert power(n=n, effect=effect, **trial) == pytest.approx(0.9, abs=2e-4)
    assert detectable_effect(n=n, power=0.9, **trial) == pytest.approx(effect, rel=1e-3)


@pytest.mark.parametrize(
    ("weights", "expected"), [((1, 1, 1), 0.307), ((1, 1, 1, 1), 0.896), ((2, 1), 0.307)]
)
def test_the_budget_is_spent_on_every_slot(weights, expected):
    """The expected distances are those of simulated trials. At 2:1 there are three slots."""
    trial = design(arms=weighted(*weights), balance={"schedule": [10, 20, 60, 300]})
    assumed = assume(trial, effect=1, sd=1)
    assert assumed.dimensions == 4 * (sum(weights) - 1)
    distance = assumed.dimensions * balancing(assumed, 240).imbalance.variance
    assert distance == pytest.approx(expected, rel=0.05)
    assert distance == pytest.approx(plan(trial).expected_distance, rel=0.01)


def test_slots_cost_an_unadjusted_test_some_power_in_edition_2_alone():
    trial = {"n": 120, "effect": 0.4, "sd": 1, "covariates": 8, "r2": 0.7, "cohorts": 4}
    trial |= {"budget": 1000, "min_allocations": 1000}
    assert power(**trial, edition=2) == power(**trial, edition=1)
    assert power(**trial, ratio=(2, 1), edition=1) == power(**trial, share=2 / 3, edition=1)
    assert power(**trial, ratio=(2, 1), edition=2) < power(**trial, ratio=(2, 1), edition=1) - 0.02


def test_two_arms_show_nothing_of_many():
    shown = planned(n=100, effect=2, sd=4).model_dump(mode="json")
    assert "many_arms" not in shown
    assert not shown["assumptions"].keys() & {"arms", "ratio", "aim", "proportions", "slots"}


@pytest.mark.long
def test_a_design_gets_every_power_its_rivals_and_its_paragraph():
    found = planned(design(), effect=(2, 3), sd=5, r2=0.5, power=0.9)
    powers = found.many_arms
    low, high = powers.comparisons
    assert (low.name, low.effect, high.effect) == ("low against placebo", 2, 3)
    assert low.power == pytest.approx(0.9, abs=1e-3)
    assert low.single_step_power < powers.all <= powers.each < high.power <= powers.any
    assert [arm.subjects for arm in powers.arms] == list(found.arms) == [found.subjects // 3] * 3

    rivals = {rival.name: rival for rival in found.rivals}
    assert rivals["Complete randomization"].distance == 8
    for name in ("Complete randomization", "Stratified blocks", "Minimization"):
        assert found.subjects <= rivals[name].subjects <= found.subjects + 9
    for words in (
        f"allocate {found.subjects} subjects to low, high or placebo in the ratio 1:1:1",
        "exactly the stated chance",
        "against 8 under complete randomization",
        "each other arm against placebo",
        "step-down maximum",
        "The test that all arms are alike is exact",
        "in large samples",
        "differences in means of 2 for low and 3 for high, against placebo",
        "the power to find each of the 2 effects is 90.0%",
    ):
        assert words in found.protocol


def test_the_paragraph_names_slots_factors_and_contrasts():
    slots = protocol_paragraph(design(arms=weighted(2, 1)))
    assert "3 equal slots" in slots
    assert "varies" not in slots
    assert "step-down" not in slots
    for uneven in (design(arms=weighted(2, 1), edition=1), design(arms=weighted(3, 3, 4))):
        assert "chance of an arm varies" in protocol_paragraph(uneven)
        assert "exactly the stated" not in protocol_paragraph(uneven)

    factorial = protocol_paragraph(design(factors=[{"name": "diet"}, {"name": "drug"}]))
    assert "2×2 factorial" in factorial
    assert "main effect and their interaction. The 3 p-values" in factorial
    doses = {"name": "either dose", "weights": {"low": 0.5, "high": 0.5, "placebo": -1}}
    one = protocol_paragraph(design(analysis={"contrasts": [doses]}))
    assert "either dose (with the weights 0.5 for low, 0.5 for high and -1 for placebo)" in one
    assert "step-down" not in one


def test_simultaneous_intervals_decide_a_margin_on_risks():
    cure = {"name": "cure", "type": "binary", "alternative": "greater", "margin": 0.1}
    found = planned(design(outcomes=[cure], balance={"method": "complete"}), effect=0, risk=0.8)
    assert found.many_arms.adjustment == "single-step"
    assert found.power == found.many_arms.comparisons[0].single_step_power
    assert "non-inferiority for each of the 2 comparisons" in found.protocol


def test_cautions():
    def warned(**given):
        return " ".join(planned(**{"effect": 0.5, "sd": 1, "power": 0.8} | given).warnings)

    five = warned(arms=5)
    better = planned(ratio=(1, 1, 1, 1, 2), effect=0.5, sd=1, power=0.8)
    assert f"the ratio 1:1:1:1:2 needs {better.subjects} " in five
    assert "the ratio" not in " ".join(better.warnings)
    assert "set adjustment to single-step" in five
    assert "single-step" not in warned(arms=3, adjustment="single-step")
    assert "about 4 times the subjects" in warned(factors=2)
    assert "only 399 replicates" in warned(factors=2, replicates=399)
    assert "replicates" not in warned(factors=2, replicates=999)
    assert "does not say which" in warned(arms=3, aim="alike")
    assert "found: arm 1 against" in warned(arms=3, effect=(-1, 0.5), alternative="greater")
    assert "for large samples" in warned(arms=3, effect=1.2)


@pytest.mark.parametrize(
    ("key", "given"),
    [
        ("effect", {"arms": 3, "effect": (1, 2, 3)}),
        ("effect", {"effect": (1, 2)}),
        ("effect", {"factors": 3, "effect": (1, 2, 3, 4)}),
        ("effect", {"arms": 3, "effect": (0, 0)}),
        ("effect", {"arms": 3, "effect": (0, 1), "comparison": "arm 1"}),
        ("effect", {"arms": 3, "contrasts": [{"arms": ["arm 1", "arm 2"]}]}),
        ("effect", {"factors": 2, "effect": -0.2, "risk": 0.3, "sd": None}),
        ("effect", {"arms": 3, "effect": (0.5, 0), "event_rate": 0.3, "sd": None}),
        ("arms", {"arms": 9}),
        ("arms", {"arms": ["a", "A", "b"]}),
        ("arms", {"arms": 3, "factors": 2}),
        ("arms", {"arms": 4, "design": design()}),
        ("ratio", {"arms": 3, "ratio": (1, 2)}),
        ("share", {"arms": 3, "share": 0.4}),
        ("aim", {"aim": "all"}),
        ("aim", {"arms": 3, "aim": "all", "comparison": "arm 1"}),
        ("comparison", {"arms": 3, "comparison": "control"}),
        ("contrasts", {"arms": 3, "contrasts": [{"arms": ["arm 1", "other"]}]}),
        ("sd_effect", {"arms": 3, "sd_effect": 1}),
    ],
)
def test_an_impossible_plan_is_refused_by_name(key, given):
    with pytest.raises(InputError) as refusal:
        sample_size(**{"effect": 1, "sd": 1} | given)
    assert key in [fault.column.partition(".")[0] for fault in refusal.value.faults]


one_of, fixed = st.sampled_from, st.fixed_dictionaries
ARMS = one_of([{"arms": 3}, {"ratio": (1, 500, 1)}, {"factors": 2}])
OUTCOMES = one_of(
    [{"sd": 1e-30}, {"sd": (1, 1e30)}, {"risk": 1e-9}, {"risk": 0.3}, {"event_rate": 0.999999}]
)
EFFECTS = one_of([-1e30, 0, 1e-12, 0.5, 40, (0.5, 1e-6), (0, 0.2), (1e6, 1e-6)])
SIZES = one_of([0.5, 7, 300, 1e9])
POWERS = one_of([0.050001, 0.8, 0.999999999])
ASKED = st.one_of(
    fixed({"n": SIZES, "effect": EFFECTS}),
    fixed({"power": POWERS, "effect": EFFECTS}),
    fixed({"n": SIZES, "power": POWERS}, optional={"proportions": one_of([(0, 0), (-1e30, 1)])}),
)
REST = {
    "aim": one_of(["any", "all", "alike"]),
    "alpha": one_of([1e-9, 0.5]),
    "alternative": one_of(["greater", "less"]),
    "margin": one_of([0.1, 1.5]),
    "dropout": one_of([0.99]),
    "test": one_of(["large-sample", "studentized", "ancova", "adjusted", "cox"]),
    "replicates": one_of([39]),
}


@pytest.mark.long
@settings(max_examples=100)
@given(ARMS, OUTCOMES, ASKED, fixed({}, optional=REST))
def test_extreme_plans_get_a_finite_answer_or_a_refusal(arms, outcome, asked, rest):
    try:
        found = planned(**arms, **outcome, **asked, **rest)
    except InputError as refusal:
        named = [fault.column for fault in refusal.faults]
    else:
        named = []
        assert 0 <= found.power <= 1
        json.dumps(found.model_dump(), allow_nan=False)
    assert all(named)
