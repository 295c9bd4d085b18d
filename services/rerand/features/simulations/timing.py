"""How long a trial's jobs will take.

The times are first estimated from the design's sizes. If a short trial of the design on made-up
subjects would be quick, they are then measured on this machine.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

import numpy as np

from rerand.features.simulations.schemas import JobTimes
from rerand.stats.allocation.coding import CodedCohort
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

_TARGET_SECONDS = 0.3
"""About how long one measurement should take."""
_LONGEST_SECONDS = 3 * _TARGET_SECONDS
"""A measurement that is estimated to take longer is not made."""
_FEWEST_RUNS = 10
_MOST_RUNS = 1000
_P_VALUES_PER_ANALYSIS = 10
"""An analysis, with its intervals, costs about as much as this many p-values."""
_ANY_SEED = bytes(32)


def job_times(design: Design) -> JobTimes:
    sizes = design.planned_cohorts
    subjects = sum(sizes)
    replicates = design.analysis.replicates

    setup_seconds = cost.setting_up(design, sizes)
    run_seconds = cost.one_run(design, sizes, plan(design).budgets)
    spec = None
    analysis_seconds = None
    if design.outcomes:
        spec = design.settle(AnalysisSpec())
        p_value_seconds = cost.of_outcome(design, spec, subjects, replicates)
        analysis_seconds = _P_VALUES_PER_ANALYSIS * p_value_seconds

    can_measure = setup_seconds + _FEWEST_RUNS * run_seconds <= _LONGEST_SECONDS
    if can_measure:
        coded = synthetic(design, subjects, np.random.default_rng(0))
        cohort_starts = np.cumsum(sizes)[:-1]
        cohorts = [CodedCohort(design, rows) for rows in np.split(coded, cohort_starts)]
        run_count = min(_MOST_RUNS, max(_FEWEST_RUNS, int(_TARGET_SECONDS / run_seconds)))
        # This also loads the kernel, which must not be timed.
        runs = replay(cohorts, _ANY_SEED, range(run_count))
        setup_seconds, run_seconds = _measure_replay(cohorts, run_count)

        if spec and analysis_seconds:
            seconds_to_measure = analysis_seconds * run_count / replicates
            if seconds_to_measure <= _LONGEST_SECONDS:
                with suppress(ValueError):  # there are too few subjects for the statistic
                    trial_data = _made_up_data(design, coded, runs)
                    analysis_seconds = _measure_analysis(trial_data, Reference.of(runs), spec)

    return JobTimes(
        allocation=setup_seconds + run_seconds,
        reference=setup_seconds + replicates * run_seconds,
        analysis=analysis_seconds,
        measured=can_measure,
    )


def _measure_replay(cohorts: list[CodedCohort], run_count: int) -> tuple[float, float]:
    """The seconds that a replay takes to set up, and those that each further run adds."""
    one_run = _seconds_of(partial(replay, cohorts, _ANY_SEED, range(1)))
    all_runs = _seconds_of(partial(replay, cohorts, _ANY_SEED, range(run_count)))
    return one_run, _seconds_per_run(one_run, all_runs, extra_runs=run_count - 1)


def _measure_analysis(trial_data: TrialData, reference: Reference, spec: AnalysisSpec) -> float:
    """Time an analysis against two small reference sets, and extrapolate to the design's."""
    smaller = reference.part(slice(len(reference) // 5))
    analyse(trial_data, smaller, spec)  # the first call loads code, which must not be timed
    shorter = _seconds_of(partial(analyse, trial_data, smaller, spec))
    longer = _seconds_of(partial(analyse, trial_data, reference, spec))
    per_run = _seconds_per_run(shorter, longer, extra_runs=len(reference) - len(smaller))
    return shorter + trial_data.design.analysis.replicates * per_run


def _made_up_data(design: Design, coded: Floats, runs: Runs) -> TrialData:
    """A finished trial with the first run's arms, and outcomes that mean nothing."""
    subjects = len(coded)
    random = np.random.default_rng(0)
    outcomes = {}
    for name, column in design.outcome_columns.items():
        if column.kind in ("number", "time"):
            outcomes[name] = random.random(subjects)
        else:
            outcomes[name] = np.resize([0.0, 1.0], subjects)
    cohorts = len(runs.budgets)
    arms = runs.arms[0]
    withdrawn = np.zeros(subjects, bool)
    subject_of_record = np.arange(subjects)
    return TrialData(
        design, cohorts, arms, coded, runs.groups, withdrawn, subject_of_record, outcomes
    )


def _seconds_per_run(shorter: float, longer: float, *, extra_runs: int) -> float:
    """Noise can hide the difference between two timings, but a run is never free."""
    difference = max(longer - shorter, longer / 10)
    return difference / extra_runs


def _seconds_of(work: Callable[[], object]) -> float:
    start = time.thread_time()
    work()
    return time.thread_time() - start
