"""The planner never passes off a trial that ignores its covariates as the alternative."""

import numpy as np
import pytest
from scipy import stats

from rerand.intake.designs import read_design
from rerand.plots.power import power_curve
from rerand.stats import Design, forecast, protocol_paragraph, simulate
from rerand.stats.planning.sizing import assume, size_trial
from tests.support.data import ROOT

DESIGN = read_design(ROOT / "examples" / "design.toml")
EDITION_1 = Design.model_validate(DESIGN.as_brief_json() | {"edition": 1})
EXAMPLE = {"effect": -4, "sd": 13.79, "r2": 0.722, "dropout": 0.1}


def sizes(rivals):
    return {(rival.name, rival.analysis): rival.subjects for rival in rivals}


def labels(sizing):
    return [text.get_text() for text in power_curve(sizing).axes[0].get_legend().get_texts()]


def test_an_unadjusted_plan_is_compared_with_adjusted_analyses():
    sizing = size_trial(assume(EDITION_1, **EXAMPLE), power=0.9)
    assert sizes(sizing.adjusted_rivals) == {
        ("This design", "adjusted"): 158,
        ("Complete randomization", "adjusted"): 166,
    }
    assert list(sizes(sizing.rivals)) == [
        ("Complete randomization", "adjusted"),
        ("Stratified blocks", "adjusted"),
        ("Minimization", "adjusted"),
        ("One-time rerandomization", "unadjusted"),
    ]
    assert "needs 166 subjects for this power, against 204 as planned" in sizing.comparison
    assert '"ancova", this design needs 158' in sizing.comparison
    paragraph = protocol_paragraph(EDITION_1, sizing)
    assert "covariate-adjusted analysis would need 166" in paragraph
    assert "Complete randomization, adjusted" in labels(sizing)


def test_the_large_sample_test_keeps_the_papers_rival_and_shows_the_fair_one():
    sizing = size_trial(assume(EDITION_1, test="large-sample", **EXAMPLE), power=0.9)
    assert sizes(sizing.rivals)["Complete randomization", "unadjusted"] == 556
    assert sizes(sizing.adjusted_rivals)["Complete randomization", "adjusted"] == 166
    assert "556" not in protocol_paragraph(EDITION_1, sizing)
    assert "Complete randomization, adjusted" in labels(sizing)
    assert "Complete randomization, unadjusted" not in labels(sizing)


def test_an_adjusted_plan_needs_no_further_rivals():
    sizing = size_trial(assume(DESIGN, **EXAMPLE), power=0.9)
    assert not sizing.adjusted_rivals
    assert sizes(sizing.rivals)["Complete randomization", "adjusted"] == 166
    assert "against 158 as planned." in sizing.comparison


@pytest.mark.parametrize(
    ("plan", "statistic"),
    [
        ({"event_rate": 0.6, "effect": 0.6, "n": 200}, "adjusted-log-rank"),
        ({"sd": 1, "effect": 1, "n": 16}, "shrunk-ancova"),
    ],
)
def test_a_time_to_event_and_a_tiny_trial_have_adjusted_rivals_too(plan, statistic):
    design = EDITION_1.model_copy(update={"outcomes": ()})
    given = {key: value for key, value in plan.items() if key != "n"}
    sizing = size_trial(assume(design, r2=0.4, **given), plan["n"])
    assert [rival.statistic for rival in sizing.rivals[:3]] == [statistic] * 3


def test_where_no_adjusted_test_applies_the_figures_are_called_overstated():
    sizing = size_trial(assume(effect=0.5, sd=1, pair_correlation=0.4), 100)
    assert not sizing.adjusted_rivals
    assert "overstate" in sizing.comparison
    assert "Complete randomization, unadjusted" in labels(sizing)


def test_a_simulation_says_when_its_comparison_is_unfair():
    quick = {"effect": 4, "sd": 14, "r2": 0.5, "trials": 2, "runs": 39, "batches": 2, "n": 40}
    assert "set the statistic to adjusted" in forecast(EDITION_1, **quick).comparison
    assert forecast(EDITION_1, statistic="adjusted", **quick).comparison is None


@pytest.mark.parametrize(("method", "subjects"), [("complete", 166), ("rerandomization", 158)])
def test_those_sizes_give_that_power_to_a_plain_regression(method, subjects):
    """ANCOVA's t-test on synthetic trials, with none of the planner's code."""
    random = np.random.default_rng(0)
    names = [f"x{j}" for j in range(8)]
    design = Design.model_validate(
        {
            "name": "check",
            "arms": [{"name": "drug"}, {"name": "placebo"}],
            "planned_cohorts": [len(part) for part in np.array_split(range(subjects), 4)],
            "covariates": [{"name": name, "type": "continuous"} for name in names],
            "balance": {"method": method, "budget": 5000},
        }
    )
    noise = EXAMPLE["sd"] * np.sqrt(1 - EXAMPLE["r2"])
    powers = []
    for _ in range(10):
        x = random.normal(size=(subjects, len(names)))
        cohorts = [dict(zip(names, part.T, strict=True)) for part in np.array_split(x, 4)]
        for arms in simulate(design, cohorts, runs=30).assignments:
            kept = random.random(subjects) >= EXAMPLE["dropout"]
            terms = np.column_stack([arms, np.ones(subjects), x])[kept]
            error = noise * np.sqrt(np.linalg.inv(terms.T @ terms)[0, 0])
            freedom = len(terms) - terms.shape[1]
            powers.append(stats.nct.sf(stats.t.isf(0.025, freedom), freedom, 4 / error))
    # Sizes are rounded up to whole arms, which adds up to 0.4 points.
    assert np.mean(powers) == pytest.approx(0.902, abs=0.002 + 4 * stats.sem(powers))
