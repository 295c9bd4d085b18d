"""What `simulate` returns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arms import as_arms, as_assignment
from rerand.stats.arrays import Arms, Floats, Ints


@dataclass(frozen=True)
class Runs:
    """Many allocations of one trial of N subjects in K cohorts, as `simulate` returns them.

    Each run is a row. Row 0 is the real trial, if the seed is the trial's.

    Attributes
    ----------
    arms : ndarray of int8, shape (runs, N)
        Each subject's arm, as its index in ``design.arms``.
    assignments : ndarray of int8, shape (runs, N)
        1 for the first arm and 0 for the second, as `randomization_test` takes them.
    distances : ndarray of float, shape (runs, K)
        M_k, the imbalance after each cohort, over everyone so far.
    thresholds : ndarray of float, shape (runs, K)
        a_k. It is infinite where the first draw is accepted, and 0 where the best is.
    draws : ndarray of int, shape (runs, K)
        How many candidates were drawn.
    fallbacks : ndarray of bool, shape (runs, K)
        Where no draw met the threshold by the cap, so that the best was taken.
    budgets : ndarray of int, shape (K,)
        s_k, the expected number of draws. It is the same in every run.
    groups : ndarray of int, shape (N,)
        A number that a subject shares with their pair, or else with their cohort's stratum.
    arm_count : int
        How many arms the design has.

    Notes
    -----
    With p covariates, the last column of `distances` gives ν = E(M_K)/p. By Theorem 1 of [1]_,
    balancing multiplies the covariance of the difference in covariate means by ν.

    References
    ----------
    .. [1] Zhou, Ernst, Morgan, Rubin and Zhang (2018). Sequential rerandomization. Biometrika.

    Examples
    --------
    >>> from rerand.stats import Design, simulate
    >>> design = Design.model_validate(
    ...     {
    ...         "name": "pressure",
    ...         "edition": 2,
    ...         "arms": [{"name": "drug"}, {"name": "placebo"}],
    ...         "planned_cohorts": [6],
    ...         "covariates": [{"name": "age", "type": "continuous"}],
    ...     }
    ... )
    >>> runs = simulate(design, [{"age": [61, 47, 55, 70, 38, 66]}], runs=100)
    >>> runs.arms.shape
    (100, 6)
    >>> [design.arms[arm].name for arm in runs.arms[0]]
    ['placebo', 'placebo', 'drug', 'drug', 'drug', 'placebo']
    >>> runs.assignments[0].tolist()
    [0, 0, 1, 1, 1, 0]
    """

    # Programs may build, replace or unpack these fields, so they stay as they are.
    assignments: Arms
    distances: Floats
    thresholds: Floats
    draws: Ints
    budgets: Ints
    groups: Ints

    @cached_property
    def arms(self) -> Arms:
        """(runs, N): each subject's arm, as its index in `design.arms`."""
        return as_arms(self.assignments)

    @property
    def arm_count(self) -> int:
        return 2

    @property
    def fallbacks(self) -> NDArray[np.bool_]:
        """(runs, K): where the cap was reached and the best draw taken."""
        return fell_back(self.distances, self.thresholds)


@dataclass(frozen=True)
class ManyArmRuns(Runs):
    """With more than two arms, the assignments no longer tell each subject's arm."""

    arm_indices: Arms
    number_of_arms: int

    @cached_property
    def arms(self) -> Arms:
        return self.arm_indices

    @property
    def arm_count(self) -> int:
        return self.number_of_arms


def runs_of(arms: Arms, arm_count: int, **other_fields: Any) -> Runs:
    """From each subject's arm as an index."""
    assignments = as_assignment(arms)
    if arm_count == 2:
        return Runs(assignments, **other_fields)
    return ManyArmRuns(assignments, **other_fields, arm_indices=arms, number_of_arms=arm_count)


def fell_back(distances: Floats, thresholds: Floats) -> NDArray[np.bool_]:
    """Taking the best draw under a threshold of 0 is the method's rule, and no fallback."""
    return (distances >= thresholds) & (thresholds > 0)
