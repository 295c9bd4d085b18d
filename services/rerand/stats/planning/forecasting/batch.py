"""One batch under one design: a reference set, and many trials tested against it."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference.intervals import Intervals
from rerand.stats.inference.measure import pvalue_for, tails
from rerand.stats.inference.randomization import run_test
from rerand.stats.inference.result import RandomizationResult
from rerand.stats.planning.forecasting.arm_figures import arm_tally, even_chances_of, shows_arms
from rerand.stats.planning.forecasting.contest import contest_in, run_contest
from rerand.stats.planning.forecasting.guessing import right_guesses
from rerand.stats.planning.forecasting.many_arm_trials import ManyArmTester
from rerand.stats.planning.forecasting.population import Population
from rerand.stats.planning.forecasting.scenario import PLANNED, Study
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs
from rerand.stats.replay.simulation import replay

Tally = dict[str, Any]
"""A part's means, as plain JSON."""


def run_part(study: Study, part: int) -> Tally:
    """Compute one part. It depends on the study and its number alone."""
    scenario = study.scenario
    batch, design_name = study.parts[part]
    design = study.designs[design_name]
    population = Population(study, batch)
    cohorts = population.cohorts(design_name)

    # The first runs are the reference set. Each of the rest is a trial to test against it.
    run_numbers = range(study.runs + scenario.trials_per_batch)
    runs = replay(cohorts, scenario.key("runs", batch), run_numbers)
    guesses = right_guesses(cohorts, scenario.key("guesses", batch))

    tally: Tally = {
        "budgets": runs.budgets.tolist(),
        "draws": runs.draws.mean(axis=0).tolist(),
        "distances": runs.distances.mean(axis=0).tolist(),
        "fallbacks": runs.fallbacks.mean(axis=0).tolist(),
        "guesses": guesses.mean(axis=0).tolist(),
        "mahalanobis": population.mean_mahalanobis(runs.arms),
    }
    if shows_arms(study.design):
        tally["arms"] = arm_tally(runs.arms, len(design.arms), even_chances_of(design))
    r2 = population.model.wanted_r2
    if design.method.matched and r2:
        tally["pair_correlation"] = r2 * _correlation_in_pairs(population.prognosis, runs)
    if study.spec:
        reference = Reference.of(runs).part(slice(study.runs))
        trials = runs.arms[study.runs :]
        if study.has_many_arms:
            tally |= ManyArmTester(design, population, runs, reference).tally(trials)
        else:
            tester = _TrialTester(design, study.spec, population, runs, reference)
            tally |= _test_trials(tester, trials)
    if design_name == PLANNED and (contest := contest_in(study)):
        tally["contest"] = run_contest(contest, batch)
    return tally


@dataclass(frozen=True)
class _TestedTrial:
    """One simulated trial of two arms, tested with the effect and under the null hypothesis."""

    rejects_with_effect: bool
    rejects_under_null: bool
    statistic: float
    """The statistic with the effect."""
    values_under_null: Floats
    """The statistic under the null hypothesis, in the trial and then in each run."""


@dataclass(frozen=True)
class _TrialTester:
    design: Design
    spec: AnalysisSpec
    population: Population
    runs: Runs
    reference: Reference

    def test(self, arms: Arms) -> _TestedTrial | None:
        """Give this allocation new outcomes. None if an arm then has too few to test."""
        population = self.population
        study = population.study
        scenario = study.scenario
        effect = scenario.effect or 0
        is_additive = scenario.sd is not None and scenario.sd[0] == scenario.sd[1]
        draws = population.draw_outcomes()
        try:
            records = population.records(draws, arms, study.arm_effects(effect), equal_sds=False)
            with_effect = self._test_records(arms, records)
            if is_additive:
                # Taking the effect off again gives the trial with none, with no second pass.
                under_null = with_effect
                taken_off = effect
            else:
                records = population.records(draws, arms, study.null_effects, equal_sds=True)
                under_null = self._test_records(arms, records)
                taken_off = under_null.null
        except ValueError:
            return None

        values = under_null.measure.values(np.array([taken_off]))[:, 0]
        if self.spec.margin and not scenario.sd:
            # The interval decides, as in the real analysis.
            rejects_with_effect = self._shows_non_inferiority(with_effect)
            rejects_under_null = self._shows_non_inferiority(under_null)
        else:
            greater, less = tails(values, under_null.measure.unit)
            null_pvalue = float(pvalue_for(under_null.alternative, greater, less))
            rejects_with_effect = with_effect.pvalue <= scenario.alpha + 1e-12
            rejects_under_null = null_pvalue <= scenario.alpha + 1e-12
        return _TestedTrial(rejects_with_effect, rejects_under_null, with_effect.statistic, values)

    def _test_records(self, arms: Arms, records: dict[str, Floats]) -> RandomizationResult:
        data = self.population.trial_data(self.design, self.runs, arms, records)
        return run_test(reference=self.reference, **data.arguments(self.spec))

    def _shows_non_inferiority(self, test: RandomizationResult) -> bool:
        intervals = Intervals(self.design, self.spec, test)
        return bool(intervals.non_inferiority(intervals.first())["shown"])


def _test_trials(tester: _TrialTester, trials: Arms) -> Tally:
    """The level and the power, and how far the effect moves the statistic against its variance."""
    false_rejections = 0
    true_rejections = 0
    untestable = 0
    shifts = []
    variances = []
    for arms in trials:
        trial = tester.test(arms)
        if trial is None:
            untestable += 1
            continue
        false_rejections += trial.rejects_under_null
        true_rejections += trial.rejects_with_effect

        own_value = trial.values_under_null[0]
        run_values = trial.values_under_null[1:]
        if np.isfinite([trial.statistic, own_value, run_values[0]]).all():
            shifts.append(trial.statistic - own_value)
            variances.append(run_values[np.isfinite(run_values)].var())
    return {
        "level": false_rejections / len(trials),
        "power": true_rejections / len(trials),
        "untestable": untestable,
        "shift": float(np.mean(shifts or [0])),
        "variance": float(np.mean(variances or [0])),
    }


def _correlation_in_pairs(prognosis: Floats, runs: Runs) -> float:
    """The correlation of prognosis within pairs. One who is left over counts as unmatched."""
    is_paired = np.bincount(runs.groups)[runs.groups] == 2
    partners_prognosis = np.bincount(runs.groups, prognosis)[runs.groups] - prognosis
    return max(0.0, float(np.mean(prognosis * partners_prognosis * is_paired)))
