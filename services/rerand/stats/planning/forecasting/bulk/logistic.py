"""The arm's score in a logistic regression with shrunk slopes."""

import numpy as np
from scipy.special import expit, logit

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.linear import shrunk_ancova
from rerand.stats.planning.forecasting.bulk.shrinking import Shrinkages
from rerand.stats.planning.forecasting.bulk.trials import Baseline, ManyTrials

_NEWTON_STEPS = 5


def logistic(trials: ManyTrials) -> Floats:
    """The score is the real one's. Its variance is a linear model's, which serves as well."""
    y = trials.y
    if not ((y == 0) | (y == 1)).all():  # A margin has been taken off.
        return shrunk_ancova(trials)
    shrinkages = Shrinkages(trials.baseline, y)
    residuals = excess_events(y, trials.baseline, shrinkages)
    return shrinkages.standardized_sums(residuals, trials.assignments)


def excess_events(y: Floats, baseline: Baseline, shrinkages: Shrinkages) -> Floats:
    """Each subject's outcome less their risk, in a model without the arms."""
    members_by_stratum = baseline.stratum_members
    intercepts = np.empty(y.shape)
    for members in members_by_stratum:
        risks = y[:, members].mean(axis=1, keepdims=True)
        intercepts[:, members] = logit(np.clip(risks, 1e-9, 1 - 1e-9))

    def excess_at(predictors: Floats) -> tuple[Floats, Floats]:
        """The intercepts first take a step of their own, to follow the slopes."""
        risks = expit(intercepts + predictors)
        for members in members_by_stratum:
            own = risks[:, members]
            step = (y[:, members] - own).sum(axis=1) / ((own * (1 - own)).sum(axis=1) + 1e-9)
            intercepts[:, members] += np.clip(step, -2, 2)[:, None]
        risks = expit(intercepts + predictors)
        return y - risks, risks * (1 - risks)

    return shrinkages.model_residuals(excess_at, _NEWTON_STEPS)
