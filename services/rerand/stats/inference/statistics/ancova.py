"""Analysis of covariance: the arm's t in a regression with the same slopes in both arms.

The outcome and the assignment are each regressed on the strata and the covariates. The arm's
coefficient is then the slope of one residual on the other (Frisch, Waugh and Lovell).
"""

import numpy as np

from rerand.stats.inference.regression import Regressors, require_covariates
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.statistics.linear import Linear


def check_fit(sample: Sample) -> None:
    """Refuse a sample in which the regression cannot estimate the effect and its error."""
    _checked_regressors(sample)


def ancova(sample: Sample) -> Linear:
    """The arm's coefficient over its usual standard error, fitted anew in every run."""
    regressors = _checked_regressors(sample)
    error_freedom = regressors.freedom - 1

    # As in `Linear`, z is the scaled outcome, and r is the real trial's assignment.
    responses = regressors.split(np.stack([sample.scaled, sample.assignment]))
    (zz, zr), (_, rr) = responses.residuals @ responses.residuals.T

    slices = []
    for runs in regressors.split_runs(sample, responses):
        has_residual = runs.residual_squares > 0
        ww = np.where(has_residual, runs.residual_squares, 1)
        a, b = runs.residual_products.T / ww
        v0 = (zz / ww - a * a) / error_freedom
        v1 = (zr / ww - a * b) / error_freedom
        v2 = (rr / ww - b * b) / error_freedom
        slices.append(np.stack([a, b, v0, v1, v2]) * has_residual)
    terms = np.hstack(slices)
    return Linear(sample, terms, "adjusted-difference", studentized=True, pooled=True)


def _checked_regressors(sample: Sample) -> Regressors:
    require_covariates(sample, "ancova")
    regressors = Regressors(sample)
    if regressors.freedom < 2:
        raise ValueError(
            f"The ancova statistic has too many covariates and strata for {len(sample.y)} "
            "outcomes. Use the shrunk-ancova statistic"
        )
    residuals = regressors.split(sample.assignment[None].astype(np.float64)).residuals
    if np.abs(residuals).max() < 1e-6:
        raise ValueError(
            "The covariates and strata tell every subject's arm, so the ancova statistic cannot "
            "separate their effects from the arm's. Use the studentized statistic"
        )
    return regressors
