"""The unadjusted hazard ratio, and each arm's survival."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.event_times import EfronSteps, EventTimes
from rerand.stats.inference.sample import Sample

_EXTREME = 40.0
"""A log hazard ratio that stands for an infinite one."""


class RiskSets:
    """Who is at risk in each arm of the real trial, whatever their covariates and strata."""

    def __init__(self, sample: Sample) -> None:
        self.times = EventTimes(sample, stratified=False)
        self._assignment = sample.assignment.astype(np.float64)
        self._first_at_risk = self.times.at_risk_sums(self._assignment)

    def excess_events(self) -> tuple[float, float]:
        """The real trial's observed less expected events in the first arm, and their variance."""
        times = self.times
        shares = self._first_at_risk / times.at_risk
        excess = times.events @ self._assignment - times.event_counts @ shares
        variance = times.event_counts @ (shares * (1 - shares))
        return float(excess), float(variance)

    @cached_property
    def log_hazard_ratio(self) -> float:
        """Cox's, with Efron's rule for ties. It may be infinite, and is 0 with no information."""
        first_arm_events = self.times.events @ self._assignment
        steps = EfronSteps(self.times)
        first = steps.at_risk_sums(self._assignment)
        second = steps.at_risk_sums(1 - self._assignment)

        def score(log_ratio: float) -> float:
            first_hazard = first * math.exp(log_ratio)
            expected = (first_hazard / (first_hazard + second)).sum()
            return float(first_arm_events - expected)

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
        times = self.times
        first = self._first_at_risk
        first_hazard = first * math.exp(log_ratio)
        total_hazard = first_hazard + times.at_risk - first
        share = first_hazard / total_hazard
        baseline = times.event_counts / total_hazard
        information = times.event_counts @ (share * (1 - share))
        if information <= 0:
            return None

        # These are the score residuals of Cox's model.
        observed = times.events * assignment - times.at_own_event(share)
        cumulative_hazard = times.up_to_own_time(baseline)
        expected = assignment * cumulative_hazard - times.up_to_own_time(baseline * share)
        residuals = observed - np.exp(log_ratio * assignment) * expected

        first_size = assignment.sum()
        signed_arm_size = np.where(assignment, first_size, first_size - len(assignment))
        influence: Floats = residuals / information * signed_arm_size
        return influence


def kaplan_meier(times: Floats, events: Floats) -> tuple[Floats, Floats, Floats]:
    """At 0, at each event and at the end: the time, the share event-free, and those at risk."""
    event_times = times[events == 1]
    steps = np.unique([0, *event_times, times.max()])
    event_counts = np.bincount(np.searchsorted(steps, event_times), minlength=len(steps))
    at_risk = (len(times) - np.searchsorted(np.sort(times), steps)).astype(np.float64)
    survival = np.cumprod(1 - event_counts / at_risk, dtype=np.float64)
    return steps, survival, at_risk
