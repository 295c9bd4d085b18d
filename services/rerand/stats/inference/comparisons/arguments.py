"""A trial's data as `fit_arms` takes them, less the reference set.

A closed arm has only the earlier subjects, so a drift in the outcomes over time would pass for its
effect. The periods between closures are therefore strata, in whatever way a statistic allows.
"""

from typing import Any

import numpy as np

from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import AnalysisSpec
from rerand.stats.design.statistics import STATISTICS
from rerand.stats.inference.trial_data import TrialData

Arguments = dict[str, Any]

_SHARED = ("y", "statistic", "covariates", "events", "strata", "weights")


def for_contrasts(data: TrialData, spec: AnalysisSpec) -> Arguments:
    """A contrast's arms share all its periods, so a statistic that ignores them is unbiased."""
    arguments = _without_periods(data, spec)
    if len(data.periods) < 2:
        return arguments

    periods = _period_numbers(data)
    if spec.statistic == "adjusted":
        # Lin's regression takes its strata as covariates.
        later_periods = periods[:, None] == np.arange(1, len(data.periods))
        arguments["covariates"] = np.hstack([arguments["covariates"], later_periods])
    else:
        arguments["strata"] = arguments.get("strata", 0) * len(data.periods) + periods
    return arguments


def for_all_arms(data: TrialData, spec: AnalysisSpec) -> Arguments:
    """For a trial of several periods. Nothing here depends on the arms, so the test stays exact."""
    has_common_slopes = STATISTICS[str(spec.statistic)].adjusts and spec.statistic != "adjusted"
    if has_common_slopes:
        return for_contrasts(data, spec)

    # The other statistics take no strata, or none that lacks an arm.
    arguments = _without_periods(data, spec)
    periods = _period_numbers(data)
    if spec.statistic == "log-rank":
        no_covariates = np.zeros((len(periods), 0))
        stratified = {"statistic": "adjusted-log-rank", "strata": periods}
        return arguments | stratified | {"covariates": no_covariates}
    return arguments | {"y": _from_period_means(arguments["y"], periods), "binary": False}


def _without_periods(data: TrialData, spec: AnalysisSpec) -> Arguments:
    design = data.design
    of_two_arms = data.arguments(spec)
    arguments = {name: of_two_arms[name] for name in _SHARED if name in of_two_arms}
    arguments["arms"] = data.arms
    arguments["binary"] = design.outcome(spec.outcome).type == "binary" and not design.clusters
    return arguments


def _period_numbers(data: TrialData) -> Ints:
    sizes = [period.stop - period.start for period in data.periods]
    return np.repeat(np.arange(len(sizes)), sizes)


def _from_period_means(y: Floats, periods: Ints) -> Floats:
    """Each outcome, less the mean of those in its period."""
    counts = np.bincount(periods, ~np.isnan(y))
    means = np.bincount(periods, np.nan_to_num(y)) / np.maximum(counts, 1)
    centred: Floats = y - means[periods]
    return centred
