"""The tipping point, against multiple imputation and against the test on completed data."""

import re
from dataclasses import replace

import numpy as np
import pytest
import statsmodels.api as sm
from scipy import stats

from rerand.stats import Design, randomization_test
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference import population
from rerand.stats.inference.analysis import analyse
from rerand.stats.inference.sample import as_reference
from rerand.stats.inference.trial_data import TrialData

Z = stats.norm.ppf(0.975)
SIGNS = {"greater": "+", "neither": "0", "less": "-"}


class Synthetic:
    """A completely randomized trial with one covariate, in which the outcome is often missing."""

    def __init__(self, kind, subjects=400, effect=0.5, lost=0.15, seed=0, runs=1999):
        self.random = random = np.random.default_rng(seed)
        self.runs = random.permuted(np.tile([1, 0], (runs + 1, subjects // 2)), axis=1)
        self.real = self.runs[0]
        self.x = random.normal(size=subjects)
        self.lost = random.random(subjects) < lost
        self.kind = kind
        latent = effect * self.real + self.x + random.normal(size=subjects)
        if kind == "time-to-event":
            times = random.exponential(np.exp(-effect * self.real))
            self.end = random.uniform(1, 3, subjects)
            left = np.where(self.lost, self.end * random.random(subjects) / 2, self.end)
            self.records = {"time": np.minimum(times, left), "event": 1.0 * (times < left)}
        else:
            y = 1.0 * (latent > 0.7) if kind == "binary" else latent
            self.records = {"y": np.where(self.lost, np.nan, y)}

    def data(self, **keys):
        outcome = {"name": "y", "type": self.kind}
        if self.kind == "time-to-event":
            outcome |= {"time": "time", "event": "event"}
        subjects = len(self.x)
        design = Design(
            name="synthetic",
            arms=[{"name": "drug"}, {"name": "placebo"}],
            planned_cohorts=[subjects],
            covariates=[{"name": "x", "type": "continuous"}],
            outcomes=[outcome],
            balance={"method": "complete"},
            **keys,
        )
        return TrialData(
            design,
            cohorts=1,
            arms=(1 - self.real).astype(np.int8),
            coded=self.x[:, None],
            groups=np.zeros(subjects, np.int64),
            withdrawn=self.lost,
            owners=np.arange(subjects),
            records=self.records,
        )

    def analyse(self, data=None, **asked):
        data = data or self.data()
        spec = data.design.settle(AnalysisSpec(**asked))
        result = analyse(data, as_reference(self.runs[1:], len(self.x)), spec)
        return result | population.describe(data.design, spec, result)

    def by_subject(self, pair):
        return np.where(self.real, *pair)


def rubins_z(estimates, variances, null=0):
    total = np.mean(variances) + (1 + 1 / len(estimates)) * np.var(estimates, ddof=1)
    return (np.mean(estimates) - null) / np.sqrt(total)


def imputed_z(trial, shifts, *, adjusted, null=0):
    """Multiple imputation from a Bayesian linear regression, with the shifts added."""
    y = trial.records["y"]
    columns = sm.add_constant(np.column_stack([trial.real, trial.x][: 1 + adjusted]))
    fit = sm.OLS(y[~trial.lost], columns[~trial.lost]).fit()
    slopes = trial.random.multivariate_normal(fit.params, fit.cov_params(), 2000)
    noise = trial.random.normal(0, np.sqrt(fit.scale), (len(y), 2000))
    imputed = columns @ slopes.T + noise + trial.by_subject(shifts)[:, None]
    completed = np.where(trial.lost[:, None], imputed, y[:, None])
    coefficients, squares, *_ = np.linalg.lstsq(columns, completed)
    variances = squares / (len(y) - columns.shape[1]) * np.linalg.inv(columns.T @ columns)[1, 1]
    return rubins_z(coefficients[1], variances, null)


@pytest.mark.parametrize(
    ("asked", "effect", "critical"),
    [
        ({"statistic": "studentized"}, 0.5, Z),
        ({"statistic": "ancova"}, 0.5, Z),
        ({"statistic": "ancova"}, -0.1, -Z),
        ({"statistic": "ancova", "alternative": "less", "margin": 0.5}, 0, -stats.norm.ppf(0.95)),
    ],
)
def test_multiple_imputation_is_on_the_edge_at_a_continuous_tipping_point(asked, effect, critical):
    trial = Synthetic("continuous", effect=effect)
    point = trial.analyse(**asked)["tipping_point"]
    assert point["missing"] == [trial.lost[trial.real == arm].sum() for arm in (1, 0)]
    adjusted = asked["statistic"] == "ancova"
    for change in point["in_one_arm"]:
        z = imputed_z(trial, change["at"], adjusted=adjusted, null=asked.get("margin", 0))
        # A critical value from 2,000 runs has a standard error of 0.06.
        assert z == pytest.approx(critical, abs=0.2)
        assert change["conclusion"] != point["conclusion"]


def test_the_rank_sum_of_completed_data_is_on_the_edge_at_its_tipping_point():
    trial = Synthetic("continuous", effect=0.6)
    y = trial.records["y"]
    for change in trial.analyse(statistic="rank")["tipping_point"]["in_one_arm"]:
        completed = []
        for arm, shift in zip((1, 0), change["at"], strict=True):
            known = y[(trial.real == arm) & ~trial.lost]
            count = trial.lost[trial.real == arm].sum()
            drawn = trial.random.choice(known, (300, count)) + shift
            completed.append(np.hstack([np.tile(known, (300, 1)), drawn]))
        chance = stats.mannwhitneyu(*completed, axis=1).statistic.mean() / 200**2
        known_sizes = [(~trial.lost[trial.real == arm]).sum() for arm in (1, 0)]
        error = np.sqrt((sum(known_sizes) + 1) / (12 * np.prod(known_sizes)))
        assert (chance - 0.5) / error == pytest.approx(Z, abs=0.2)


@pytest.mark.long
@pytest.mark.parametrize("statistic", ["studentized", "ancova"])
def test_the_real_test_on_completed_data_turns_near_a_binary_tipping_point(statistic):
    trial = Synthetic("binary", effect=0.6, lost=0.12, runs=999)
    result = trial.analyse(statistic=statistic)
    point = result["tipping_point"]
    assert point["conclusion"] == "greater"

    def is_significant(*counts):
        y = trial.records["y"].copy()
        for arm, count in zip((1, 0), counts, strict=True):
            lost = np.flatnonzero(trial.lost & (trial.real == arm))
            y[lost] = trial.random.permutation(len(lost)) < count
        options = {"statistic": statistic, "covariates": trial.x}
        return randomization_test(y, trial.real, trial.runs[1:], **options).pvalue <= 0.05

    # In each row, count the events in placebo that the result survives.
    grid = point["grid"]
    gaps = []
    for first, row in list(zip(grid["first"], grid["conclusions"], strict=True))[::4]:
        survived = sum(is_significant(first, second) for second in grid["second"])
        gaps.append(survived - row.count("+"))
    assert "0" in grid["conclusions"][0]
    assert np.abs(gaps).max() <= 3


def test_adjusting_predicts_the_missing_events_from_their_covariates():
    trial = Synthetic("binary", runs=99, lost=0)
    is_lost = trial.x > 0.8
    trial.records["y"][is_lost] = np.nan
    y = trial.records["y"]
    columns = sm.add_constant(np.column_stack([trial.real, trial.x]))
    fitted = sm.OLS(y, columns, missing="drop").fit().predict(columns)
    in_arms = [trial.real == 1, trial.real == 0]

    adjusted = trial.analyse(statistic="ancova")["tipping_point"]["predicted"]
    assert adjusted == pytest.approx([fitted[is_lost & in_arm].sum() for in_arm in in_arms])
    plain = trial.analyse(statistic="studentized")["tipping_point"]["predicted"]
    assert plain == pytest.approx([np.nanmean(y[each]) * is_lost[each].sum() for each in in_arms])


@pytest.mark.long
def test_imputed_times_are_on_the_edge_at_the_tipping_point_of_a_hazard():
    trial = Synthetic("time-to-event", effect=0.35, lost=0.4)
    time = trial.records["time"]
    event = trial.records["event"]
    is_lost = trial.lost & (event == 0)
    result = trial.analyse(statistic="log-rank")
    point = result["tipping_point"]
    assert point["missing"] == [arm["withdrawn_censored"] for arm in result["arms"]]
    assert point["missing"] == [is_lost[trial.real == arm].sum() for arm in (1, 0)]

    # The synthetic hazards are constant, so each arm's is its events over its time at risk.
    rates = [event[trial.real == arm].sum() / time[trial.real == arm].sum() for arm in (1, 0)]
    error = sm.PHReg(time, trial.real, event).fit().bse[0]
    for change in point["in_one_arm"]:
        hazard = trial.by_subject(rates) * trial.by_subject(change["at"])
        later = time + trial.random.exponential(1 / hazard, (20, len(time)))
        times = np.where(is_lost, np.minimum(later, trial.end), time)
        events = np.where(is_lost, later < trial.end, event)
        stacked = sm.PHReg(times.ravel(), np.tile(trial.real, 20), events.ravel()).fit()
        assert stacked.params[0] / error == pytest.approx(Z, abs=0.3)


@pytest.mark.parametrize(
    ("statistic", "kind"),
    [(name, kind) for name, facts in STATISTICS.items() for kind in facts.outcomes],
)
def test_no_departure_gives_the_primary_conclusion_even_on_the_edge(statistic, kind):
    """The level is set so that the p-value only just passes, and then only just fails."""
    trial = Synthetic(kind, subjects=60, effect=1, lost=0.25, seed=3, runs=199)
    p_value = trial.analyse(statistic=statistic)["p_value"]
    assert p_value < 0.39
    for alpha, conclusion in ((p_value, "greater"), (p_value - 0.005, "neither")):
        result = trial.analyse(statistic=statistic, level=1 - alpha)
        point = result["tipping_point"]
        assert point["conclusion"] == conclusion
        for change in filter(None, [*point["in_one_arm"], point["in_both_arms"]]):
            assert change["at"] != point["predicted"]
        if kind != "binary":
            assert point["grid"]["conclusions"][30][30] == SIGNS[conclusion]


@pytest.mark.parametrize("asked", [{}, {"alternative": "greater", "margin": 0.05}])
def test_the_corners_of_a_binary_grid_are_the_worst_cases(asked):
    seen = set()
    for seed in range(8):
        result = Synthetic("binary", 60, effect=1, seed=seed, runs=199).analyse(**asked)
        rows = result["tipping_point"]["grid"]["conclusions"]
        for corner, case in zip((rows[0][-1], rows[-1][0]), result["worst_cases"], strict=True):
            is_shown = case.get("non_inferior", case["p_value"] <= 0.05)
            assert (corner != "0") == is_shown
            seen.add(is_shown)
    assert seen == {True, False}


@pytest.mark.parametrize("weighting", ["equal", "sample"])
def test_with_clusters_a_shift_moves_the_estimate_as_it_would_move_the_patients(weighting):
    trial = Synthetic("continuous", subjects=60, lost=0, runs=399)
    owners = np.repeat(range(60), trial.random.integers(4, 12, 60))
    y = 0.4 * trial.real[owners] + trial.random.normal(size=len(owners))
    is_lost = (trial.random.random(len(y)) < 0.3) & (np.diff(owners, prepend=-1) == 0)
    known = {"y": np.where(is_lost, np.nan, y)}
    data = replace(trial.data(clusters={}), owners=owners, records=known)
    result = trial.analyse(data, weighting=weighting)
    point = result["tipping_point"]
    assert point["missing"] == [arm["missing_patients"] for arm in result["arms"]]

    means = np.bincount(owners, y * ~is_lost) / np.bincount(owners, ~is_lost)

    def completed(shifts):
        filled = np.where(is_lost, (means + trial.by_subject(shifts))[owners], y)
        return trial.analyse(replace(data, records={"y": filled}), weighting=weighting)

    low, high = result["interval"]
    for change in point["in_one_arm"]:
        moved = completed(change["at"])["interval"][0] - completed([0, 0])["interval"][0]
        assert low + moved == pytest.approx(0, abs=(high - low) / 10)


@pytest.mark.parametrize(
    ("kind", "asked", "words"),
    [
        (
            "continuous",
            {},
            r"no longer be significant if the \d+ .* in drug averaged .* lower",
        ),
        ("continuous", {"alternative": "less"}, "become significant, with lower outcomes in drug"),
        ("continuous", {"alternative": "greater", "margin": 1}, "in placebo alone changes the"),
        ("continuous", {"alternative": "greater", "margin": 1.5}, "than predicted, and also"),
        ("continuous", {"alternative": "greater", "margin": 9}, "The conclusion holds if each"),
        ("binary", {"alternative": "greater", "margin": 0.01}, "Non-inferiority would no longer"),
        (
            "time-to-event",
            {"alternative": "less", "margin": 3},
            r"drug had [\d.]+ times the",
        ),
    ],
)
def test_a_tipping_point_is_put_in_words(kind, asked, words):
    result = Synthetic(kind, effect=0.8, lost=0.3, runs=199).analyse(**asked)
    assert re.search(words, result["tipping_summary"]), result["tipping_summary"]
    assert "at random given the arm:" in result["missing_assumption"]


@pytest.mark.parametrize("kind", ["continuous", "binary", "time-to-event"])
def test_with_nothing_missing_one_sentence_says_so(kind):
    result = Synthetic(kind, subjects=40, lost=0, runs=99).analyse()
    assert result["population"].endswith("randomized. No outcome is missing.")
    assert not {"tipping_point", "tipping_summary", "missing_assumption"} & result.keys()
