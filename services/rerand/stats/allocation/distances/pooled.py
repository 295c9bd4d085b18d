"""The Mahalanobis distance over everyone, or a weighted sum of them by tier (Zhong et al. §4.1)."""

import math

import numpy as np

from rerand.stats.allocation.distances import Distance, ScoreBlock, by_column, whitening
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Design


class Pooled(Distance):
    def blocks(self, design: Design, moments: Moments) -> list[ScoreBlock]:
        """One for each tier, from what the earlier tiers do not explain of its columns."""
        tiers = by_column(design, [covariate.tier or 1 for covariate in design.balanced])
        centring, data = moments.standardized()
        earlier = np.zeros((len(tiers), 0))
        blocks = []
        for tier, weight in enumerate(_tier_weights(design, tiers.astype(int)), 1):
            own = np.eye(len(tiers))[:, tiers == tier]
            residual: Floats = own - earlier @ ((data @ earlier).T @ (data @ own))
            # What is left may be only rounding error, so it is judged against the columns before.
            largest = float(np.linalg.norm(data @ own, 2)) if earlier.size else None
            whitened = residual @ whitening(data @ residual, largest)
            earlier = np.hstack([earlier, whitened])

            scale = math.sqrt(moments.freedom)
            if design.balance.rule == "unified":
                scale *= math.sqrt(weight)
            blocks.append(ScoreBlock(centring @ whitened * scale, strictness=weight))
        return blocks


def _tier_weights(design: Design, tiers: Ints) -> list[float]:
    """Scaled so that the score averages p with no balancing. From R², as in their Appendix C."""
    if not len(tiers):
        return [1.0]
    balance = design.balance
    widths = np.bincount(tiers - 1)
    if balance.tier_r2:
        weights = np.array(balance.tier_r2) / widths
    elif balance.tier_weights:
        weights = np.array(balance.tier_weights)
    else:
        weights = np.ones(len(widths))
    return list(weights * widths.sum() / (weights @ widths))
