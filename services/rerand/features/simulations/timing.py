"""How long a trial's jobs will take, from a short try of the design on this machine."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from rerand.features.simulations.schemas import JobTimes
from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arms import as_arms
from rerand.stats.arrays import Floats
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.inference.analysis import analyse
from rerand.stats.inference.trial_data import TrialData
from rerand.stats.planning.forecasting import cost
from rerand.stats.planning.forecasting.population import synthetic
from rerand.stats.planning.promises import plan
from rerand.stats.replay.reference import Reference
from rerand.stats.replay.runs import Runs
from rerand.stats.replay.simulation import replay

_TRY_SECONDS = 0.3
_FEWEST_RUNS, _MOST_RUNS = 10, 1000
_PASSES = 10
"""An analysis, with its intervals, costs about this many p-values."""


def job_times(design: Design) -> JobTimes:
    sizes, replicates = design.planned_cohorts, design.analysis.replicates
    setup, each = cost.setting_up(design, sizes), cost.one_run(design, sizes, plan(design).budgets)
    asked = design.settle(AnalysisSpec()) if design.outcomes else None
    test = (
        _PASSES * cost.one_test(design, asked.statistic, sum(sizes), replicates) if asked else None
    )
    measured = setup + _FEWEST_RUNS * each <= 3 * _TRY_SECONDS
    if measured:
        coded = synthetic(design, sum(sizes), np.random.default_rng(0))
        cohorts = [CodedCohort(design, rows) for rows in np.split(coded, np.cumsum(sizes)[:-1])]
        count = min(_MOST_RUNS, max(_FEWEST_RUNS, int(_TRY_SECONDS / each)))
        runs = replay(cohorts, bytes(32), range(count))  # which also loads the kernel
        setup = _seconds(partial(replay, cohorts, bytes(32), range(1)))
        each = _slope(setup, _seconds(partial(replay, cohorts, bytes(32), range(count))), count - 1)
        if asked and test and test * count / replicates <= 3 * _TRY_SECONDS:
            with suppress(ValueError):  # too few subjects for the statistic
                test = _analysis(_evidence(design, coded, runs), Reference.of(runs), asked)
    return JobTimes(
        allocation=setup + each,
        reference=setup + replicates * each,
        analysis=test,
        measured=measured,
    )


def _evidence(design: Design, coded: Floats, runs: Runs) -> TrialData:
    size, random = len(coded), np.random.default_rng(0)
    records = {
        name: random.random(size)
        if column.kind in ("number", "time")
        else np.resize([0.0, 1.0], size)
        for name, column in design.outcome_columns.items()
    }
    nobody, cohorts = np.zeros(size, bool), len(runs.budgets)
    arms = as_arms(runs.assignments[0])
    return TrialData(design, cohorts, arms, coded, runs.groups, nobody, np.arange(size), records)


def _analysis(evidence: TrialData, runs: Reference, asked: AnalysisSpec) -> float:
    few, many = runs.part(slice(len(runs) // 5)), runs
    analyse(evidence, few, asked)
    short, long = (_seconds(partial(analyse, evidence, r, asked)) for r in (few, many))
    return short + evidence.design.analysis.replicates * _slope(short, long, len(many) - len(few))


def _slope(short: float, long: float, runs: int) -> float:
    """Noise can hide the difference, but a run is never free."""
    return max(long - short, long / 10) / runs


def _seconds(transaction: Callable[[], object]) -> float:
    start = time.thread_time()
    transaction()
    return time.thread_time() - start
