"""The scores of several arms in a model that leaves them out, and the tests that they give."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.arrays import Floats

_RIDGE = 1e-9
"""As a share of the information. Without it, a shift of all the arms could not be solved for."""
_LEAST_INFORMATION = 1e-12


@dataclass(frozen=True)
class ArmScores:
    excess: Floats
    """(runs, arms): observed less expected events."""
    information: Floats
    """(runs, arms, arms): their covariance."""

    def chi_square(self) -> Floats:
        """In each run, the score statistic for all the arms being alike."""
        statistic: Floats = (self.excess * self._solved(self.excess)).sum(axis=1)
        return statistic

    def direction(self, weights: Floats) -> Floats:
        """(runs, arms): how much each arm's excess counts in this contrast. The most is ±1."""
        solved = self._solved(np.broadcast_to(weights, self.excess.shape))
        scaled: Floats = solved / np.abs(solved).max(axis=1, keepdims=True)
        return scaled

    def standardized(self, weights: Floats) -> Floats:
        """In each run, the score statistic for this contrast of the arms' coefficients."""
        total, variance = self.along(self.direction(weights))
        statistic: Floats = total / np.sqrt(np.where(variance > 0, variance, np.inf))
        return statistic

    def along(self, direction: Floats) -> tuple[Floats, Floats]:
        """In each run, this weighted sum of the excesses, and its variance."""
        total = (direction * self.excess).sum(axis=1)
        variance = np.einsum("ra,rab,rb->r", direction, self.information, direction)
        return total, np.where(variance > _LEAST_INFORMATION, variance, 0)

    def _solved(self, vectors: Floats) -> Floats:
        solved = np.linalg.solve(self._invertible, vectors[:, :, None])
        return solved[:, :, 0].astype(np.float64)

    @cached_property
    def _invertible(self) -> Floats:
        arms = self.excess.shape[1]
        ridges = _RIDGE * (1 + np.trace(self.information, axis1=1, axis2=2))
        invertible: Floats = self.information + ridges[:, None, None] * np.eye(arms)
        return invertible


def diagonal(rows: Floats) -> Floats:
    """A diagonal matrix for each row."""
    matrices: Floats = rows[:, :, None] * np.eye(rows.shape[1])
    return matrices
