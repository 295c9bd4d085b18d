"""Standardized differences: their weighted sum of squares (Raab and Butcher) or, under the
intersection rule, a bound on each (Moulton).
"""

import numpy as np

from rerand.stats.allocation.distances import Distance, ScoreBlock, by_column
from rerand.stats.allocation.moments import Moments
from rerand.stats.design import Design


class Euclidean(Distance):
    def blocks(self, design: Design, moments: Moments) -> list[ScoreBlock]:
        """One for each column that varies. The weights are scaled to average 1."""
        weights = by_column(design, [covariate.weight or 1.0 for covariate in design.balanced])
        total_weight = weights.sum() or 1
        centring, data = moments.standardized()
        scaled = centring * np.sqrt(moments.freedom * weights * len(weights) / total_weight)
        varying = np.flatnonzero(data.any(axis=0))
        return [ScoreBlock(scaled[:, :, [column]]) for column in varying]
