"""What every bulk statistic is given, and the arithmetic that they share."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Floats, Ints
from rerand.stats.planning.sizing.pilot import centred
from rerand.stats.rules import RANK_TOLERANCE


@dataclass(frozen=True)
class Baseline:
    """What an analysis knows of the subjects who have an outcome, apart from that outcome."""

    covariates: Floats
    strata: Ints | None = None
    pairs: Ints | None = None
    weights: Floats | None = None

    @cached_property
    def stratum_members(self) -> list[Ints]:
        numbers = self._stratum_numbers
        return [np.flatnonzero(numbers == stratum) for stratum in range(numbers.max() + 1)]

    @cached_property
    def decomposition(self) -> tuple[Floats, Floats]:
        """Orthonormal directions of the covariates within strata, and their spread along each."""
        within = self.centre(standardize(self.covariates).T).T
        directions, lengths, _ = np.linalg.svd(within, full_matrices=False)
        varies = lengths > RANK_TOLERANCE
        return directions[:, varies], lengths[varies] ** 2

    @property
    def directions(self) -> Floats:
        return self.decomposition[0]

    @property
    def rank(self) -> int:
        return int(self.directions.shape[1])

    @property
    def centred_freedom(self) -> int:
        """The degrees of freedom that the strata's means leave."""
        return len(self.covariates) - int(self._stratum_numbers.max()) - 1

    def only(self, groups: Ints | None) -> "Baseline":
        """With no covariates, and these groups as the strata."""
        return Baseline(self.covariates[:, :0], groups)

    def centre(self, rows: Floats) -> Floats:
        """Each row less its mean in each stratum."""
        if self.strata is None:
            means: Floats = rows.mean(axis=1, keepdims=True)
            return rows - means
        return centred(rows.T, self._stratum_numbers).T

    def residuals(self, rows: Floats) -> Floats:
        """What the strata and the covariates leave of each row."""
        within = self.centre(rows)
        return within - within @ self.directions @ self.directions.T

    @cached_property
    def _stratum_numbers(self) -> Ints:
        if self.strata is None:
            return np.zeros(len(self.covariates), np.int64)
        return np.unique(self.strata, return_inverse=True)[1]


@dataclass(frozen=True)
class ManyTrials:
    """Trials on the same subjects. Trial i has the assignment of run i."""

    y: Floats
    """(trials, subjects)"""
    events: Floats | None
    assignments: Floats
    """(runs, subjects)"""
    baseline: Baseline

    def zeros(self) -> Floats:
        """The table of trials that cannot be tested."""
        return np.zeros((len(self.y), len(self.assignments)))

    @property
    def smaller_arms(self) -> Floats:
        """A column with the size of each trial's smaller arm."""
        first_sizes = self.assignments[: len(self.y)].sum(axis=1, keepdims=True)
        sizes: Floats = np.minimum(first_sizes, self.y.shape[1] - first_sizes)
        return sizes


def squared_lengths(rows: Floats) -> Floats:
    """As a column."""
    lengths: Floats = np.einsum("rn,rn->r", rows, rows)
    return lengths[:, None]


def unit_rows(rows: Floats) -> Floats:
    """Each row with length 1, so that the outcome's units do not matter."""
    lengths = np.sqrt(squared_lengths(rows))
    return rows / np.where(lengths > 0, lengths, 1)


def over_root(values: Floats, variances: Floats) -> Floats:
    """A variance that is 0 but for rounding counts as a tiny one."""
    ratios: Floats = values / np.sqrt(np.maximum(variances, 1e-12))
    return ratios
