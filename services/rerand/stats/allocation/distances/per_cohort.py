"""Each cohort standardized by itself, for cohorts that differ (Zhou et al., (A6) and (A7))."""

import math

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.allocation.distances import Distance, ScoreBlock
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats
from rerand.stats.design import Design
from rerand.stats.rules import RANK_TOLERANCE


class PerCohort(Distance):
    def prepare(self, coded: Floats) -> Floats:
        """Whitened by the symmetric root of the correlation matrix, which units do not affect."""
        directions, lengths, rotation = np.linalg.svd(standardize(coded), full_matrices=False)
        kept = lengths > RANK_TOLERANCE * lengths.max(initial=0)
        rows: Floats = directions[:, kept] @ rotation[kept] * math.sqrt(len(coded) - 1)
        return rows

    def blocks(self, design: Design, moments: Moments) -> list[ScoreBlock]:
        return [ScoreBlock(moments.centring())]
