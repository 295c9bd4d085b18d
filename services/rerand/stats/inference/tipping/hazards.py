"""A time to event: once lost, each arm's subjects have some multiple of their arm's hazard.

This is the model of Jackson, White, Seaman and others (2014). Where they impute, it adds the lost
subjects' expected events and time at risk to the life table, and fits Cox's model to that.
"""

import math

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arms import FIRST_ARM, SECOND_ARM, as_arms
from rerand.stats.arrays import Floats, Ints
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.tipping.model import Movement
from rerand.stats.inference.trial_data import TrialData

MOST_TIMES = 10
_MOST_PERIODS = 100
_NEWTON_STEPS = 12


def lost_subjects(data: TrialData, sample: Sample) -> NDArray[np.bool_]:
    """Those who have no outcome, and those who withdrew and were censored."""
    lost = ~sample.has_outcome
    lost[sample.has_outcome] = data.withdrawn[sample.has_outcome] & (sample.events == 0)
    return lost


class HazardMultiples:
    """Values are the logarithms of the multiples. They move the log hazard ratio.

    Its tables have a row for each arm, and a column for each period of follow-up.
    """

    def __init__(self, data: TrialData, sample: Sample, log_ratio: float) -> None:
        had_event = sample.events == 1
        ends = _period_ends(sample.y[had_event])
        periods = len(ends)

        # The number of periods in which each subject is at risk. It is 0 with no outcome.
        until_event = np.searchsorted(ends, sample.y, side="left") + 1
        until_censored = np.searchsorted(ends, sample.y, side="right")
        followed = np.zeros(len(data.arms), np.int64)
        followed[sample.has_outcome] = np.where(had_event, until_event, until_censored)

        leaving = _count(data.arms, followed, periods)
        with_event = _count(as_arms(sample.assignment)[had_event], until_event[had_event], periods)
        is_lost = lost_subjects(data, sample)
        lost = _count(data.arms[is_lost], followed[is_lost], periods)
        remaining = leaving[:, ::-1].cumsum(axis=1)[:, ::-1]

        self._at_risk = remaining[:, 1:]
        self._events = with_event[:, 1:]
        self._newly_lost = lost[:, :-1]
        self._log_ratio = log_ratio

        # Had they stayed, the lost would have been censored as the others were.
        censored = (leaving - with_event - lost).sum(axis=0)[:-1]
        self._stays = 1 - censored / (censored + self._at_risk.sum(axis=0))

        ratios = np.array([math.exp(log_ratio), 1.0])
        baseline = self._events.sum(axis=0) / (ratios @ self._at_risk)
        self._hazards = np.minimum(1, np.outer(ratios, baseline))

    @property
    def predicted(self) -> tuple[float, float]:
        return 0.0, 0.0

    def values(self, arm: int, steps: int) -> Floats:
        return math.log(MOST_TIMES) * np.linspace(-1, 1, steps + 1).round(9)

    def movement(self, first: Floats, second: Floats) -> Movement:
        unmoved = self._fit(np.zeros(()), np.zeros(()))
        return Movement(self._fit(first, second) - unmoved)

    def as_recorded(self, values: Floats) -> Floats:
        multiples: Floats = np.exp(values)
        return multiples

    def _fit(self, first: Floats, second: Floats) -> Floats:
        """The log hazard ratio of each completed table, with Breslow's rule for ties."""
        first_at_risk, first_events = self._completed(FIRST_ARM, first)
        second_at_risk, second_events = self._completed(SECOND_ARM, second)
        events = first_events + second_events

        log_ratio: Floats = np.full(events.shape[:-1], self._log_ratio)
        for _ in range(_NEWTON_STEPS):
            first_hazard = first_at_risk * np.exp(log_ratio)[..., None]
            share = first_hazard / (first_hazard + second_at_risk)
            score = (first_events - events * share).sum(axis=-1)
            information = (events * share * (1 - share)).sum(axis=-1)
            log_ratio = log_ratio + np.clip(score / np.maximum(information, 1e-12), -1, 1)
        return log_ratio

    def _completed(self, arm: int, log_multiples: Floats) -> tuple[Floats, Floats]:
        """An arm's numbers at risk and its events, with those expected of its lost subjects."""
        multiples = np.exp(log_multiples)[..., None]
        risks = 1 - (1 - self._hazards[arm]) ** multiples
        lost_at_risk = np.zeros(risks.shape)
        event_free = np.zeros(log_multiples.shape)
        for period, stays in enumerate(self._stays):
            lost_at_risk[..., period] = (event_free + self._newly_lost[arm, period]) * stays
            event_free = lost_at_risk[..., period] * (1 - risks[..., period])
        return self._at_risk[arm] + lost_at_risk, self._events[arm] + lost_at_risk * risks


def _period_ends(event_times: Floats) -> Floats:
    """Each time at which an event happened or, if there are many, evenly spaced ones."""
    distinct = np.unique(event_times)
    count = min(len(distinct), _MOST_PERIODS)
    places = np.arange(1, count + 1) * len(distinct) // count - 1
    ends: Floats = distinct[places]
    return ends


def _count(arms: NDArray[np.integer], followed: Ints, periods: int) -> Floats:
    """For each arm, how many of these subjects are followed for 0 periods, for 1, and so on."""
    table = np.zeros((2, periods + 1))
    np.add.at(table, (arms, followed), 1)
    return table
