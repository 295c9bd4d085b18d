"""Times to event: the signed log-rank statistic, the hazard ratio and Kaplan–Meier curves."""

import math
from functools import cached_property

import numpy as np
from scipy.optimize import brentq

from rerand.stats.arrays import Floats
from rerand.stats.inference.sample import Sample

_EXTREME = 40.0
"""A log hazard ratio that stands for an infinite one."""


class LogRank:
    """Positive where the first arm has more events than expected."""

    unit = 1.0

    def __init__(self, sample: Sample) -> None:
        if sample.events is None:
            raise ValueError("The log-rank statistic needs events, with y as the times")
        if (sample.y < 0).any():
            raise ValueError("A time to event cannot be negative")
        self.sample, self.events = sample, sample.events
        self.times, deaths = np.unique(sample.y[self.events == 1], return_counts=True)
        self.deaths = deaths.astype(np.float64)
        self._latest_first = np.argsort(-sample.y, kind="stable")
        self.at_risk = len(sample.y) - np.searchsorted(np.sort(sample.y), self.times)
        self._passed = np.searchsorted(self.times, sample.y, side="right")

    def values(self, effects: Floats) -> Floats:
        n, d = self.at_risk, self.deaths
        scores = self.events - self._so_far(d / n)
        weights, found = d * (n - d) / np.maximum(n - 1, 1), []
        for arms in self.sample.runs():
            shares = self._first_at_risk(arms) / n
            variance = (shares * (1 - shares)) @ weights
            found.append(arms @ scores / np.sqrt(np.where(variance > 0, variance, np.inf)))
        return np.concatenate(found)[:, None]

    def score(self) -> tuple[float, float]:
        """The real trial's observed less expected events in the first arm, and their variance."""
        real = self.sample.real.astype(np.float64)
        shares = self._first_at_risk(real[None])[0] / self.at_risk
        return float(self.events @ real - self.deaths @ shares), float(
            self.deaths @ (shares * (1 - shares))
        )

    @property
    def estimate(self) -> float:
        return math.exp(self.log_ratio)

    @cached_property
    def log_ratio(self) -> float:
        """Cox's, with Efron's rule for ties. It may be infinite, and is 0 with no evidence."""
        real = self.sample.real
        first_deaths = np.bincount(self._passed, self.events * real, len(self.times) + 1)[1:]
        counts = self.deaths.astype(int)
        time = np.repeat(np.arange(len(counts)), counts)
        gone = (np.arange(len(time)) - (counts.cumsum() - counts)[time]) / self.deaths[time]
        first = (
            self._first_at_risk(real[None].astype(np.float64))[0, time] - gone * first_deaths[time]
        )
        second = self.at_risk[time] - gone * self.deaths[time] - first

        def score(log_ratio: float) -> float:
            tilted = first * math.exp(log_ratio)
            return float(first_deaths.sum() - (tilted / (tilted + second)).sum())

        rises, falls = score(-_EXTREME) > 1e-9, score(_EXTREME) < -1e-9
        if rises and falls:
            return float(brentq(score, -_EXTREME, _EXTREME, xtol=1e-13))
        return math.inf if rises else -math.inf if falls else 0.0

    def influence(self, log_ratio: float) -> Floats | None:
        """Values whose difference in means errs as the log hazard ratio does."""
        real = self.sample.real.astype(np.float64)
        first = self._first_at_risk(real[None])[0]
        total = first * math.exp(log_ratio) + self.at_risk - first
        share, hazard = first * math.exp(log_ratio) / total, self.deaths / total
        if (information := self.deaths @ (share * (1 - share))) <= 0:
            return None
        own = self.events * (real - np.append(0, share)[self._passed])
        expected = real * self._so_far(hazard) - self._so_far(hazard * share)
        residuals = own - np.exp(log_ratio * real) * expected
        result: Floats = (
            residuals / information * np.where(real, real.sum(), real.sum() - len(real))
        )
        return result

    def _so_far(self, increments: Floats) -> Floats:
        """Their sum, over the event times up to each subject's own."""
        result: Floats = np.append(0, increments.cumsum())[self._passed]
        return result

    def _first_at_risk(self, arms: Floats) -> Floats:
        result: Floats = (
            arms.take(self._latest_first, axis=1).cumsum(axis=1).take(self.at_risk - 1, axis=1)
        )
        return result


def kaplan_meier(times: Floats, events: Floats) -> tuple[Floats, Floats, Floats]:
    """At 0, at each event and at the end: the time, the share event-free, and those at risk."""
    steps = np.unique([0, *times[events == 1], times.max()])
    deaths = np.bincount(np.searchsorted(steps, times[events == 1]), minlength=len(steps))
    at_risk = (len(times) - np.searchsorted(np.sort(times), steps)).astype(np.float64)
    return steps, np.cumprod(1 - deaths / at_risk, dtype=np.float64), at_risk
