"""The worst cases and the tipping point of a pair of arms, in a trial of three."""

from dataclasses import replace

import numpy as np
import pytest

from rerand.stats import Design, compare_arms
from rerand.stats.design import AnalysisSpec
from rerand.stats.inference import population
from rerand.stats.inference.analysis import analyse
from rerand.stats.inference.comparisons import wording
from rerand.stats.inference.many_arms.sample import checked_arm_sample
from rerand.stats.inference.trial_data import TrialData

SUBJECTS = 240
NAMES = ["high", "low", "placebo"]


class ThreeArms:
    """A synthetic, completely randomized trial, in which only the first arm is active."""

    def __init__(self, kind, effect=1.2, runs=399, seed=3):
        random = np.random.default_rng(seed)
        self.runs = random.permuted(np.tile(np.arange(SUBJECTS) % 3, (runs + 1, 1)), axis=1)
        self.arms = self.runs[0].astype(np.int8)
        self.x = random.normal(size=SUBJECTS)
        self.lost = random.random(SUBJECTS) < 0.2
        self.outcome = {"name": "y", "type": kind}
        latent = effect * (self.arms == 0) + self.x + random.normal(size=SUBJECTS)
        y = 1.0 * (latent > 0.7) if kind == "binary" else latent
        self.records = {"y": np.where(self.lost, np.nan, y)}
        if kind == "time-to-event":
            self.outcome |= {"time": "time", "event": "event"}
            times = random.exponential(np.exp(-effect * (self.arms == 0)))
            left = np.where(self.lost, random.random(SUBJECTS) / 2, 2)
            self.records = {"time": np.minimum(times, left), "event": 1.0 * (times < left)}

    def data(self, names=NAMES):
        design = Design(
            name="synthetic",
            edition=2,
            arms=[{"name": name} for name in names],
            planned_cohorts=[SUBJECTS],
            covariates=[{"name": "x", "type": "continuous"}],
            outcomes=[self.outcome],
            balance={"method": "complete"},
        )
        return TrialData(
            design,
            cohorts=1,
            arms=self.arms,
            coded=self.x[:, None],
            groups=np.zeros(SUBJECTS, np.int64),
            withdrawn=self.lost,
            owners=np.arange(SUBJECTS),
            records=self.records,
        )

    def analyse(self, **asked):
        data = self.data()
        spec = data.design.settle(AnalysisSpec(**asked))
        reference = checked_arm_sample(self.x, self.arms, self.runs[1:]).reference
        result = analyse(data, reference, spec)
        words = wording.describe(data.design, spec, result)
        return result | words | population.describe(data.design, spec, result)

    def analyse_pair_alone(self, **asked):
        """The first arm and the last, as a trial of two arms with its own runs."""
        kept = self.arms != 1
        data = replace(
            self.data(names=["high", "placebo"]),
            arms=self.arms[kept] // 2,
            coded=self.x[kept, None],
            groups=np.zeros(kept.sum(), np.int64),
            withdrawn=self.lost[kept],
            owners=np.arange(kept.sum()),
            records={column: values[kept] for column, values in self.records.items()},
        )
        runs = np.random.default_rng(0).permuted(np.tile(data.arms, (len(self.runs), 1)), axis=1)
        reference = checked_arm_sample(self.x[kept], data.arms, runs).reference
        return analyse(data, reference, data.design.settle(AnalysisSpec(**asked)))


def test_a_worst_case_is_the_comparison_with_only_its_own_arms_completed():
    trial = ThreeArms("binary")
    result = trial.analyse()
    for arm, comparison in enumerate(result["comparisons"]):
        is_filled = trial.lost & np.isin(trial.arms, (arm, 2))
        for case, with_events in zip(comparison["worst_cases"], (2, arm), strict=True):
            y = np.where(is_filled, trial.arms == with_events, trial.records["y"])
            options = {"statistic": "ancova", "covariates": trial.x, "pair": (arm, 2)}
            test = compare_arms(y, trial.arms, trial.runs[1:], **options)
            assert (case["estimate"], case["p_value"]) == (test.estimate, test.pvalue)
            assert case["interval"] == list(test.confidence_interval())
    assert any("could change the conclusion for: high against" in w for w in result["warnings"])


@pytest.mark.long
@pytest.mark.parametrize(
    ("kind", "statistic", "effect"),
    [
        ("continuous", "ancova", 0.7),
        ("continuous", "rank", 0.9),
        ("binary", "logistic", 0.9),
        ("time-to-event", "adjusted-log-rank", 0.6),
    ],
)
def test_a_pair_tips_about_where_a_trial_of_its_two_arms_does(kind, statistic, effect):
    trial = ThreeArms(kind, effect, runs=3999)
    point = trial.analyse(statistic=statistic)["comparisons"][0]["tipping_point"]
    alone = trial.analyse_pair_alone(statistic=statistic, level=point["level"])["tipping_point"]
    assert point["conclusion"] == alone["conclusion"] == "greater"
    assert point["missing"] == alone["missing"]
    assert point["predicted"] == alone["predicted"]

    cells, cells_alone = ("".join(each["grid"]["conclusions"]) for each in (point, alone))
    assert 0.1 < cells.count("+") / len(cells) < 0.9
    assert np.mean([a == b for a, b in zip(cells, cells_alone, strict=True)]) > 0.93


@pytest.mark.long
@pytest.mark.parametrize("runs", [59, 399])
def test_the_conclusion_is_the_one_that_allows_for_the_other_comparisons(runs):
    verdicts = set()
    for effect in (0.2, 0.4, 0.5, 0.6, 1.2):
        comparisons = ThreeArms("time-to-event", effect, runs).analyse(statistic="log-rank")
        for comparison in comparisons["comparisons"]:
            point = comparison["tipping_point"]
            is_rejected = comparison["adjusted_p_value"] <= 0.05
            assert (point["conclusion"] != "neither") == is_rejected
            assert point["grid"]["conclusions"][30][30] == "0+"[is_rejected]
            verdicts.add(is_rejected)
    assert verdicts == {True, False}


def test_a_margin_is_judged_by_the_simultaneous_interval():
    result = ThreeArms("binary").analyse(alternative="greater", margin=0.15)
    for comparison in result["comparisons"]:
        is_shown = comparison["non_inferiority"]["shown"]
        assert (comparison["tipping_point"]["conclusion"] == "greater") == is_shown
        assert 0.96 < comparison["tipping_point"]["level"] < 0.98
    assert [case["non_inferior"] for case in comparison["worst_cases"]] == [False, True]


def test_only_a_pair_that_lacks_outcomes_has_a_tipping_point():
    trial = ThreeArms("binary")
    trial.records["y"] = np.where(trial.arms == 0, trial.records["y"], trial.x > 0)
    both = {"name": "either dose", "weights": {"high": 0.5, "low": 0.5, "placebo": -1}}
    pairs = [{"arms": ["placebo", "high"]}, {"arms": ["low", "placebo"]}]
    result = trial.analyse(contrasts=[*pairs, both])

    lacking, complete, weighted = result["comparisons"]
    count = int((trial.lost & (trial.arms == 0)).sum())
    assert lacking["tipping_point"]["missing"] == [0, count]
    assert "lower risk in placebo" in lacking["tipping_point"]["legend"]["-"]
    for comparison in (complete, weighted):
        assert not {"tipping_point", "tipping_summary", "worst_cases"} & comparison.keys()
    assert result["tipping_summary"].endswith("a contrast of more than two: either dose.")
