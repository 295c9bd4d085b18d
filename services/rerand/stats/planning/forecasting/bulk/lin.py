"""Lin's regression, with slopes in each arm and the HC2 standard error."""

from dataclasses import replace

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.planning.forecasting.bulk.linear import studentized
from rerand.stats.planning.forecasting.bulk.trials import (
    Baseline,
    ManyTrials,
    over_root,
    unit_rows,
)

LARGE_ARM = 10
"""With this many outcomes for each coefficient in each arm, the large-sample form is used."""
_CELLS_AT_ONCE = 2**18


def adjusted(trials: ManyTrials) -> Floats:
    """In a large trial, it studentizes the residuals of one regression for both arms."""
    baseline = Baseline(trials.baseline.covariates)
    if trials.smaller_arms.mean() >= LARGE_ARM * (baseline.rank + 1):
        return studentized(replace(trials, y=baseline.residuals(trials.y), baseline=baseline))

    runs, subjects = trials.assignments.shape
    x = np.column_stack([np.ones(subjects), baseline.directions * np.sqrt(subjects)])
    y = unit_rows(baseline.centre(trials.y))
    pieces = np.array_split(trials.assignments, min(runs, 1 + runs * y.size // _CELLS_AT_ONCE))
    values = np.hstack([_in_runs(x, y, piece) for piece in pieces])
    can_be_fitted = trials.smaller_arms >= baseline.rank + 2
    return values * can_be_fitted


def _in_runs(x: Floats, y: Floats, assignments: Floats) -> Floats:
    # These have a matrix for each run. Each arm has its own copy of the columns of x.
    in_first = assignments[:, :, None]
    both = np.concatenate([x * in_first, x * (1 - in_first)], axis=2)
    gram = both.mT @ both + 1e-8 * np.eye(both.shape[2])
    solver = np.linalg.solve(gram, both.mT)

    contrasts = solver[:, 0] - solver[:, x.shape[1]]
    leverages = (both * solver.mT).sum(axis=2)
    hc2_weights = contrasts**2 / np.maximum(1 - leverages, 1e-8)
    residuals = y.T - both @ (solver @ y.T)
    variances = (hc2_weights[:, None] @ residuals**2)[:, 0]
    return over_root(y @ contrasts.T, variances.T)
