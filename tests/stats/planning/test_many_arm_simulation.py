"""Simulated trials of more than two slots, against enumeration, theory and the real tests."""

import itertools
import json
import math

import numpy as np
import pytest
from scipy.stats import f, ncf

from rerand.faults import InputError
from rerand.stats import Design, Pilot, forecast, predictability
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.planning.forecasting import Study
from rerand.stats.planning.forecasting.bulk.many_arms import bulk_tables, real_tables
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ArmTables, ManyArmTrials
from rerand.stats.planning.forecasting.bulk.trials import Baseline
from rerand.stats.planning.forecasting.comparison import compare, design_of_counts
from rerand.stats.planning.forecasting.guessing import _runs_guessed
from rerand.stats.planning.forecasting.hypotheses import Hypotheses
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.rejection import findings_in
from rerand.stats.planning.forecasting.rivals import RIVALS

COMPLETE, BLOCKS, MINIMIZATION = RIVALS
PLANNED = "As planned"
THREE = (1, 1, 1)
UNBALANCED = {"balance": {"method": "complete"}}
SMALL_BUDGET = {"balance": {"budget": 40}}
QUICK = {"batches": 2, "trials": 2, "guesses": False, "remedies": False}


def factorial(subjects, **keys):
    plain = design_of_counts([subjects], 1, **UNBALANCED, **keys).as_json()
    del plain["arms"]
    return Design.model_validate(plain | {"factors": [{"name": "A"}, {"name": "B"}]})


def allocated(rival, design, runs=2000):
    population = Population(Study.of(design), 0)
    return population, RIVALS[rival](population, runs, np.random.default_rng(0))


def within(estimate, expected, slack=0.0):
    return abs(estimate.value - expected) <= 4 * estimate.error + slack


# The allocations


@pytest.mark.parametrize("rival", RIVALS)
@pytest.mark.parametrize("ratio", [(2, 1, 1), (1, 1, 1, 1)])
def test_under_a_rival_every_subject_has_the_stated_chances(rival, ratio):
    _, runs = allocated(rival, design_of_counts([20], 2, ratio=ratio))
    for arm, share in enumerate(np.divide(ratio, sum(ratio))):
        error = math.sqrt(share * (1 - share) / 2000)
        assert (runs.arms == arm).mean(axis=0) == pytest.approx(share, abs=4 * error)


def test_blocks_of_three_arms_are_guessed_as_enumeration_says():
    covariates = [{"name": "x", "type": "continuous", "balance": False}]
    keys = design_of_counts([60], 1, ratio=THREE).as_json()
    design = Design.model_validate(
        keys | {"covariates": covariates, "balance": {"method": "blocks"}}
    )
    _, runs = allocated(BLOCKS, design, runs=500)
    assert (np.sort(runs.arms.reshape(-1, 6)) == [0, 0, 1, 1, 2, 2]).all()

    blocks = set(itertools.permutations([0, 0, 1, 1, 2, 2]))
    left = [block[start:] for block in blocks for start in range(6)]
    exact = np.mean([max(map(rest.count, rest)) / len(rest) for rest in left])
    assert runs.guessed == pytest.approx(exact, abs=0.005)


def test_a_ratio_of_too_many_slots_is_rounded_for_the_rivals():
    _, runs = allocated(BLOCKS, design_of_counts([20], 1, ratio=(1, 1, 1.41)), runs=2)
    assert runs.even_chances == pytest.approx([5 / 17, 5 / 17, 7 / 17])


def test_the_balance_is_pillais_trace_between_the_arms():
    population, runs = allocated(MINIMIZATION, design_of_counts([30], 3, ratio=(2, 1, 1)), runs=1)
    x = population.coded - population.coded.mean(axis=0)
    fitted = np.array([x[runs.arms[0] == arm].mean(axis=0) for arm in runs.arms[0]])
    pillai = np.trace(np.linalg.solve(x.T @ x, fitted.T @ fitted))
    assert population.mean_mahalanobis(runs.arms) == pytest.approx(29 * pillai)


def test_each_run_is_guessed_from_the_commonest_arm_of_the_others():
    for counts in itertools.product(range(5), repeat=3):
        expected = 0
        for own in np.flatnonzero(counts):
            others = np.subtract(counts, np.arange(3) == own)
            expected += counts[own] * (others[own] == others.max()) / (others == others.max()).sum()
        assert _runs_guessed(np.array(counts)) == pytest.approx(expected)


@pytest.mark.parametrize(("ratio", "by_chance"), [(THREE, 1 / 3), ((1, 1, 2), 1 / 2)])
def test_a_first_cohort_is_guessed_at_the_largest_share(ratio, by_chance):
    design = design_of_counts([12], 1, ratio=ratio, **UNBALANCED)
    right = predictability(design, [{"x1": range(12)}], histories=20)
    assert right.mean() == pytest.approx(by_chance, abs=4 * right.std() / math.sqrt(20))


def test_merged_slots_have_their_own_distance_and_the_arms_another():
    design = design_of_counts([30, 30], 3, share=2 / 3, **SMALL_BUDGET)
    found = forecast(design, batches=2, runs=200, compare=False)
    (planned,) = found.designs
    assert found.slots == 3
    assert found.blind_guess == pytest.approx(2 / 3)
    assert planned.mahalanobis.value == pytest.approx(planned.distance.value / 2, rel=0.1)
    assert [arm.size.value for arm in planned.arms] == [40, 20]
    assert [arm.lowest_chance.value for arm in planned.arms] == pytest.approx([2 / 3, 1 / 3])


def test_without_slots_a_subject_with_a_rare_value_has_an_uneven_chance():
    design = design_of_counts([24], 1, ratio=(4, 1, 1), edition=1, balance={"budget": 100})
    pilot = Pilot.of(design, {"x1": [*np.linspace(0, 1, 23), 50]})
    (planned,) = forecast(design, pilot, batches=2, runs=200, compare=False).designs
    assert planned.arms[0].highest_chance.value > 0.99
    assert planned.arms[1].lowest_chance.value < 0.01


@pytest.mark.long
def test_two_arms_show_none_of_this():
    design = design_of_counts([10], 1, share=0.7, edition=1, **SMALL_BUDGET)
    text = forecast(design, effect=1, sd=1, trials=2, runs=39, batches=2).model_dump_json()
    for key in ("arms", "tests", "power_of", "slots", "aim", "proportions"):
        assert f'"{key}"' not in text


# The tests in bulk


def many_trials(outcome_type, *, stratified, nulls=(0, 0)):
    random = np.random.default_rng(1)
    x = random.normal(size=(120, 3))
    strata = random.integers(2, size=120)
    arms = random.integers(3, size=(60, 120), dtype=np.int8)
    latent = x @ [0.8, 0.4, 0] + 0.5 * strata + np.take([0.3, 1.0, 0], arms[:2])
    y = latent + random.normal(size=latent.shape)
    events = None
    if outcome_type == "binary":
        y = (y > 0.7).astype(float)
    if outcome_type == "time-to-event":
        times = random.exponential(np.exp(-latent))
        y = np.minimum(times, 1)
        events = (times <= 1).astype(float)
    baseline = Baseline(x, strata if stratified else None)
    weights = np.array([[1.0, 0, -1], [0.5, 0.5, -1]])
    return ManyArmTrials(y, events, arms, baseline, weights, np.array(nulls, float))


@pytest.mark.parametrize("stratified", [False, True])
@pytest.mark.parametrize("statistic", STATISTICS)
def test_the_runs_are_ordered_nearly_as_by_the_real_statistic(statistic, stratified):
    trials = many_trials(STATISTICS[statistic].outcomes[0], stratified=stratified)
    in_bulk = bulk_tables(statistic, trials)
    real = real_tables(statistic, trials)
    # The real tests of a time to event take the other arms' effects off through their risk sets.
    least = 0.96 if trials.events is None else 0.85
    for trial in range(2):
        ranks = [table.alike[trial].argsort().argsort() for table in (in_bulk, real)]
        assert np.corrcoef(ranks)[0, 1] > 0.95
        for own, expected in zip(in_bulk.contrasts, real.contrasts, strict=True):
            assert np.corrcoef(own[trial], expected[trial])[0, 1] > least


def test_a_margin_moves_the_bulk_statistic_as_it_moves_the_real_one():
    trials = many_trials("continuous", stratified=False, nulls=(-0.1, 0.8))
    own, expected = (tables("ancova", trials).contrasts for tables in (bulk_tables, real_tables))
    assert own[:, 0, 0] == pytest.approx(expected[:, 0, 0], rel=0.05)


@pytest.mark.parametrize("adjustment", ["step-down", "single-step", "none"])
def test_the_adjustment_against_counting(adjustment):
    design = design_of_counts([8], 1, ratio=(1, 1, 1, 1))
    study = Study.of(design, effect=1, sd=1, alpha=0.2, adjustment=adjustment)
    random = np.random.default_rng(0)
    tables = random.normal(size=(3, 40, 40)) + 2 * np.eye(40)
    tables /= np.sqrt((tables**2).mean(axis=(1, 2), keepdims=True))
    found = findings_in(ArmTables(tables[0], tables), Hypotheses.at(study, 1), replicates=39)

    expected = np.zeros((3, 40))
    for trial, sizes in enumerate(np.abs(tables).swapaxes(0, 1)):
        left = [*np.argsort(-sizes[:, trial])]
        for contrast in left.copy():
            among = {"step-down": left, "single-step": [0, 1, 2], "none": [contrast]}[adjustment]
            if (sizes[among].max(axis=0) >= sizes[contrast, trial]).mean() > 0.2:
                break
            expected[contrast, trial] = 1
            left.remove(contrast)
    if adjustment == "none":
        expected = (np.abs(tables) >= np.abs(tables.diagonal(0, 1, 2))[..., None]).mean(2) <= 0.2
    assert found.contrasts == pytest.approx(expected.astype(float), abs=1e-6)
    assert found.of_all(np.ones(3, bool)) == pytest.approx(expected.all(axis=0).mean(), abs=1e-6)
    assert found.of_any(np.ones(3, bool)) == pytest.approx(expected.any(axis=0).mean(), abs=1e-6)


# The powers


@pytest.mark.long
def test_the_powers_are_those_of_the_f_test_and_of_dunnetts():
    """With 20 in each arm, Dunnett's bound is 2.268 on 57 degrees of freedom.

    R's `pt` then gives an effect of 0.9 a power of 0.717.
    """
    design = design_of_counts([60], 1, ratio=THREE, **UNBALANCED)
    given = {"effect": [0.9, 0], "sd": 1, "statistic": "difference", "adjustment": "single-step"}
    tests = compare(design, only=[PLANNED], guesses=False, **given).named(PLANNED).tests
    assert within(tests.alike, ncf.sf(f.isf(0.05, 2, 57), 2, 57, 20 * 0.81 * 2 / 3))
    assert within(tests.comparisons[0].power, 0.717, slack=0.005)
    assert within(tests.alike_level, 0.05)
    assert within(tests.level, 0.05)
    assert tests.false_findings == tests.comparisons[1].power
    assert tests.false_findings.value < 0.04


@pytest.mark.long
@pytest.mark.parametrize(
    "outcome",
    [
        {"effect": [0.7, 1.4], "sd": 1, "r2": 0.5, "dropout": 0.1},
        {"effect": [0.3, 0.4], "risk": 0.2, "r2": 0.3},
        {"effect": [0.4, 0.25], "event_rate": 0.8, "r2": 0.3, "statistic": "log-rank"},
    ],
)
def test_the_powers_are_those_of_the_real_tests_one_trial_at_a_time(outcome):
    design = design_of_counts([30, 30], 3, ratio=THREE, analysis={"replicates": 99}, **SMALL_BUDGET)
    (real,) = forecast(design, trials=160, batches=2, compare=False, **outcome).designs
    found = compare(design, only=[PLANNED], guesses=False, batches=2, **outcome).named(PLANNED)
    for own, expected in ((found.power, real.power), (found.tests.alike, real.tests.alike)):
        assert own.value == pytest.approx(
            expected.value, abs=3 * math.hypot(own.error, expected.error)
        )
    assert real.level.value < 0.05 + 3 * math.sqrt(0.05 * 0.95 / 160)


@pytest.mark.long
@pytest.mark.parametrize(
    "outcome",
    [
        {"effect": [0, 2], "sd": 1},
        {"effect": [0, 0.4], "risk": 0.3},
        {"effect": [1, 0.3], "event_rate": 0.7},
    ],
)
def test_every_design_holds_its_level_beside_an_active_arm(outcome):
    design = design_of_counts([30, 30], 2, ratio=THREE, **SMALL_BUDGET)
    found = compare(design, r2=0.3, **outcome, **QUICK | {"trials": 240})
    error = math.sqrt(0.05 * 0.95 / found.trials)
    for each in found.designs:
        for level in (each.tests.level, each.tests.alike_level):
            assert level.value == pytest.approx(0.05, abs=4 * error)
        assert each.tests.false_findings.value < 0.05 + 4 * error
        assert each.power == each.tests.comparisons[1].power


def test_a_factorial_has_its_main_effects_and_a_two_sided_interaction():
    outcomes = [{"name": "y", "type": "continuous", "alternative": "greater"}]
    given = {"effect": [1, 0.1, -2], "sd": 1, "only": [PLANNED], "levels": False} | QUICK
    found = compare(factorial(80, outcomes=outcomes), comparison="A", **given)
    main, weak, interaction = found.named(PLANNED).tests.comparisons
    assert [main.effect, weak.effect, interaction.effect] == pytest.approx([1, 0.1, -2])
    assert min(main.power.value, interaction.power.value) > 0.95 > 0.25 > weak.power.value
    assert found.named(PLANNED).power == main.power
    assert found.power_of == "Power is that of finding A, with the step-down adjustment."


def test_the_aim_decides_which_power_counts():
    design = design_of_counts([30], 1, ratio=THREE, **UNBALANCED)
    given = {"effect": 1, "sd": 1, "only": [PLANNED], "levels": False} | QUICK
    by_aim = {aim: compare(design, aim=aim, **given).named(PLANNED) for aim in ("each", "alike")}
    tests = by_aim["each"].tests
    assert by_aim["alike"].power == tests.alike
    assert tests.all.value < by_aim["each"].power.value < tests.any.value
    mean_power = np.mean([comparison.power.value for comparison in tests.comparisons])
    assert by_aim["each"].power.value == pytest.approx(mean_power)


@pytest.mark.long
@pytest.mark.parametrize(
    ("ratio", "changes", "outcome"),
    [
        ((1,) * 8, {"planned_cohorts": [3]}, {"effect": 1, "sd": 1}),
        ((1, 1, 1.41), {"planned_cohorts": [1] * 9}, {"effect": 0.2, "risk": 0.01}),
        (THREE, {"balance": {"method": "blocks"}}, {"effect": 0.5, "event_rate": 0.05}),
        (THREE, {"clusters": {}}, {"effect": 1, "sd": 1, "cluster_size": 4, "icc": 0.3}),
        (
            THREE,
            {"outcomes": [{"name": "y", "type": "binary", "alternative": "less", "margin": 0.1}]},
            {"effect": 0, "risk": 0.4},
        ),
    ],
)
def test_an_unusual_design_has_finite_figures(ratio, changes, outcome):
    keys = design_of_counts([12], 1, ratio=ratio, **SMALL_BUDGET).as_brief_json() | changes
    found = forecast(Design.model_validate(keys), trials=2, runs=39, batches=2, **outcome)
    json.dumps(found.model_dump(), allow_nan=False)
    assert len(found.rivals.named(BLOCKS).tests.comparisons) == len(ratio) - 1


@pytest.mark.parametrize(
    ("ratio", "given", "named"),
    [
        (THREE, {"effect": [1, 2, 3]}, "effect"),
        (THREE, {"effect": [0.1, 0.6], "sd": None, "risk": 0.5}, "effect"),
        (THREE, {"comparison": "arm 9"}, "comparison"),
        (THREE, {"others": {"other": design_of_counts([12], 1, ratio=(2, 1, 3))}}, "others"),
        ((1, 1), {"aim": "any"}, "aim"),
        ((1, 1), {"effect": [1, 2]}, "effect"),
    ],
)
def test_what_does_not_fit_the_arms_is_named(ratio, given, named):
    with pytest.raises(InputError) as refused:
        Study.of(design_of_counts([12], 1, ratio=ratio), **{"effect": 1, "sd": 1} | given)
    assert [fault.column for fault in refused.value.faults] == [named]


def test_a_closed_arm_is_refused():
    keys = design_of_counts([12], 1, ratio=THREE).as_json()
    keys["arms"][0] |= {"closed": True, "closed_on_outcomes": False}
    with pytest.raises(InputError) as refused:
        forecast(Design.model_validate(keys))
    assert "closed arm" in refused.value.faults[0].message
