"""How a hazard ratio moves the log-rank statistic, with one length of follow-up for everyone.

Schoenfeld's count of events takes those at risk to keep the arms' ratio. Unequal arms and strong
effects break that, so this follows who is at risk. Time is the second arm's cumulative hazard.
"""

import math
from functools import lru_cache

import numpy as np

from rerand.stats.arrays import Floats

_STEPS = 2000
_LAST_HAZARD = 20.0
"""A cumulative hazard that leaves nobody of an arm, after which no event tells anything."""


@lru_cache(maxsize=256)
def drift(ratio: float, event_rate: float, share: float) -> tuple[float, float]:
    """The standardized statistic's mean over √N, and by the delta method its standard deviation."""
    follow_up = min(-math.log1p(-event_rate), _LAST_HAZARD / max(1, ratio))
    step = follow_up / _STEPS

    # Rows are the first arm and the second. Columns are steps of time.
    hazards = np.array([[ratio], [1.0]])
    shares = np.array([[share], [1 - share]])
    is_first = np.array([[1.0], [0.0]])
    event_free = np.exp(-hazards * step * (np.arange(_STEPS) + 0.5))
    event_chances = event_free * 2 * np.sinh(hazards * step / 2)

    events = (shares * event_chances).sum(axis=0)
    at_risk = (shares * event_free).sum(axis=0)
    first = share * event_free[0] / at_risk  # This is the first arm's share of those at risk.
    excess = is_first - first
    score = float((shares * event_chances * excess).sum())
    variance = float(events @ (first * (1 - first)))

    # A subject adds to the statistic by having an event, and by each step spent at risk.
    variance_slope = score / variance / 2
    by_event = excess - variance_slope * first * (1 - first)
    by_step = -excess * (1 + variance_slope * (1 - 2 * first)) * events / at_risk
    so_far = by_step.cumsum(axis=1)

    # The last column is for those who have no event.
    contributions = np.hstack([by_event + so_far - by_step / 2, so_far[:, -1:]])
    chances = np.hstack([event_chances, np.exp(-hazards * step * _STEPS)])
    contributions -= (chances * contributions).sum(axis=1, keepdims=True)
    contribution_variance = float((shares * chances * contributions**2).sum())
    return score / math.sqrt(variance), math.sqrt(contribution_variance / variance)


def noncentrality(hazards: Floats, event_rate: float, shares: Floats) -> float:
    """That of the log-rank χ² of all arms, over N. The last arm has the hazard 1."""
    follow_up = min(-math.log1p(-event_rate), _LAST_HAZARD / np.sort(hazards)[1])
    edges = follow_up * np.linspace(0, 1, _STEPS + 1) ** 2  # A high hazard needs short first steps.
    event_free = shares[:, None] * np.exp(-np.outer(hazards, edges))
    events = -event_free[:, :-1] * np.expm1(-np.outer(hazards, np.diff(edges)))
    at_risk = events / hazards[:, None]
    at_risk /= at_risk.sum(axis=0)

    all_events = events.sum(axis=0)
    scores = events.sum(axis=1) - at_risk @ all_events
    covariance = np.diag(at_risk @ all_events) - (at_risk * all_events) @ at_risk.T
    return float(scores[:-1] @ np.linalg.lstsq(covariance[:-1, :-1], scores[:-1])[0])
