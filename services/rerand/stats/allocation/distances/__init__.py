"""Distances. Each gives every subject a row, and a score is the squared length of some columns
of the first arm's sum of rows. Each module here is one value of `balance.distance`.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from rerand.stats.allocation import plugins
from rerand.stats.arrays import Floats

if TYPE_CHECKING:
    from rerand.stats.allocation.moments import Moments
    from rerand.stats.design import Design

NAMES = plugins.names_in(__path__)

RANK_TOLERANCE = 1e-7
"""A direction counts if its singular value is above this share of the largest."""


@dataclass(frozen=True)
class Block:
    """The columns of one score."""

    projection: Floats
    """(strata, features, columns): takes a subject's features to their row."""
    strictness: float = 1.0
    """Under the intersection rule, its share of the budget's logarithm, before normalizing."""


class Score:
    words: ClassVar[str]
    """For a report."""
    options: ClassVar[tuple[str, ...]] = ()
    """The optional keys of a design that it reads."""

    def problems(self, design: Design) -> Iterator[str]:
        if design.balance.rule == "intersection":
            yield f"balance.rule: the distance {design.balance.distance} has only one score"

    def prepare(self, coded: Floats) -> Floats:
        """A cohort's columns, as they join the running sums."""
        return coded

    def blocks(self, design: Design, moments: Moments) -> list[Block]:
        raise NotImplementedError

    def is_mahalanobis(self, design: Design) -> bool:
        """Whether the score is the plain M over everyone."""
        return False

    @property
    def common_bound(self) -> bool:
        """Whether, under the intersection rule, its scores are correlated and share a bound."""
        return False


@cache
def named(name: str) -> Score:
    score: Score = plugins.load(__name__, name)
    return score


def whitening(data: Floats, largest: float | None = None) -> Floats:
    """The map that makes these columns orthonormal, in as many as they have directions."""
    if not data.size:
        return np.zeros((data.shape[1], 0))
    _, lengths, directions = np.linalg.svd(data, full_matrices=False)
    kept = lengths > RANK_TOLERANCE * (lengths[0] if largest is None else largest)
    result: Floats = directions[kept].T / lengths[kept]
    return result
