"""The values of `balance.distance`, one to a file (docs/algorithm.md §2).

A distance gives every subject a row. A score is the squared length of some columns of an
arm's sum of rows. `design.distances.DISTANCES` is the table that names each file.
"""

import pkgutil
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cache

import numpy as np

from rerand.stats.allocation.moments import Moments
from rerand.stats.arrays import Floats
from rerand.stats.design import Design
from rerand.stats.rules import RANK_TOLERANCE


@dataclass(frozen=True)
class ScoreBlock:
    """The columns of one score."""

    projection: Floats
    """(strata, features, columns): takes a subject's features to their row."""
    strictness: float = 1.0
    """Under the intersection rule, its share of the budget's logarithm, before normalizing."""

    @property
    def width(self) -> int:
        return int(self.projection.shape[2])


class Distance(ABC):
    """A way to measure how unlike the arms are."""

    def prepare(self, coded: Floats) -> Floats:
        """A cohort's balanced columns, as they join the running sums."""
        return coded

    @abstractmethod
    def blocks(self, design: Design, moments: Moments) -> list[ScoreBlock]:
        """The scores, given everyone enrolled so far."""


def distance_of(design: Design) -> Distance:
    """The code of the design's distance."""
    return _load(design.distance.code)


@cache
def _load(code: str) -> Distance:
    distance_class: type[Distance] = pkgutil.resolve_name(code)
    return distance_class()


def whitening(data: Floats, largest: float | None = None) -> Floats:
    """The map that makes these columns orthonormal, in as many as they have directions.

    A direction is dropped if it is tiny beside `largest`: by default, the longest direction.
    """
    if not data.size:
        return np.zeros((data.shape[1], 0))
    _, lengths, directions = np.linalg.svd(data, full_matrices=False)
    if largest is None:
        largest = lengths[0]
    kept = lengths > RANK_TOLERANCE * largest
    result: Floats = directions[kept].T / lengths[kept]
    return result


def by_column(design: Design, values: list[float] | list[int]) -> Floats:
    """A value for each balanced covariate, repeated for each of its coded columns."""
    widths = [covariate.width for covariate in design.balanced]
    return np.repeat(np.array(values, float), widths)
