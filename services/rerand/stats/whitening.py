"""Whitening by everyone enrolled so far, at a cost that does not grow with their number.

Each subject gets a row of features that never changes: a 1, the coded values less a fixed
origin (0 where missing), and a flag for each column that may be missing. Centring, standing
the missing at the mean and whitening are then all one linear map of the features. So a run
needs only its first arm's feature sums, and the trial only the features' triangular factor.
"""

import math
from dataclasses import dataclass

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Design
from rerand.stats.rules import RANK_TOLERANCE


@dataclass
class Whitener:
    origin: Floats
    """Each column's first observed value, so that a constant column is exactly zero."""
    totals: Floats
    factor: Floats
    """R of the features' QR decomposition. A covariance matrix would lose half the digits."""

    @classmethod
    def empty(cls, design: Design) -> "Whitener":
        features = 1 + design.width + len(_optional_columns(design))
        return cls(np.full(design.width, np.nan), np.zeros(features), np.zeros((0, features)))

    def add(self, design: Design, coded: Floats) -> tuple[Floats, Floats]:
        """Take in a cohort. Return its features, and the map from features to whitened rows."""
        observed = ~np.isnan(coded)
        first = coded[observed.argmax(axis=0), np.arange(design.width)]
        self.origin = np.where(np.isnan(self.origin), first, self.origin)
        optional = _optional_columns(design)
        shifted = np.where(observed, coded - self.origin, 0.0)
        features = np.column_stack([np.ones(len(coded)), shifted, observed[:, optional]])
        self.totals = self.totals + features.sum(axis=0)
        self.factor = np.asarray(np.linalg.qr(np.vstack([self.factor, features]), mode="r"))
        return np.ascontiguousarray(features), self._projection(design.width, optional)

    def _projection(self, width: int, optional: list[int]) -> Floats:
        columns = np.arange(width)
        counter = np.zeros(width, np.int64)  # the feature that counts a column's observed values
        counter[optional] = 1 + width + np.arange(len(optional))
        centring = np.zeros((len(self.totals), width))
        centring[1 + columns, columns] = 1
        centring[counter, columns] = -self.totals[1 + columns] / np.maximum(1, self.totals[counter])

        extents = np.abs(self.factor @ centring).max(axis=0)
        scaling = centring[:, extents > 0] / extents[extents > 0]
        if not scaling.size:
            return np.zeros((len(self.totals), 0))
        scaling /= np.linalg.norm(self.factor @ scaling, axis=0)
        _, lengths, directions = np.linalg.svd(self.factor @ scaling, full_matrices=False)
        kept = lengths > RANK_TOLERANCE * lengths[0]
        stretch = math.sqrt(self.totals[0] - 1) / lengths[kept]
        return np.ascontiguousarray(scaling @ directions[kept].T * stretch)


def _optional_columns(design: Design) -> list[int]:
    flags = [c.missing == "mean" for c in design.covariates for _ in range(c.width)]
    return [column for column, flag in enumerate(flags) if flag]
