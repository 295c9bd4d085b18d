"""Trying departures in each arm and in both, and recording where the conclusion changes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from rerand.stats.arms import FIRST_ARM, SECOND_ARM
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.inversion import each_tail, rejects
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.survival import RiskSets
from rerand.stats.inference.tipping import events, hazards, shifts
from rerand.stats.inference.tipping.missing import missing_by_arm
from rerand.stats.inference.tipping.model import (
    GREATER,
    LESS,
    NEITHER,
    Departures,
    Finding,
    PrimaryTest,
)
from rerand.stats.inference.trial_data import TrialData, null_effect

Json = dict[str, Any]

_ARMS = (FIRST_ARM, SECOND_ARM)
_STEPS_IN_ONE_ARM = 600
_STEPS_IN_BOTH = 60
_NAMES = {GREATER: "greater", NEITHER: "neither", LESS: "less"}
_SIGNS = {GREATER: "+", NEITHER: "0", LESS: "-"}


def tipping_point(
    data: TrialData, spec: AnalysisSpec, test: PrimaryTest, result: Mapping[str, Any]
) -> Json | None:
    """What an analysis records under `tipping_point`, or None if nothing is missing.

    `result` has the analysis's other figures. docs/missing-outcomes.md explains the fields.
    """
    outcome = data.design.outcome(spec.outcome)
    counts = missing_counts(data, spec, test.sample)
    if not any(counts):
        return None

    low, high = result["interval"]
    runs_below = (test.null_distribution < test.statistic).sum()
    runs_above = (test.null_distribution > test.statistic).sum()
    non_inferior = result.get("non_inferiority", {}).get("shown")
    conclusion = _conclusion(spec, test.pvalue, non_inferior, leans_up=runs_below > runs_above)
    tail = each_tail(float(spec.level or 0), test.alternative)
    finding = Finding(result["estimate"], low, high, null_effect(outcome, spec), tail, conclusion)

    record: Json = {"missing": counts, "conclusion": _NAMES[conclusion]}
    if outcome.time:
        return record | _for_time_to_event(data, test, finding, counts)
    if outcome.type == "binary":
        return record | _for_binary(data, spec, test, finding, result["worst_cases"])
    return record | _for_continuous(data, spec, test, finding)


def missing_counts(data: TrialData, spec: AnalysisSpec, sample: Sample) -> list[int]:
    """How many outcomes may depart from the prediction, in each of the two arms."""
    if not data.design.outcome(spec.outcome).time:
        return [in_arm.count for in_arm in missing_by_arm(data, spec)]
    is_lost = hazards.lost_subjects(data, sample)
    counts: list[int] = np.bincount(data.arms[is_lost], minlength=2).tolist()
    return counts


def _conclusion(
    spec: AnalysisSpec, pvalue: float, non_inferior: bool | None, *, leans_up: bool
) -> int:
    is_shown = non_inferior if spec.margin else rejects(pvalue, float(spec.level or 0))
    if not is_shown:
        return NEITHER
    if spec.alternative == "two-sided":
        return GREATER if leans_up else LESS
    return GREATER if spec.alternative == "greater" else LESS


def _for_continuous(
    data: TrialData, spec: AnalysisSpec, test: PrimaryTest, finding: Finding
) -> Json:
    sd = shifts.pooled_sd(data, str(spec.outcome))
    record: Json = {"departure": "shift", "sd": sd}
    if sd <= 1e-9 * test.sample.unit:
        return record

    missing = missing_by_arm(data, spec)
    counts = [in_arm.count for in_arm in missing]
    if spec.statistic != "rank":
        return record | _Search(shifts.MeanShifts(missing, sd), finding, counts).record()
    departures = shifts.RankShifts(missing, sd, test)
    return record | _Search(departures, _as_statistic(finding, test), counts).record()


def _as_statistic(finding: Finding, test: PrimaryTest) -> Finding:
    """The same finding, as the observed statistic against its critical values."""
    lower, upper = np.quantile(test.null_distribution, [finding.tail, 1 - finding.tail])
    low = test.statistic - upper if math.isfinite(finding.low) else -math.inf
    high = test.statistic - lower if math.isfinite(finding.high) else math.inf
    return replace(finding, estimate=test.statistic, low=low, high=high, null=0.0)


def _for_binary(
    data: TrialData,
    spec: AnalysisSpec,
    test: PrimaryTest,
    finding: Finding,
    worst_cases: list[Json],
) -> Json:
    arguments = data.arguments(spec)
    covariates = arguments["covariates"]
    if not STATISTICS[str(spec.statistic)].adjusts:
        covariates = covariates[:, :0]
    weights = arguments.get("weights", np.ones(len(data.arms)))
    predictions = events.predictions(arguments["y"], arguments["assignment"], covariates, weights)

    missing = missing_by_arm(data, spec)
    counts = [in_arm.count for in_arm in missing]
    departures = events.EventCounts(missing, test.sample, predictions)
    lowest, highest = [
        _conclusion(spec, case["p_value"], case.get("non_inferior"), leans_up=case["estimate"] > 0)
        for case in worst_cases
    ]
    search = _Search(departures, finding, counts, worst_cases=(lowest, highest))
    return {"departure": "events"} | search.record()


def _for_time_to_event(
    data: TrialData, test: PrimaryTest, finding: Finding, counts: list[int]
) -> Json:
    record: Json = {"departure": "hazard"}
    log_ratio = RiskSets(test.sample).log_hazard_ratio
    if not (math.isfinite(log_ratio) and 0 < finding.estimate < math.inf):
        return record

    with np.errstate(divide="ignore"):
        low, high = np.log([finding.low, finding.high]).tolist()
    estimate = math.log(finding.estimate)
    finding = replace(finding, estimate=estimate, low=low, high=high, null=math.log(finding.null))
    departures = hazards.HazardMultiples(data, test.sample, log_ratio)
    return record | _Search(departures, finding, counts).record()


@dataclass(frozen=True)
class _Search:
    departures: Departures
    finding: Finding
    counts: list[int]
    """How many outcomes are missing in each arm."""
    worst_cases: tuple[int, int] | None = None
    """For a binary outcome, the conclusions of the real test in the lowest and the highest."""

    def record(self) -> Json:
        first, second = [self._values(arm, _STEPS_IN_BOTH) for arm in _ARMS]
        grid = self._conclusions(first[:, None], second[None, :])
        in_each_arm = [self._in_one_arm(arm) for arm in _ARMS]
        as_recorded = self.departures.as_recorded
        return {
            "predicted": as_recorded(np.array(self.departures.predicted)),
            "in_one_arm": in_each_arm,
            "in_both_arms": self._nearest_change(first, second, grid),
            "grid": {
                "first": as_recorded(first),
                "second": as_recorded(second),
                "conclusions": ["".join(_SIGNS[cell] for cell in row) for row in grid.tolist()],
            },
        }

    def _values(self, arm: int, steps: int) -> Floats:
        if not self.counts[arm]:
            return np.array([self.departures.predicted[arm]])
        return self.departures.values(arm, steps)

    def _in_one_arm(self, arm: int) -> Json | None:
        """The nearest change while the other arm's missing outcomes are as predicted."""
        values = [np.array([predicted]) for predicted in self.departures.predicted]
        values[arm] = self._values(arm, _STEPS_IN_ONE_ARM)
        first, second = values
        grid = self._conclusions(first[:, None], second[None, :])
        return self._nearest_change(first, second, grid)

    def _nearest_change(self, first: Floats, second: Floats, grid: Ints) -> Json | None:
        """Of the cells with another conclusion, the one that is nearest to the prediction."""
        is_changed = grid != self.finding.conclusion
        if not is_changed.any():
            return None
        first_predicted, second_predicted = self.departures.predicted
        distances = np.hypot(first[:, None] - first_predicted, second - second_predicted)
        nearest = np.where(is_changed, distances.round(9), np.inf).argmin()
        row, column = np.unravel_index(nearest, grid.shape)
        return {
            "at": self.departures.as_recorded(np.array([first[row], second[column]])),
            "conclusion": _NAMES[int(grid[row, column])],
        }

    def _conclusions(self, first: Floats, second: Floats) -> Ints:
        conclusions = self.finding.conclusions(self.departures.movement(first, second))
        if not self.worst_cases:
            return conclusions

        # The real test was run on the two worst cases, so those hold, and bound all the rest.
        lowest, highest = self.worst_cases
        known = (lowest, self.finding.conclusion, highest)
        conclusions = np.clip(conclusions, min(known), max(known))
        conclusions[(first == 0) & (second == self.counts[SECOND_ARM])] = lowest
        conclusions[(first == self.counts[FIRST_ARM]) & (second == 0)] = highest
        return conclusions
