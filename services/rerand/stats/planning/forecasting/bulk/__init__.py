"""The test statistics for many trials in many runs at once, by matrix products.

Each answers a table with a row for each trial and a column for each run. Along a row it puts the
runs in the order that its namesake in `inference.statistics` does, except where its docstring says
otherwise. A statistic that is not in `_BULK_FORMS` goes through the real test one trial at a time,
which is right but slow.
"""

from collections.abc import Callable

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.randomization import run_test
from rerand.stats.inference.sample import as_reference
from rerand.stats.planning.forecasting.bulk import lin, linear, logistic, survival
from rerand.stats.planning.forecasting.bulk.trials import ManyTrials

_BULK_FORMS: dict[str, Callable[[ManyTrials], Floats]] = {
    "difference": linear.difference,
    "studentized": linear.studentized,
    "rank": linear.rank,
    "ancova": linear.ancova,
    "shrunk-ancova": linear.shrunk_ancova,
    "adjusted": lin.adjusted,
    "logistic": logistic.logistic,
    "log-rank": survival.log_rank,
    "adjusted-log-rank": survival.adjusted_log_rank,
    "cox": survival.cox,
}


def bulk_values(statistic: str, trials: ManyTrials) -> Floats:
    """The statistic of each trial in each run. A trial that cannot be tested has only zeros."""
    if trials.y.shape[1] < 2:
        return trials.zeros()
    if has_bulk_form(statistic) and trials.baseline.weights is None:
        return _BULK_FORMS[statistic](trials)
    return one_at_a_time(statistic, trials)


def has_bulk_form(statistic: str) -> bool:
    return statistic in _BULK_FORMS


def one_at_a_time(statistic: str, trials: ManyTrials) -> Floats:
    """The same table from the real test."""
    values = trials.zeros()
    baseline = trials.baseline
    assignments = trials.assignments.astype(np.int8)
    reference = as_reference(assignments, assignments.shape[1])
    for trial, y in enumerate(trials.y):
        try:
            result = run_test(
                y=y,
                assignment=assignments[trial],
                reference=reference,
                statistic=statistic,
                alternative="two-sided",
                events=None if trials.events is None else trials.events[trial],
                covariates=baseline.covariates,
                strata=baseline.strata,
                pairs=baseline.pairs,
                weights=baseline.weights,
            )
        except ValueError:
            continue
        values[trial] = result.null_distribution / result.measure.unit
    return values
