"""What an analysis of more than two arms records, and how that is put in words."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from rerand.faults import InputError
from rerand.stats import Design, compare_arms, step_down
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.periods import periods_of
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import explanation
from rerand.stats.inference.analysis import analyse, check
from rerand.stats.inference.comparisons import wording
from rerand.stats.inference.comparisons.testing import OutcomeTests
from rerand.stats.inference.diversity import diversity_of_arms
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.simulation import replay_into
from tests.support import designs
from tests.support.finished import OUTCOMES

SIZES = (48, 48)
SUBJECTS = sum(SIZES)
RUNS = 200
IS_LATE = np.arange(SUBJECTS) >= SIZES[0]
NOISE = np.random.default_rng(1).normal(size=SUBJECTS)


@cache
def allocated(weights=(1, 1, 1), closed=(), is_factorial=False, edition=2, kind="pooled"):
    """A trial with no outcomes yet, and its reference set. Arms close after the first cohort."""
    keys = designs.mapping(
        kind, SIZES, weights=weights, budget=20, edition=edition, outcomes=OUTCOMES[:3]
    )
    if is_factorial:
        del keys["arms"]
        keys["factors"] = [{"name": "aspirin"}, {"name": "statin"}]
    versions = [keys, designs.with_closed(keys, *closed) if closed else keys]
    versions = [Design.model_validate(version) for version in versions]
    cohorts = [
        designs.coded(design, [cohort])[0]
        for design, cohort in zip(versions, designs.cohorts(SIZES), strict=True)
    ]
    runs = Reference.empty(SUBJECTS, RUNS, len(versions[0].arms))
    replay_into(runs, cohorts, bytes(32), range(RUNS), algorithm=1)
    everyone = np.arange(SUBJECTS)
    data = TrialData(
        versions[-1],
        len(SIZES),
        arms=runs.arms()[0],
        coded=np.vstack([cohort.coded for cohort in cohorts]),
        groups=everyone * 0,
        withdrawn=everyone < 0,
        owners=everyone,
        records={},
        periods=periods_of(versions, SIZES),
    )
    return data, runs.part(slice(1, None))


def with_scores(data, scores):
    """The other outcomes follow from the scores."""
    died = np.where(np.isnan(scores), np.nan, np.arange(SUBJECTS) % 3 > 0)
    return replace(data, records={"score": scores, "died": died, "days": np.exp(scores / 2)})


def result_of(data, reference, scores, *, with_family=False, **asked):
    """The record, with its words."""
    spec = data.design.settle(AnalysisSpec(**asked))
    data = with_scores(data, scores)
    check(data, spec)
    result = analyse(data, reference, spec, with_family=with_family)
    words = wording if "comparisons" in result else explanation
    return result | words.describe(data.design, spec, result)


def least_squares(data, scores, rows=slice(None), further=()):
    """Each arm's coefficient beside the covariates."""
    columns = np.column_stack([np.eye(len(data.design.arms))[data.arms], data.coded, *further])
    return np.linalg.lstsq(columns[rows], scores[rows])[0][: len(data.design.arms)]


def test_each_arm_is_compared_with_the_control():
    data, reference = allocated()
    scores = NOISE + data.coded[:, 0] + (data.arms == 0)
    result = result_of(data, reference, scores)
    first, second = result["comparisons"]
    assert [first["arms"], second["arms"]] == [["drug", "placebo"], ["drug 2", "placebo"]]

    effects = least_squares(data, scores)
    assert [first["estimate"], second["estimate"]] == pytest.approx(effects[:2] - effects[2])
    plain = scores[data.arms == 0].mean() - scores[data.arms == 2].mean()
    assert first["unadjusted"]["estimate"] == pytest.approx(plain)

    options = {"statistic": "ancova", "covariates": data.coded}
    tests = [
        compare_arms(scores, data.arms, reference.arms(), pair=pair, **options)
        for pair in (None, (0, 2), (1, 2))
    ]
    assert [each["p_value"] for each in (result, first, second)] == [t.pvalue for t in tests]
    assert [first["adjusted_p_value"], second["adjusted_p_value"]] == step_down(tests[1:])
    assert first["adjusted_p_value"] <= 0.05 < second["adjusted_p_value"]

    low, high = first["interval"]
    lowest, highest = first["simultaneous_interval"]
    assert lowest < low < first["estimate"] < high < highest
    assert (result["exact"], first["large_sample"], first["label"]) == (True, True, "Large-sample")


def test_a_factorial_gives_main_effects_and_warns_of_an_interaction():
    data, reference = allocated((1, 1, 1, 1), is_factorial=True)
    scores = NOISE + 3 * (data.arms == 0)
    result = result_of(data, reference, scores, alternative="less", margin=0.5)
    aspirin, statin, interaction = result["comparisons"]

    both, aspirin_alone, statin_alone, neither = least_squares(data, scores)
    with_statin = both - statin_alone
    without_statin = aspirin_alone - neither
    assert aspirin["estimate"] == pytest.approx((with_statin + without_statin) / 2)
    assert interaction["estimate"] == pytest.approx(with_statin - without_statin)
    assert [each["kind"] for each in (statin, interaction)] == ["main-effect", "interaction"]

    assert (statin["alternative"], interaction["alternative"]) == ("less", "two-sided")
    assert "non_inferiority" in statin
    assert "non_inferiority" not in interaction
    assert "signs of an interaction: aspirin × statin" in str(result["warnings"])
    assert "signs of an interaction" not in str(result_of(data, reference, NOISE)["warnings"])


def test_a_factorial_s_hazard_ratios_are_not_described_as_those_of_two_arms():
    data, reference = allocated((1, 1, 1, 1), is_factorial=True)
    result = result_of(data, reference, NOISE, outcome="survival")
    assert "a ratio of hazard ratios" in str(result["notes"])
    assert "everyone in each arm" in result["comparisons"][0]["intervals"][0]["assumption"]
    assert "hazard" not in str(result_of(data, reference, NOISE)["notes"])


def words_with(changes):
    """The words for a three-arm result, had it recorded these figures."""
    data, reference = allocated()
    spec = data.design.settle(AnalysisSpec())
    result = analyse(with_scores(data, NOISE), reference, spec)
    changes(result)
    return wording.describe(data.design, spec, result)


@pytest.mark.parametrize(
    ("effect", "interval", "adjusted", "is_explained"),
    [
        ("difference", [-0.1, 2], 0.03, True),
        ("difference", [0.1, 2], 0.03, False),
        ("difference", [-0.1, 2], 0.2, False),
        ("hazard-ratio", [0.3, 1.1], 0.03, True),
        ("hazard-ratio", [0, 0.9], 0.03, False),
    ],
)
def test_a_simultaneous_interval_at_odds_with_its_p_value_is_explained(
    effect, interval, adjusted, is_explained
):
    figures = {"effect": effect, "simultaneous_interval": interval, "adjusted_p_value": adjusted}
    words = words_with(lambda result: result["comparisons"][0].update(figures))
    assert ("do not step down" in str(words["notes"])) == is_explained


def test_the_warnings_that_two_arms_share_stay_true_of_more():
    def changes(result):
        result["p_value"] = 0.05
        result["trust"] |= {"fallback_rate": 0.5, "monte_carlo_error": 0.01}

    warnings = str(words_with(changes)["warnings"])
    assert "could put the p-value of the test of all arms on the other side" in warnings
    assert "never met their threshold. That biases no test" in warnings
    assert "still exact" not in warnings


def test_non_inferiority_allows_for_the_other_comparisons():
    data, reference = allocated()
    asked = {"alternative": "greater", "level": 0.9}
    scores = NOISE - 3 * (data.arms == 1)
    first, _ = result_of(data, reference, scores, **asked)["comparisons"]
    between_the_bounds = -(first["interval"][0] + first["simultaneous_interval"][0]) / 2
    for margin, expected in ((between_the_bounds, (False, True)), (2, (True, True))):
        good, poor = result_of(data, reference, scores, margin=margin, **asked)["comparisons"]
        finding = good["non_inferiority"]
        assert (finding["shown"], finding["shown_alone"]) == expected
        assert poor["non_inferiority"] == {"null": -margin, "shown": False, "shown_alone": False}


def test_a_closed_arm_is_compared_with_concurrent_subjects_only():
    data, reference = allocated(closed=(0,))
    scores = NOISE + 10 * IS_LATE
    result = result_of(data, reference, scores)
    closed, still_open = result["comparisons"]

    early = least_squares(data, scores, rows=~IS_LATE)
    throughout = least_squares(data, scores, further=[IS_LATE])
    assert closed["estimate"] == pytest.approx(early[0] - early[2])
    assert still_open["estimate"] == pytest.approx(throughout[1] - throughout[2])
    assert (closed["analysed"], still_open["analysed"]) == ([16, 16], [40, 40])
    assert closed["label"] == "Large-sample, on the first 48 enrolled"
    (counted,) = [note for note in result["notes"] if "uses the outcomes of" in note]
    assert counted.count("16 in") == 2
    assert (result["arms"][0]["closed_after"], result["exact"], result["periods"]) == (48, True, 2)

    stated = [(entry["subjects"], entry["stated_chance"]) for entry in result["trust"]["chances"]]
    assert stated == [([1, 48], 1 / 3)] * 3 + [([49, 96], 1 / 2)] * 2
    assert result["trust"]["chance_spread"] < 0.03
    assert max(abs(entry["difference"]) for entry in result["covariates"]) < 0.6


@pytest.mark.parametrize("statistic", STATISTICS)
def test_a_drift_between_periods_leaves_the_test_of_all_arms_as_it_was(statistic):
    data, reference = allocated(closed=(0,))
    outcome = next(
        each for each in data.design.outcomes if each.type in STATISTICS[statistic].outcomes
    )
    spec = data.design.settle(AnalysisSpec(outcome=outcome.name, statistic=statistic))
    steady, drifting = [
        OutcomeTests(with_scores(data, NOISE + drift * IS_LATE), reference, spec).alike()
        for drift in (0, 10)
    ]
    assert drifting.statistic == pytest.approx(steady.statistic)
    assert drifting.pvalue == steady.pvalue


def test_a_closure_on_outcomes_is_said_to_cost_exactness():
    data, reference = allocated(closed=(0,))
    assert "no longer exact" not in str(result_of(data, reference, NOISE))
    keys = data.design.as_json()
    keys["arms"][0]["closed_on_outcomes"] = True
    result = result_of(replace(data, design=Design.model_validate(keys)), reference, NOISE)
    assert result["exact"] is False
    assert "no longer exact for that arm" in result["warnings"][0]
    assert ["biased" in each["label"] for each in result["comparisons"]] == [True, False]


@pytest.mark.parametrize("outcome", ["score", "died", "survival"])
def test_an_arm_with_no_outcomes_blocks_no_other_comparison(outcome):
    data, reference = allocated()
    result = result_of(data, reference, np.where(data.arms == 0, np.nan, NOISE), outcome=outcome)
    untested, tested = result["comparisons"]
    assert untested["label"] == "Not tested: an arm has no outcomes"
    assert tested["adjusted_p_value"] == pytest.approx(tested["p_value"], abs=2 / RUNS)
    assert "left out of the adjustment: drug against placebo" in str(result["warnings"])

    with pytest.raises(InputError, match="two arms"):
        result_of(data, reference, np.where(data.arms < 2, np.nan, NOISE), outcome=outcome)


def test_a_closed_arm_with_too_few_outcomes_for_the_statistic_blocks_no_other():
    data, reference = allocated(closed=(0,))
    first_of_each_arm = np.unique(data.arms, return_index=True)[1]
    has_outcome = IS_LATE | np.isin(np.arange(SUBJECTS), first_of_each_arm)
    untested, tested = result_of(data, reference, np.where(has_outcome, NOISE, np.nan))[
        "comparisons"
    ]
    assert untested["label"] == "Not tested: too few outcomes for this statistic"
    assert tested["analysed"] == [25, 25]


def test_the_family_of_all_outcomes_adjusts_every_comparison():
    data, reference = allocated()
    scores = NOISE + 0.2 * (data.arms == 0)
    result = result_of(data, reference, scores, with_family=True)
    score, died, survival = result["family"]
    assert score["p_value"] == result["p_value"] < score["adjusted_p_value"]
    for own, among_all in zip(result["comparisons"], score["comparisons"], strict=True):
        assert (own["estimate"], own["p_value"]) == (among_all["estimate"], among_all["p_value"])
        assert own["adjusted_p_value"] < among_all["adjusted_p_value"]
    assert len(died["comparisons"]) == len(survival["comparisons"]) == 2


@pytest.mark.parametrize(
    ("weights", "closed", "error"),
    [((1, 1, 1), (), 1e-9), ((1, 1, 1), (0,), 1e-9), ((2, 1), (), 0.12), ((2, 1, 1), (), 0.12)],
)
def test_nu_is_the_mean_distance_over_the_rank_and_the_slots_freedom(weights, closed, error):
    """Between arms that merge slots it agrees by symmetry, within 3 standard errors."""
    data, reference = allocated(weights, closed)
    trust = result_of(data, reference, NOISE + 2 * data.coded[:, 0])["trust"]
    of_slots = reference.distances.mean() / (4 * data.design.slot_freedom)
    assert trust["nu"] == pytest.approx(of_slots, rel=error)
    assert trust["r2"] == pytest.approx(0.8, abs=0.1)


@pytest.mark.parametrize(
    ("edition", "kind", "weights", "is_weighted"),
    [
        (2, "pooled", (2, 1), False),
        (2, "pooled", (7, 2), True),
        (1, "pooled", (2, 1), True),
        (1, "complete", (2, 1), True),
    ],
)
def test_exact_chances_need_no_weighted_estimate(edition, kind, weights, is_weighted):
    data, reference = allocated(weights, edition=edition, kind=kind)
    result = result_of(data, reference, NOISE)
    assert ("weighted_estimate" in result) == is_weighted

    result["trust"]["chance_spread"] = 0.06
    warnings = explanation.warnings(data.design, data.design.prespecified[0], result)
    assert ("may be biased" in str(list(warnings))) == (not data.design.has_exact_chances)


def test_the_real_groups_under_other_names_are_a_repeat():
    real = np.array([0, 0, 1, 1, 2, 2], np.int8)
    runs = np.array([real, 2 - real, real // 2, [0, 1, 0, 1, 2, 2], real], np.int8)
    reference = Reference.empty(6, len(runs), 3)
    reference.add_cohort(0, runs)
    varied = diversity_of_arms(real, reference)
    assert (varied.repeats, varied.distinct) == (3, 4)
