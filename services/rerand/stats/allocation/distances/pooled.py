"""The Mahalanobis distance over everyone, or a weighted sum of them by tier (Zhong et al. §4.1)."""

import math
from collections.abc import Iterator

import numpy as np

from rerand.stats.allocation.distances import Block, Score, whitening
from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats
from rerand.stats.design import Design


class Pooled(Score):
    words = "the Mahalanobis distance between the arms' covariate means"
    options = ("tier", "tier_weights", "tier_r2")

    def problems(self, design: Design) -> Iterator[str]:
        balance, tiers = design.balance, {c.tier for c in design.balanced}
        listed = balance.tier_weights or balance.tier_r2
        if tiers <= {None}:
            if listed or balance.rule == "intersection":
                yield "covariates: give each a tier, or there is nothing to weigh or intersect"
        elif tiers != set(range(1, len(tiers) + 1)):
            yield "covariates: give each a tier, numbered from 1 with no gap"
        elif balance.tier_weights and balance.tier_r2:
            yield "balance: give tier_weights or tier_r2, not both"
        elif len(listed or ()) != len(tiers) and (listed or balance.rule == "unified"):
            yield f"balance: tier_weights or tier_r2 must list each of the {len(tiers)} tiers"
        elif sum(balance.tier_r2 or ()) >= 1:
            yield "balance.tier_r2: each is what its tier adds, so their sum must be below 1"

    def is_mahalanobis(self, design: Design) -> bool:
        return not any(covariate.tier for covariate in design.covariates)

    def blocks(self, design: Design, moments: Moments) -> list[Block]:
        tiers = np.array([c.tier or 1 for c in design.balanced for _ in range(c.width)], int)
        centring, data = moments.standardized()
        stretch, earlier, blocks = math.sqrt(moments.freedom), np.zeros((len(tiers), 0)), []
        for tier, weight in enumerate(tier_weights(design), 1):
            own = np.eye(len(tiers))[:, tiers == tier]
            largest = float(np.linalg.norm(data @ own, 2)) if earlier.size else None
            residual: Floats = own - earlier @ ((data @ earlier).T @ (data @ own))
            whitened = residual @ whitening(data @ residual, largest)
            earlier = np.hstack([earlier, whitened])
            scale = math.sqrt(weight) if design.balance.rule == "unified" else 1
            blocks.append(Block(centring @ whitened * (stretch * scale), weight))
        return blocks


def tier_weights(design: Design) -> list[float]:
    """Scaled so that the score averages p with no balancing. From R², as in their Appendix C."""
    tiers = [(c.tier or 1) - 1 for c in design.balanced for _ in range(c.width)]
    if not tiers:
        return [1.0]
    widths, balance = np.bincount(tiers), design.balance
    weights = np.array(balance.tier_r2 or balance.tier_weights or [1.0] * len(widths))
    weights = weights / widths if balance.tier_r2 else weights
    return list(weights * widths.sum() / (weights @ widths))


CHOICE = Pooled()
