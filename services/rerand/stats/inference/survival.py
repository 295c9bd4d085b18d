"""Who is at risk at each event, and what follows from that: the hazard ratio and survival."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample

_EXTREME = 40.0
"""A log hazard ratio that stands for an infinite one."""


class RiskSets:
    """A sample of times to event, arranged by the distinct times at which events happen."""

    def __init__(self, sample: Sample) -> None:
        if sample.events is None:
            raise ValueError("The log-rank statistic needs events, with y as the times")
        if (sample.y < 0).any():
            raise ValueError("A time to event cannot be negative")

        # These have an entry for each event time.
        times, counts = np.unique(sample.y[sample.events == 1], return_counts=True)
        self.event_counts = counts.astype(np.float64)
        self.at_risk = len(sample.y) - np.searchsorted(np.sort(sample.y), times)

        # These have an entry for each subject.
        self.events = sample.events
        self._assignment = sample.assignment.astype(np.float64)
        self._latest_first = np.argsort(-sample.y, kind="stable")
        self._times_reached = np.searchsorted(times, sample.y, side="right")

    def at_risk_in_first_arm(self, assignments: Floats) -> Floats:
        """The counts, with a row for each run and a column for each event time."""
        running_counts = assignments.take(self._latest_first, axis=1).cumsum(axis=1)
        counts: Floats = running_counts.take(self.at_risk - 1, axis=1)
        return counts

    def up_to_own_time(self, increments: Floats) -> Floats:
        """For each subject, the sum of these over the event times up to their own."""
        sums: Floats = np.append(0, increments.cumsum())[self._times_reached]
        return sums

    def excess_events(self) -> tuple[float, float]:
        """The real trial's observed less expected events in the first arm, and their variance."""
        shares = self._really_in_first_arm() / self.at_risk
        excess = self.events @ self._assignment - self.event_counts @ shares
        variance = self.event_counts @ (shares * (1 - shares))
        return float(excess), float(variance)

    @cached_property
    def log_hazard_ratio(self) -> float:
        """Cox's, with Efron's rule for ties. It may be infinite, and is 0 with no information."""
        is_first_arm_event = self.events * self._assignment
        by_time = np.bincount(self._times_reached, is_first_arm_event, len(self.at_risk) + 1)
        first_arm_events = by_time[1:].astype(np.float64)
        first, second = self._efron_risk_sets(first_arm_events)

        def score(log_ratio: float) -> float:
            first_hazard = first * math.exp(log_ratio)
            expected = (first_hazard / (first_hazard + second)).sum()
            return float(first_arm_events.sum() - expected)

        has_lower_bound = score(-_EXTREME) > 1e-9
        has_upper_bound = score(_EXTREME) < -1e-9
        if has_lower_bound and has_upper_bound:
            return float(brentq(score, -_EXTREME, _EXTREME, xtol=1e-13))
        if has_lower_bound:
            return math.inf
        if has_upper_bound:
            return -math.inf
        return 0.0

    def influence(self, log_ratio: float) -> Floats | None:
        """Values whose difference in means errs as the log hazard ratio does.

        There are none if the events say nothing about the ratio.
        """
        assignment = self._assignment
        first = self._really_in_first_arm()
        first_hazard = first * math.exp(log_ratio)
        total_hazard = first_hazard + self.at_risk - first
        share = first_hazard / total_hazard
        baseline = self.event_counts / total_hazard
        information = self.event_counts @ (share * (1 - share))
        if information <= 0:
            return None

        # These are the score residuals of Cox's model.
        share_at_own_time = np.append(0, share)[self._times_reached]
        observed = self.events * (assignment - share_at_own_time)
        cumulative_hazard = self.up_to_own_time(baseline)
        expected = assignment * cumulative_hazard - self.up_to_own_time(baseline * share)
        residuals = observed - np.exp(log_ratio * assignment) * expected

        first_size = assignment.sum()
        signed_arm_size = np.where(assignment, first_size, first_size - len(assignment))
        influence: Floats = residuals / information * signed_arm_size
        return influence

    def _really_in_first_arm(self) -> Floats:
        """The number at risk in the real trial's first arm, at each event time."""
        counts: Floats = self.at_risk_in_first_arm(self._assignment[None])[0]
        return counts

    def _efron_risk_sets(self, first_arm_events: Floats) -> tuple[Floats, Floats]:
        """For each event, the number at risk in each arm. Tied subjects leave in equal steps."""
        counts = self.event_counts.astype(int)
        time = np.repeat(np.arange(len(counts)), counts)
        earlier_events = counts.cumsum() - counts
        place_in_tie = np.arange(len(time)) - earlier_events[time]
        share_gone = place_in_tie / self.event_counts[time]
        first = self._really_in_first_arm()[time] - share_gone * first_arm_events[time]
        second = self.at_risk[time] - share_gone * self.event_counts[time] - first
        return first, second


def kaplan_meier(times: Floats, events: Floats) -> tuple[Floats, Floats, Floats]:
    """At 0, at each event and at the end: the time, the share event-free, and those at risk."""
    event_times = times[events == 1]
    steps = np.unique([0, *event_times, times.max()])
    event_counts = np.bincount(np.searchsorted(steps, event_times), minlength=len(steps))
    at_risk = (len(times) - np.searchsorted(np.sort(times), steps)).astype(np.float64)
    survival = np.cumprod(1 - event_counts / at_risk, dtype=np.float64)
    return steps, survival, at_risk
