"""The statistics for a time to event. In simulated trials, no two events share a time.

Each sums the same excess events as the real one. Its variance is the sum's under permutation, where
the real one follows the arms through the risk sets.
"""

from dataclasses import replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.linear import ancova
from rerand.stats.planning.forecasting.bulk.shrinking import Shrinkages
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials

_NEWTON_STEPS = 6


def log_rank(trials: ManyTrials) -> Floats:
    unstratified = replace(trials, baseline=trials.baseline.only(None))
    return ancova(replace(unstratified, y=_timelines(unstratified).log_rank_scores()))


def adjusted_log_rank(trials: ManyTrials) -> Floats:
    """It fits one set of slopes for both arms, which the real one approaches in a large trial."""
    values = ancova(replace(trials, y=_timelines(trials).log_rank_scores()))
    can_be_fitted = trials.smaller_arms >= trials.baseline.rank + 2
    return values * can_be_fitted


def cox(trials: ManyTrials) -> Floats:
    timelines = _timelines(trials)
    shrinkages = Shrinkages(trials.baseline, timelines.log_rank_scores())
    return shrinkages.standardized_sums(timelines.cox_scores(shrinkages), trials.assignments)


def _timelines(trials: ManyTrials) -> "Timelines":
    return Timelines(trials.y, trials.events, trials.baseline)


class Timelines:
    """Each trial's subjects in order of time, within each stratum."""

    def __init__(self, times: Floats, events: Floats | None, baseline: Baseline) -> None:
        assert events is not None
        self._events = events
        count, subjects = times.shape
        row_starts = subjects * np.arange(count)[:, None]

        # For each stratum, places in a flattened table of trials by subjects.
        self._latest_first = []
        for members in baseline.stratum_members:
            order = np.argsort(-times[:, members], axis=1)
            self._latest_first.append(row_starts + members[order])

    def log_rank_scores(self) -> Floats:
        excess, _ = self.excess_events(np.zeros(self._events.shape))
        return excess

    def cox_scores(self, shrinkages: Shrinkages) -> Floats:
        """The excess events in Cox's model without the arms."""
        return shrinkages.model_residuals(self.excess_events, _NEWTON_STEPS)

    def excess_events(self, log_hazards: Floats) -> tuple[Floats, Floats]:
        """Each subject's observed less expected events, and the expected ones, by Breslow."""
        hazards = np.exp(log_hazards)
        cumulative = np.empty(hazards.size)
        for places in self._latest_first:
            increments = self._events.take(places) / hazards.take(places).cumsum(axis=1)
            cumulative[places] = increments[:, ::-1].cumsum(axis=1)[:, ::-1]
        expected = hazards * cumulative.reshape(hazards.shape)
        return self._events - expected, expected
