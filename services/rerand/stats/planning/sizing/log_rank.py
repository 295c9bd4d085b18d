"""How a hazard ratio moves the log-rank statistic, with one length of follow-up for everyone.

Schoenfeld's count of events takes those at risk to keep the arms' ratio. Unequal arms and strong
effects break that, so this follows who is at risk. Time is the second arm's cumulative hazard.
"""

import math

import numpy as np

_STEPS = 2000
_GONE = 20.0
"""A cumulative hazard that leaves nobody of an arm, after which no event tells anything."""


def drift(ratio: float, event_rate: float, share: float) -> tuple[float, float]:
    """The standardized statistic's mean over √N, and by the delta method its standard deviation."""
    step = min(-math.log1p(-event_rate), _GONE / max(1, ratio)) / _STEPS
    hazards, shares, arms = np.array([[[ratio], [1]], [[share], [1 - share]], [[1], [0]]])
    alive = np.exp(-hazards * step * (np.arange(_STEPS) + 0.5))
    ends = alive * 2 * np.sinh(hazards * step / 2)  # each arm's chance of an event in each step
    events, at_risk = (shares * ends).sum(axis=0), (shares * alive).sum(axis=0)
    first = share * alive[0] / at_risk
    score = float((shares * ends * (arms - first)).sum())
    variance = float(events @ (first * (1 - first)))

    # What one subject adds to the statistic: by an event, and by each step spent at risk.
    tilt = score / variance / 2
    by_event = arms - first - tilt * first * (1 - first)
    by_step = -(arms - first) * (1 + tilt * (1 - 2 * first)) * events / at_risk
    so_far = by_step.cumsum(axis=1)
    values = np.hstack([by_event + so_far - by_step / 2, so_far[:, -1:]])
    chances = np.hstack([ends, np.exp(-hazards * step * _STEPS)])
    values -= (chances * values).sum(axis=1, keepdims=True)
    spread = float((shares * chances * values**2).sum())
    return score / math.sqrt(variance), math.sqrt(spread / variance)
