"""Each cohort standardized by itself, for cohorts that differ (Zhou et al., (A6) and (A7))."""

import math
from collections.abc import Iterator

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.allocation.distances import RANK_TOLERANCE, Block, Score
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats
from rerand.stats.design import Design


class PerCohort(Score):
    words = "the Mahalanobis distance with each cohort standardized by its own covariance"

    def problems(self, design: Design) -> Iterator[str]:
        yield from super().problems(design)
        if design.balance.strata:
            yield "balance.distance: per-cohort centres within cohorts, so it cannot within strata"
        if max(design.planned_cohorts) == 1:
            yield "balance.distance: a cohort of one has no covariance for per-cohort to use"

    def prepare(self, coded: Floats) -> Floats:
        """By the symmetric root of the correlation matrix, which no change of units can turn."""
        directions, lengths, turn = np.linalg.svd(standardize(coded), full_matrices=False)
        kept = lengths > RANK_TOLERANCE * lengths.max(initial=0)
        rows: Floats = directions[:, kept] @ turn[kept] * math.sqrt(len(coded) - 1)
        return rows

    def blocks(self, design: Design, moments: Moments) -> list[Block]:
        return [Block(moments.centring())]


CHOICE = PerCohort()
