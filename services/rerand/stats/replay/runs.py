"""What `simulate` returns."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from rerand.stats.arrays import Arms, Floats, Ints


@dataclass(frozen=True)
class Runs:
    """One row for each run. Row 0 is the real trial, if the seed is the trial's."""

    assignments: Arms
    """(runs, N): 1 for the first arm."""
    distances: Floats
    """(runs, K): M_k."""
    thresholds: Floats
    """(runs, K): a_k, infinite where the first draw is accepted, and 0 where the best is."""
    draws: Ints
    """(runs, K): how many candidates were drawn."""
    budgets: Ints
    """(K,): s_k, the same in every run."""
    groups: Ints
    """(N,): a number that a subject shares with their pair, or else with their cohort's stratum."""

    @property
    def fallbacks(self) -> NDArray[np.bool_]:
        """(runs, K): where the cap was reached and the best draw taken."""
        return _fell_back(self.distances, self.thresholds)


def _fell_back(distances: Floats, thresholds: Floats) -> NDArray[np.bool_]:
    return (distances >= thresholds) & (thresholds > 0)
