"""Simulated trials of more than two arms, one at a time through the real tests."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from rerand.stats.arrays import Arms, Floats
from rerand.stats.design import Design
from rerand.stats.inference.comparisons.testing import OutcomeTests
from rerand.stats.inference.family import run_pvalues, simultaneous_level, step_down
from rerand.stats.inference.many_arms import ContrastResult
from rerand.stats.planning.forecasting.hypotheses import Findings, Hypotheses
from rerand.stats.planning.forecasting.population import OutcomeDraws, Population
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs


@dataclass(frozen=True)
class _TestedArms:
    alike: bool
    rejected: list[bool]
    """For each contrast, once all are allowed for."""
    statistic: float
    """Of the contrast that is hardest to find."""
    variance: float
    """Of that statistic over the runs."""


@dataclass(frozen=True)
class ManyArmTester:
    design: Design
    population: Population
    runs: Runs
    reference: Reference

    def tally(self, trials: Arms) -> dict[str, Any]:
        """Give each allocation new outcomes, with the effects and under the null hypothesis."""
        study = self.population.study
        planned = Hypotheses.at(study, study.scenario.effect or 0)
        null = Hypotheses.under_null(study)
        watched = int(planned.weakest.argmax())

        with_effect = []
        under_null = []
        for arms in trials:
            draws = self.population.draw_outcomes()
            with_effect.append(self._test(arms, draws, planned, watched, equal_sds=False))
            under_null.append(self._test(arms, draws, null, watched, equal_sds=True))

        figures = planned.figures(_findings(with_effect, len(planned.contrasts)))
        null_figures = null.figures(_findings(under_null, len(planned.contrasts)))
        pairs = [
            (first.statistic - second.statistic, second.variance)
            for first, second in zip(with_effect, under_null, strict=True)
            if first and second and np.isfinite([first.statistic, second.statistic]).all()
        ]
        shift, variance = np.mean(pairs or [(0, 0)], axis=0).tolist()
        return {
            "level": null_figures["wrong"],
            "power": figures["power"],
            "untestable": with_effect.count(None),
            "shift": shift,
            "variance": variance,
            "figures": figures,
            "null_figures": null_figures,
        }

    def _test(
        self,
        arms: Arms,
        draws: OutcomeDraws,
        hypotheses: Hypotheses,
        watched: int,
        *,
        equal_sds: bool,
    ) -> _TestedArms | None:
        """None if an arm has too few outcomes to test."""
        population = self.population
        records = population.records(draws, arms, hypotheses.arm_effects, equal_sds=equal_sds)
        data = population.trial_data(self.design, self.runs, arms, records)
        tests = OutcomeTests(data, self.reference, population.study.analysis)
        try:
            alike = tests.everyone.alike()
            results = list(tests.results.values())
        except ValueError:
            return None
        if len(results) < len(tests.contrasts):
            return None

        in_runs = results[watched].null_distribution
        finite = in_runs[np.isfinite(in_runs)]
        return _TestedArms(
            alike=self._rejects(alike.pvalue),
            rejected=self._rejected(results, hypotheses),
            statistic=results[watched].statistic,
            variance=float(finite.var()) if len(finite) else 0.0,
        )

    def _rejected(self, results: Sequence[ContrastResult], hypotheses: Hypotheses) -> list[bool]:
        study = self.population.study
        adjustment = study.scenario.adjustment or "step-down"
        rejected = [self._rejects(pvalue) for pvalue in _adjusted(results, adjustment)]
        if not study.analysis.margin or study.scenario.sd:
            return rejected

        # The interval decides, as in the real analysis.
        level = 1 - study.scenario.alpha
        if adjustment != "none":
            level = simultaneous_level(results, level)
        for index in np.flatnonzero(hypotheses.null_steps).tolist():
            low, high = results[index].confidence_interval(level)
            rejected[index] = bool(study.null < low or high < study.null)
        return rejected

    def _rejects(self, pvalue: float) -> bool:
        return pvalue <= self.population.scenario.alpha + 1e-12


def _adjusted(results: Sequence[ContrastResult], adjustment: str) -> list[float]:
    if adjustment == "step-down":
        return step_down(results)
    if adjustment == "none":
        return [result.pvalue for result in results]
    by_run: Floats = np.array([run_pvalues(result) for result in results])
    pvalues: list[float] = (by_run.min(axis=0) <= by_run[:, :1]).mean(axis=1).tolist()
    return pvalues


def _findings(tested: Sequence[_TestedArms | None], contrasts: int) -> Findings:
    """A trial that could not be tested finds nothing."""
    alike = np.array([bool(trial and trial.alike) for trial in tested], float)
    nothing = [False] * contrasts
    rejected = np.array([trial.rejected if trial else nothing for trial in tested], float).T
    return Findings(alike, rejected, ranks=1 - rejected)
