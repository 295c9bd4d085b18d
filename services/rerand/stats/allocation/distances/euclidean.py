"""Standardized differences: their weighted sum of squares (Raab and Butcher) or, under the
intersection rule, a bound on each (Moulton).
"""

from collections.abc import Iterator

import numpy as np

from rerand.stats.allocation.distances import Block, Score
from rerand.stats.allocation.moments import Moments
from rerand.stats.design import Design

MOST_BOUNDS = 40
"""The threshold costs the cube of their number, in every run."""


class Euclidean(Score):
    words = "the squared standardized differences between the arms' covariate means"
    options = ("weight",)

    def problems(self, design: Design) -> Iterator[str]:
        if design.balance.rule == "intersection" and design.width > MOST_BOUNDS:
            yield f"covariates: a bound on each is limited to {MOST_BOUNDS} coded covariates"

    @property
    def common_bound(self) -> bool:
        return True

    def blocks(self, design: Design, moments: Moments) -> list[Block]:
        weights = np.array([c.weight or 1.0 for c in design.balanced for _ in range(c.width)])
        centring, data = moments.standardized()
        scaled = centring * np.sqrt(moments.freedom * weights * len(weights) / (weights.sum() or 1))
        return [Block(scaled[:, :, [column]]) for column in np.flatnonzero(data.any(axis=0))]


CHOICE = Euclidean()
