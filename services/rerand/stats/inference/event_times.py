"""The times at which events happen in each stratum, and sums over those who are then at risk.

Every function here works along the last axis, so it serves one vector or a row for each run.
"""

from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats, Ints
from rerand.stats.inference.sample import AnalysedSubjects


@dataclass(frozen=True)
class _Stratum:
    latest_first: Ints
    """Its subjects, from the one followed longest."""
    times: slice
    """Where its event times are among those of all strata."""
    at_risk: Ints
    """How many are at risk at each of its event times."""
    times_reached: Ints
    """How many of its event times each subject in `latest_first` was at risk at."""


class EventTimes:
    """The distinct event times of the first stratum in order, then those of the next, and so on."""

    def __init__(self, sample: AnalysedSubjects, *, stratified: bool) -> None:
        if sample.events is None:
            raise ValueError("A time to event needs events, with y as the times")
        if (sample.y < 0).any():
            raise ValueError("A time to event cannot be negative")
        self.events = sample.events
        self._with_event = np.flatnonzero(sample.events)
        self._own_time = np.zeros(len(sample.y), np.int64)
        self._strata: list[_Stratum] = []
        self._count = 0

        latest_first = np.argsort(-sample.y, kind="stable")
        if stratified and sample.strata is not None:
            by_stratum = latest_first[np.argsort(sample.strata[latest_first], kind="stable")]
            ends = np.bincount(sample.strata).cumsum()
            for members in np.split(by_stratum, ends[:-1]):
                self._add_stratum(members, sample.y[members])
        else:
            self._add_stratum(latest_first, sample.y[latest_first])

        self.event_counts = self.event_sums(np.ones(len(sample.y)))
        self.at_risk = self.at_risk_sums(np.ones(len(sample.y)))

    def _add_stratum(self, latest_first: Ints, times: Floats) -> None:
        event_times = np.unique(times[self.events[latest_first] == 1])
        if not len(event_times):
            return
        stratum = _Stratum(
            latest_first=latest_first,
            times=slice(self._count, self._count + len(event_times)),
            at_risk=len(times) - np.searchsorted(times[::-1], event_times),
            times_reached=np.searchsorted(event_times, times, side="right"),
        )
        self._strata.append(stratum)
        self._own_time[latest_first] = self._count + stratum.times_reached - 1
        self._count += len(event_times)

    def at_risk_sums(self, values: Floats) -> Floats:
        """For each event time, the sum of these values of subjects over those at risk."""
        sums = np.empty((*values.shape[:-1], self._count))
        for stratum in self._strata:
            running = values.take(stratum.latest_first, axis=-1).cumsum(axis=-1)
            sums[..., stratum.times] = running.take(stratum.at_risk - 1, axis=-1)
        return sums

    def event_sums(self, values: Floats) -> Floats:
        """For each event time, the sum of these values of subjects over those with an event."""
        if not self._count:
            return np.zeros((*values.shape[:-1], 0))
        own_times = self._own_time[self._with_event]
        in_order = np.argsort(own_times, kind="stable")
        firsts = np.searchsorted(own_times[in_order], np.arange(self._count))
        return np.add.reduceat(values.take(self._with_event[in_order], axis=-1), firsts, axis=-1)

    def up_to_own_time(self, increments: Floats) -> Floats:
        """For each subject, the sum of these values of event times over those they were at risk."""
        sums = np.zeros((*increments.shape[:-1], len(self.events)))
        for stratum in self._strata:
            running = increments[..., stratum.times].cumsum(axis=-1)
            from_zero = np.insert(running, 0, 0, axis=-1)
            sums[..., stratum.latest_first] = from_zero.take(stratum.times_reached, axis=-1)
        return sums

    def at_own_event(self, values: Floats) -> Floats:
        """For each subject, the value of their event's time, or 0 if they were censored."""
        own = np.zeros((*values.shape[:-1], len(self.events)))
        own[..., self._with_event] = values.take(self._own_time[self._with_event], axis=-1)
        return own

    @property
    def tie_corrections(self) -> Floats:
        """What each time's variance is multiplied by, as its events are drawn without return."""
        corrections: Floats = (self.at_risk - self.event_counts) / np.maximum(self.at_risk - 1, 1)
        return corrections

    def log_rank_scores(self) -> Floats:
        """Each subject's observed less expected events, if all have the same hazard."""
        return self.events - self.up_to_own_time(self.event_counts / self.at_risk)


class EfronSteps:
    """One step for each event. Subjects whose events tie leave the risk set in equal parts."""

    def __init__(self, times: EventTimes) -> None:
        self._times = times
        counts = times.event_counts.astype(np.int64)
        self._firsts = counts.cumsum() - counts
        self._time = np.repeat(np.arange(len(counts)), counts)
        place_in_tie = np.arange(len(self._time)) - self._firsts[self._time]
        self._share_gone = place_in_tie / times.event_counts[self._time]

    def at_risk_sums(self, values: Floats) -> Floats:
        """For each step, the sum of these values of subjects over those at risk."""
        at_risk = self._times.at_risk_sums(values).take(self._time, axis=-1)
        if not self._share_gone.any():
            return at_risk
        tied = self._times.event_sums(values).take(self._time, axis=-1)
        remaining: Floats = at_risk - self._share_gone * tied
        return remaining

    def up_to_own_time(self, increments: Floats) -> Floats:
        """For each subject, the sum of these values of steps, by the part of them still at risk."""
        times = self._times
        if not len(self._time):
            return times.up_to_own_time(increments)
        by_time = np.add.reduceat(increments, self._firsts, axis=-1)
        gone = np.add.reduceat(increments * self._share_gone, self._firsts, axis=-1)
        return times.up_to_own_time(by_time) - times.at_own_event(gone)
