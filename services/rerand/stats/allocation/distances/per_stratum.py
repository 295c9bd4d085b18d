"""A weighted sum of each stratum's own Mahalanobis distance (Zhong et al. §4.2)."""

import math
from collections.abc import Iterator

import numpy as np

from rerand import limits
from rerand.stats.allocation.distances import Block, Score, whitening
from rerand.stats.allocation.moments import Moments
from rerand.stats.design import Design


class PerStratum(Score):
    words = "the sum of each stratum's own Mahalanobis distance, weighted by its size"
    options = ("stratum_weights",)

    def problems(self, design: Design) -> Iterator[str]:
        yield from super().problems(design)
        levels = [c.levels or () for c in design.covariates if c.name in design.balance.strata]
        if not levels:
            yield "balance.distance: per-stratum needs strata"
        elif math.prod(map(len, levels)) * design.width > limits.CODED_COVARIATES:
            yield (
                "balance.distance: strata × coded covariates is "
                f"limited to {limits.CODED_COVARIATES}"
            )
        elif (named := design.balance.stratum_weights) and (levels[1:] or named.keys() - levels[0]):
            yield "balance.stratum_weights: its keys must be levels of the only strata covariate"

    def blocks(self, design: Design, moments: Moments) -> list[Block]:
        blocks, weights = [], design.balance.stratum_weights or {}
        for stratum, levels in enumerate(moments.strata):
            centring, data = moments.standardized(stratum)
            stretch = math.sqrt((moments.sizes[stratum] - 1) * weights.get(levels[0], 1))
            whitened = centring[0] @ whitening(data) * stretch
            projection = np.zeros((len(moments.strata), *whitened.shape))
            projection[stratum] = whitened
            blocks.append(Block(projection))
        return blocks


CHOICE = PerStratum()
