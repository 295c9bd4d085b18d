"""The statistics for a time to event. In simulated trials, no two events share a time.

Each sums the same excess events as the real one. Its variance is the sum's under permutation, where
the real one follows the arms through the risk sets.
"""

from dataclasses import replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.linear import ancova
from rerand.stats.planning.forecasting.bulk.shrinking import Shrinkages
from rerand.stats.planning.forecasting.bulk.trials import ManyTrials

_NEWTON_STEPS = 6


def log_rank(trials: ManyTrials) -> Floats:
    unstratified = replace(trials, baseline=trials.baseline.only(None))
    return ancova(replace(unstratified, y=_Timelines(unstratified).log_rank_scores()))


def adjusted_log_rank(trials: ManyTrials) -> Floats:
    """It fits one set of slopes for both arms, which the real one approaches in a large trial."""
    values = ancova(replace(trials, y=_Timelines(trials).log_rank_scores()))
    can_be_fitted = trials.smaller_arms >= trials.baseline.rank + 2
    return values * can_be_fitted


def cox(trials: ManyTrials) -> Floats:
    timelines = _Timelines(trials)
    shrinkages = Shrinkages(trials.baseline, timelines.log_rank_scores())
    residuals = shrinkages.model_residuals(timelines.excess_events, _NEWTON_STEPS)
    return shrinkages.standardized_sums(residuals, trials.assignments)


class _Timelines:
    """Each trial's subjects in order of time, within each stratum."""

    def __init__(self, trials: ManyTrials) -> None:
        assert trials.events is not None
        self._events = trials.events
        count, subjects = trials.y.shape
        row_starts = subjects * np.arange(count)[:, None]

        # For each stratum, places in a flattened table of trials by subjects.
        self._latest_first = []
        for members in trials.baseline.stratum_members:
            order = np.argsort(-trials.y[:, members], axis=1)
            self._latest_first.append(row_starts + members[order])

    def log_rank_scores(self) -> Floats:
        excess, _ = self.excess_events(np.zeros(self._events.shape))
        return excess

    def excess_events(self, log_hazards: Floats) -> tuple[Floats, Floats]:
        """Each subject's observed less expected events, and the expected ones, by Breslow."""
        hazards = np.exp(log_hazards)
        cumulative = np.empty(hazards.size)
        for places in self._latest_first:
            increments = self._events.take(places) / hazards.take(places).cumsum(axis=1)
            cumulative[places] = increments[:, ::-1].cumsum(axis=1)[:, ::-1]
        expected = hazards * cumulative.reshape(hazards.shape)
        return self._events - expected, expected
