"""The balance of designs that keep the arms' counts alike at the covariates' levels.

These are rough figures, for normal covariates. docs/planning-formulas.md says how rough.
"""

import numpy as np
from scipy.special import ndtri
from scipy.stats import norm

from rerand.stats.design import Design
from rerand.stats.planning.sizing.assumptions import LevelBalance

_SUBJECTS_PER_LEVEL = 1.05
"""The half size is this many for each level, over (2q − 1)². Fitted to simulations at q = 0.8."""


def of_minimization(design: Design) -> LevelBalance:
    """For a design that minimizes."""
    within_levels = 0.0
    free_levels = 0
    for covariate in design.balanced:
        if covariate.cuts:
            within_levels += _share_within_levels(len(covariate.cuts) + 1)
            free_levels += len(covariate.cuts)
        else:
            free_levels += covariate.width
    return _minimized(within_levels / design.width, free_levels, design.q)


def of_minimization_on_tertiles(width: int, q: float) -> LevelBalance:
    """For this many continuous covariates."""
    return _minimized(_share_within_levels(3), 2 * width, q)


def of_blocks_within_median_splits(width: int) -> LevelBalance:
    """For strata from two of this many continuous covariates."""
    balanced = min(2, width) * (1 - _share_within_levels(2))
    return LevelBalance(floor=1 - balanced / width, half_size=0)


def _minimized(floor: float, free_levels: int, q: float) -> LevelBalance:
    half_size = _SUBJECTS_PER_LEVEL * free_levels / (2 * q - 1) ** 2
    return LevelBalance(floor=floor, half_size=half_size)


def _share_within_levels(levels: int) -> float:
    """The share of a normal covariate's variance that equally likely levels do not capture."""
    densities = norm.pdf(ndtri(np.linspace(0, 1, levels + 1)))
    level_means = -np.diff(densities) * levels
    return float(1 - np.mean(level_means**2))
