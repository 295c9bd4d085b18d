"""The formulas, against published values and against computations that share nothing with them."""

import math

import numpy as np
import pytest
from scipy import stats
from statsmodels.stats.proportion import power_proportions_2indep

from rerand.faults import InputError
from rerand.stats import Design, detectable_effect, plan, power, protocol_paragraph, sample_size
from rerand.stats.planning.sizing import PowerLossWarning, assume, size_trial
from rerand.stats.planning.sizing.final_distance import distances
from rerand.stats.planning.sizing.reference_loss import recommended_replicates, reference_power
from tests.support import data

BASE = {"effect": 2, "sd": (4, 4), "share": 0.5, "alpha": 0.05, "alternative": "greater"}
ONE_TIME = {"covariates": 10, "acceptance": 0.01, "r2": 0.3}
SEQUENTIAL = {"covariates": 5, "budget": 2000, "cohorts": 4, "r2": 0.6}


@pytest.mark.parametrize(
    ("changes", "at_100", "needed", "digits"),
    [
        ({}, 0.8037649, 98.92092, 7),
        ({"sd_effect": 4}, 0.838286, 90.15267, 7),
        ({"sd_effect": 4} | ONE_TIME, 0.90907, 72.389, 5),
    ],
)
def test_bransons_examples(changes, at_100, needed, digits):
    assert power(n=100, **BASE, **changes) == pytest.approx(at_100, abs=0.5 * 10**-digits)
    assert sample_size(power=0.8, **BASE, **changes) == pytest.approx(needed, abs=50 * 10**-digits)


def test_bransons_median_ratios():
    plain, cells = sample_size(**BASE), np.ndindex(11, 10)
    ratios = {
        (k, r): sample_size(**BASE, covariates=max(1, 10 * k), acceptance=0.001, r2=r / 10) / plain
        for k, r in cells
    }
    assert round(np.median([*ratios.values()]), 2) == 0.75
    assert round(np.median([v for (k, r), v in ratios.items() if k <= 5 and r >= 3]), 2) == 0.58


@pytest.mark.parametrize(("test", "needed"), [("studentized", 93), ("difference", 103)])
def test_hausers_example(test, needed):
    example = {"effect": 0.5, "sd": np.sqrt([0.7, 1.1]), "share": 1 / 3, "alternative": "greater"}
    assert math.ceil(sample_size(test=test, **example)) == needed


@pytest.mark.parametrize("variance", ["neyman", "ding-feller-miratrix"])
def test_theorem_1_by_rejection_sampling(variance):
    random, width, r2 = np.random.default_rng(1), 3, 0.6
    vectors = random.normal(size=(1_500_000, width))
    lean = vectors[(vectors**2).sum(axis=1) < stats.chi2.ppf(0.2, width), 0]
    noise = random.normal(size=len(lean))
    true = 25 / 0.3 + 16 / 0.7 - 36
    estimated = true + 36 - (25 if variance != "neyman" else 0)
    seen = r2 * true / estimated
    reach = np.quantile((1 - seen) ** 0.5 * noise + seen**0.5 * lean, 0.975) * estimated**0.5
    errors = ((1 - r2) ** 0.5 * noise + r2**0.5 * lean) * true**0.5
    given = {"sd": (5, 4), "share": 0.3, "sd_effect": 6, "sd_effect_explained": 5, "r2": r2}
    found = power(n=100, effect=-2, covariates=width, acceptance=0.2, variance=variance, **given)
    assert found == pytest.approx(
        np.mean(np.abs(errors - 20) > reach), abs=8 * 0.5 / len(lean) ** 0.5
    )


@pytest.mark.parametrize("covariates", [1, 2, 12, 100])
@pytest.mark.parametrize("budget", [2, 1000])
def test_one_cohort_is_bransons(covariates, budget):
    given = BASE | {"covariates": covariates, "r2": 0.7, "sd_effect": 2, "effect": 0.8}
    once, cohort = {"acceptance": 1 / budget}, {"budget": budget, "cohorts": 1}
    assert power(n=300, **given, **cohort) == pytest.approx(power(n=300, **given, **once), abs=1e-9)
    assert sample_size(**given, **cohort) == pytest.approx(sample_size(**given, **once), rel=1e-8)


def test_the_final_distance_of_table_b1():
    points, weights = distances(5, [100] * 5, [10, 12, 22, 120, 1836])
    assert points @ weights == pytest.approx(0.0254, abs=5e-5)


@pytest.mark.parametrize("best_of", [False, True])
def test_the_law_of_the_final_distance_by_drawing_vectors(best_of):
    sizes, budgets, runs = [20, 50, 30, 40], [3, 1, 4, 6], 40_000
    random, sums, total = np.random.default_rng(2), np.zeros((runs, 3)), 0
    for size, budget in zip(sizes, budgets, strict=True):
        tries = sums + math.sqrt(size) * random.normal(size=(budget if best_of else 60, runs, 3))
        lengths = (tries**2).sum(axis=2) / size
        cuts = stats.ncx2.ppf(1 / budget, 3, (sums**2).sum(axis=1) / size)
        chosen = lengths.argmin(axis=0) if best_of else (lengths < cuts).argmax(axis=0)
        sums, total = tries[chosen, np.arange(runs)], total + size
    drawn = (sums**2).sum(axis=1) / total
    points, weights = distances(3, sizes, budgets, best_of=best_of)
    for moment in (np.sqrt, np.abs, np.square):
        error = moment(drawn).std() / math.sqrt(runs)
        assert moment(points) @ weights == pytest.approx(moment(drawn).mean(), abs=4 * error)


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize(
    "given",
    [
        {"sd": (3, 5), "share": 0.3, "test": "difference"} | ONE_TIME,
        {"risk": 0.4, "test": "studentized", "dropout": 0.2, "replicates": 199} | SEQUENTIAL,
        {"event_rate": 0.6} | SEQUENTIAL,
        {"sd": 1, "test": "adjusted", "share": 0.7} | SEQUENTIAL,
        {"sd": 1, "cluster_size": 12, "icc": 0.05, "cluster_cv": 0.5, "strata_r2": 0.1},
    ],
)
def test_size_power_and_effect_agree(given, alternative):
    given = given | {"alternative": alternative}
    effect = detectable_effect(n=150, power=0.85, **given)
    assert power(n=150, effect=effect, **given) == pytest.approx(0.85, abs=1e-8)
    assert sample_size(power=0.85, effect=effect, **given) == pytest.approx(150, abs=0.01)


def test_with_a_fixed_cohort_size_one_subject_fewer_is_too_few():
    given = {"effect": 0.3, "sd": 1, "covariates": 8, "r2": 0.7, "budget": 500, "cohort_size": 25}
    needed = math.ceil(sample_size(**given))
    assert power(n=needed - 1, **given) < 0.8 <= power(n=needed, **given)


def test_textbook_sizes():
    z2 = (stats.norm.ppf(0.95) + stats.norm.ppf(0.8)) ** 2
    plain = 4 * z2 * 16 / 2**2
    assert sample_size(**BASE, dropout=0.2) == pytest.approx(plain / 0.8)
    assert sample_size(**BASE, strata_r2=0.25) == pytest.approx(plain * 0.75)
    assert sample_size(**BASE, pair_correlation=0.6) == pytest.approx(z2 * 2 * 2 * 16 * 0.4 / 4)
    assert sample_size(**BASE, cluster_size=10, icc=0.1) * 10 == pytest.approx(plain * 1.9)
    assert sample_size(**BASE | {"effect": 0}, margin=2) == pytest.approx(plain)
    events = sample_size(effect=0.5, event_rate=0.75, alternative="less") * (0.75 + 0.5) / 2
    assert events == pytest.approx(4 * z2 / math.log(0.5) ** 2)


def test_binary_outcomes():
    pooled = power_proportions_2indep(0.15, 0.3, 200, return_results=False)
    assert power(n=400, risk=0.3, effect=0.15) == pytest.approx(pooled, abs=0.006)
    # With no balancing, the randomization test is Fisher's. Its power is a finite sum.
    first, second = np.ogrid[:101, :101]
    rejects = stats.hypergeom.sf(first - 1, 200, first + second, 100) <= 0.025
    exact = (stats.binom.pmf(first, 100, 0.5) * stats.binom.pmf(second, 100, 0.3) * rejects).sum()
    assert power(n=200, risk=0.3, effect=0.2, test="studentized") == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize(("share", "ratio"), [(1 / 3, 0.5), (2 / 3, 0.5), (0.75, 1.8)])
def test_the_log_rank_power_with_unequal_arms_by_simulation(share, ratio):
    trials, first = 4000, np.arange(300) < 300 * share
    times = np.random.default_rng(4).exponential(np.where(first, 1 / ratio, 1), (trials, 300))
    arms, events = first[times.argsort()], np.sort(times) < -math.log(0.7)
    expected = arms[:, ::-1].cumsum(axis=1)[:, ::-1] / np.arange(300, 0, -1)
    score, variance = ((events * v).sum(axis=1) for v in (arms - expected, expected - expected**2))
    found = power(n=300, effect=ratio, event_rate=0.3, share=share, test="studentized")
    assert found == pytest.approx(np.mean(score**2 > 3.8415 * variance), abs=4 * 0.45 / trials**0.5)


def test_a_plan_has_the_designs_level_and_margin():
    outcome = {"name": "cured", "type": "binary", "alternative": "greater", "margin": 0.1}
    changes = {"outcomes": [outcome], "analysis": {"level": 0.975}}
    design = Design.model_validate(data.design(**changes, balance={"method": "complete"}))
    sizing = size_trial(assume(design, effect=0, risk=0.9), power=0.8)
    # Farrington and Manning's size, with the likeliest risks at the margin found by search.
    risks = np.linspace(0.101, 0.999, 100_000) - [[0], [0.1]]
    likeliest = risks[:, (0.9 * np.log(risks) + 0.1 * np.log1p(-risks)).sum(axis=0).argmax()]
    spreads = np.sqrt([likeliest @ (1 - likeliest), 0.18])
    assert sizing.n == pytest.approx(2 * (stats.norm.ppf([0.975, 0.8]) @ spreads / 0.1) ** 2, 1e-3)
    paragraph = protocol_paragraph(design, sizing)
    assert "97.5% large-sample confidence interval for the risk difference" in paragraph
    assert "show non-inferiority in cured by a margin of 0.1" in paragraph


def test_theorem_4_warns():
    given = BASE | ONE_TIME | {"sd_effect": 6, "r2": 0.8, "effect": 0.3}
    with pytest.warns(PowerLossWarning, match="lose power"):
        lower = power(n=100, **given)
    assert lower < power(n=100, **BASE | {"sd_effect": 6, "effect": 0.3})
    assert "lose power" in size_trial(assume(**given), 100).warnings[0]
    assert not any("lose" in w for w in size_trial(assume(**given | {"effect": 2}), 100).warnings)


@pytest.mark.parametrize(("pairs", "rho"), [(10, 0), (30, 0.3), (100, 0.1)])
def test_kriegers_11_by_simulating_their_model(pairs, rho):
    random, drift, trials = np.random.default_rng(3), 2.0, 60_000
    noise = rho**0.5 * random.normal(size=(trials, 1))
    values = noise + (1 - rho) ** 0.5 * random.normal(size=(trials, pairs))
    values += drift * np.array([1] + [rho] * (pairs - 1))
    beaten_by = (np.hstack([values, -values]) >= values[:, :1]).sum(axis=1)
    ideal = stats.norm.sf(stats.norm.ppf(0.95) - drift)
    found = reference_power(ideal, 0.05, 2 * pairs - 1, rho)
    assert found == pytest.approx(np.mean(beaten_by <= pairs // 10), abs=4 * 0.5 / trials**0.5)
    limit = reference_power(ideal, 0.05, None, rho)
    assert found < reference_power(ideal, 0.05, 99_999, rho) == pytest.approx(limit, abs=1e-4)
    assert limit <= ideal + 1e-12


def test_a_smaller_alpha_needs_more_replicates():
    usual, strict = recommended_replicates(0.8, 0.025), recommended_replicates(0.8, 0.0025)
    assert 999 < usual < strict
    assert reference_power(0.8, 0.025, 999) < 0.799 <= reference_power(0.8, 0.025, usual)


def test_a_design_brings_its_guarded_budgets_and_its_test():
    arms = [{"name": "a", "weight": 2}, {"name": "b"}]
    changes = {"arms": arms, "planned_cohorts": [9, 12, 12], "balance": {"budget": 5000}}
    design = Design.model_validate(data.design(**changes))
    sizing = size_trial(assume(design, effect=1, sd=1, r2=0.5))
    assert sizing.budgets == plan(design).budgets
    assert sum(sizing.budgets) < 5000
    assert (sizing.assumptions.test, sizing.arms) == ("adjusted", (22, 11))
    assert any("simulation" in warning for warning in sizing.warnings)


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"r2": 1}, "r2"),
        ({"power": 0.04}, "power"),
        ({"power": 1}, "power"),
        ({"sd_effect": 8.1}, "sd_effect"),
        ({"sd": (1, 5), "sd_effect": 1}, "sd_effect"),
        ({"sd": (4, -1)}, "sd[2]"),
        ({"sd": None}, "sd"),
        ({"effect": 0}, "effect"),
        ({"effect": -1}, "effect"),
        ({"effect": 1e-9}, "effect"),
        ({"effect": math.nan}, "effect"),
        ({"sd": None, "risk": 0.3}, "effect"),
        ({"share": 1}, "share"),
        ({"alpha": 0.6}, "alpha"),
        ({"dropout": 1}, "dropout"),
        ({"acceptance": 0}, "acceptance"),
        ({"budget": 100, "cohorts": 2}, "acceptance"),
        ({"acceptance": None, "budget": 100}, "cohorts"),
        ({"covariates": 0}, "covariates"),
        ({"icc": 0.1}, "cluster_size"),
        ({"replicates": 9}, "replicates"),
        ({"efect": 1}, "efect"),
        ({"design": data.numeric_design([30], 2), "strata_r2": 0.3}, "strata_r2"),
        ({"design": data.numeric_design([30], 2, distance="euclidean")}, "design"),
        ({"design": data.numeric_design([30], 2, method="matched-pairs")}, "pair_correlation"),
    ],
)
def test_an_impossible_input_is_named(changes, named):
    with pytest.raises(InputError) as refused:
        sample_size(**BASE | ONE_TIME | changes)
    assert [fault.column for fault in refused.value.faults] == [named]


def test_few_events_bring_a_warning():
    few, many = (size_trial(assume(effect=0.5, event_rate=0.75), n).warnings for n in (40, 400))
    assert "about 25 events" in few[0]
    assert not many


@pytest.mark.parametrize(
    ("given", "changes", "warning"),
    [
        (BASE, {"effect": -2}, "wrong side"),
        (BASE | ONE_TIME | {"r2": 0.8}, {"sd": (1, 5)}, "more than 0.69"),
        (BASE | ONE_TIME, {"cluster_size": 5, "icc": 0.05}, "more than 0.21"),
        (ONE_TIME | {"effect": 0.01, "risk": 0.5}, {"risk": 0.02}, "more than 0.14"),
        (BASE | {"effect": 8}, {"alternative": "two-sided", "effect": 10}, "at most 20 alloc"),
    ],
)
def test_a_plan_that_cannot_hold_brings_a_warning(given, changes, warning):
    def told(assumptions):
        target = {"n": 200} if warning == "wrong side" else {"power": 0.8}
        return str(size_trial(assume(**assumptions), **target).warnings)

    assert warning in told(given | changes)
    assert warning[:7] not in told(given)
