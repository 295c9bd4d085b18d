"""A weighted sum of each stratum's own Mahalanobis distance (Zhong et al. §4.2)."""

import math

import numpy as np

from rerand.stats.allocation.distances import Distance, ScoreBlock, whitening
from rerand.stats.allocation.moments import Moments
from rerand.stats.design import Design


class PerStratum(Distance):
    def blocks(self, design: Design, moments: Moments) -> list[ScoreBlock]:
        """One for each stratum, in which the subjects of other strata have zeros."""
        weights = design.balance.stratum_weights or {}
        blocks = []
        for stratum, levels in enumerate(moments.strata):
            centring, data = moments.standardized(stratum)
            weight = weights.get(levels[0], 1)
            scale = math.sqrt((moments.sizes[stratum] - 1) * weight)
            whitened = centring[0] @ whitening(data) * scale
            projection = np.zeros((len(moments.strata), *whitened.shape))
            projection[stratum] = whitened
            blocks.append(ScoreBlock(projection))
        return blocks
