"""The critical values and the power of tests that are adjusted by their largest statistic.

In large samples the reference set's maximum is that of a multivariate normal or t, as in Dunnett's
test. The integrals are over one fixed set of Sobol' points, so an answer is the same each time.
"""

import math
from dataclasses import dataclass, replace
from functools import cache, lru_cache

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import brentq
from scipy.special import chdtrc, chdtri, fdtrc, ndtr, ndtri, stdtrit
from scipy.stats import nct, qmc

from rerand.stats.arrays import Floats, Ints

_POINTS = 2**15
_GROUPS = 256
"""A smooth function of one variable is taken at this many equally likely values."""
_GRID = 250
"""Critical values are found where this over the degrees of freedom is a whole number."""
MOST_FREEDOM = 1e7
"""Past this, Student's distribution is the normal one."""
_DRIFTS = (-8.0, 1e4)
"""Past these the power is 0 or 1, and SciPy's series may not converge."""


@dataclass(frozen=True)
class Family:
    """Comparisons that are adjusted together."""

    weights: tuple[tuple[float, ...], ...]
    """A row for each comparison, with a weight for each arm."""
    shares: tuple[float, ...]
    two_sided: bool
    alpha: float
    undirected: frozenset[tuple[float, ...]] = frozenset()
    """The weights of any that are tested on both sides though the others are not."""

    def only(self, rows: list[int]) -> "Family":
        return replace(self, weights=tuple(self.weights[row] for row in sorted(rows)))

    def sizes(self, values: Floats) -> Floats:
        """How extreme these rows of statistics are."""
        if self.two_sided:
            return np.abs(values)
        if not self.undirected:
            return values
        return np.where(self._are_undirected, np.abs(values), values)

    def widenings(self, left: int) -> Floats:
        """A column of multiples of the critical value, when so many comparisons are left.

        The step-down goes by p-values, so an undirected one needs a larger statistic.
        """
        if not self.undirected:
            return np.ones((1, 1))
        one_side = max(0.1, -ndtri(self.alpha / left))
        return np.where(self._are_undirected, -ndtri(self.alpha / left / 2) / one_side, 1.0)

    @property
    def _are_undirected(self) -> NDArray[np.bool_]:
        return np.array([[weights in self.undirected] for weights in self.weights])


@dataclass(frozen=True)
class Statistics:
    """Comparison c has the statistic (drift_c + Z_c)/(stretch_c·S), where S² is χ²/freedom."""

    drifts: Floats
    stretches: Floats
    """The standard error that the test sees, over the true one."""
    loadings: Floats
    """Z is this times the arms' independent standard normal errors."""
    freedom: float

    def single_powers(self, critical: Floats) -> Floats:
        """The chance that each passes its critical value on the upper side."""
        cutoffs = critical * self.stretches
        if self.freedom > MOST_FREEDOM:
            return np.asarray(ndtr(self.drifts - cutoffs))
        return np.asarray(nct.sf(cutoffs, self.freedom, np.clip(self.drifts, *_DRIFTS)))

    def at_points(self) -> Floats:
        """A row of values for each comparison, which stand for their joint distribution."""
        errors, groups = _points(self.loadings.shape[1])
        values: Floats = (self.loadings / self.stretches[:, None]) @ errors
        values += (self.drifts / self.stretches)[:, None]
        if self.freedom <= MOST_FREEDOM:
            chances = (np.arange(_GROUPS) + 0.5) / _GROUPS
            values *= np.sqrt(self.freedom / chdtri(self.freedom, chances))[groups]
        return values

    def evened(self, chances: Floats) -> Floats:
        """Comparisons that are alike get their mean, where the points would set them apart."""
        correlations = self.loadings @ self.loadings.T
        traits = np.column_stack([self.drifts, self.stretches, correlations @ self.drifts])
        are_alike = np.isclose(traits[:, None], traits[None], rtol=1e-9).all(axis=2)
        return np.asarray(are_alike @ chances / are_alike.sum(axis=1))


def unit_loadings(weights: Floats, variances: Floats) -> Floats:
    """Each contrast's standardized error, as a sum of the arms' standardized errors."""
    loadings = weights * np.sqrt(variances)
    return np.asarray(loadings / np.linalg.norm(loadings, axis=1, keepdims=True))


def critical_value(family: Family, freedom: float) -> float:
    """What the family's largest statistic passes with chance alpha, if the arms are alike.

    It is nearly a line in 1/freedom, so a search over sizes needs it at only a few points.
    """
    position = _GRID / freedom
    below = math.floor(position)
    at_below = _critical_value(family, _GRID / below if below else math.inf)
    at_above = _critical_value(family, _GRID / (below + 1))
    return at_below + (position - below) * (at_above - at_below)


@lru_cache(maxsize=4096)
def _critical_value(family: Family, freedom: float) -> float:
    """The errors are a direction times a length. Given the direction, the chance is an F tail."""
    tail = family.alpha / 2 if family.two_sided else family.alpha
    unadjusted = float(-stdtrit(freedom, tail))
    if len(family.weights) == 1:
        return unadjusted
    bonferroni = float(-stdtrit(freedom, tail / len(family.weights)))
    reaches = _reaches(family)
    rank = len(family.shares) - 1

    def excess(critical: float) -> float:
        squared_lengths = (critical / reaches) ** 2
        if freedom == math.inf:
            tails = chdtrc(rank, squared_lengths)
        else:
            tails = fdtrc(rank, freedom, squared_lengths / rank)
        return float(tails.sum()) / _GROUPS - family.alpha

    if excess(unadjusted) <= 0:
        return unadjusted
    if excess(bonferroni) >= 0:
        return bonferroni
    return float(brentq(excess, unadjusted, bonferroni, xtol=1e-8))


def step_down_values(family: Family, statistics: Statistics) -> Floats:
    """A column of critical values for after each of 0, 1, 2, … rejections.

    Those left are taken to be the weakest. That is exact if all pairs of comparisons are equally
    correlated, and else close, since a critical value depends mostly on how many are left.
    """
    strengths = np.round(statistics.drifts / statistics.stretches, 9)
    strongest_first = np.argsort(-strengths, kind="stable").tolist()
    columns = []
    for done in range(len(strongest_first)):
        left = strongest_first[done:]
        critical = critical_value(family.only(left), statistics.freedom)
        columns.append(critical * family.widenings(len(left)))
    return np.array(columns)


def final_cutoffs(sizes: Floats, critical_values: Floats) -> Floats:
    """For each column of the statistics' sizes, the critical values where stepping down stops."""
    steps = np.zeros(sizes.shape[1], np.int8)
    for done in range(1, len(critical_values)):
        passed = (sizes > critical_values[done - 1]).sum(axis=0, dtype=np.int8)
        steps += (steps == done - 1) & (passed >= done)
    return np.asarray(critical_values[:, :, 0].T[:, steps])


@lru_cache(maxsize=256)
def _reaches(family: Family) -> Floats:
    """The largest statistic for errors of length 1, in equally likely groups of directions.

    A group in which no statistic is positive can never reject, and is left out.
    """
    shares = np.array(family.shares)
    errors, _ = _points(len(shares))
    values = unit_loadings(np.array(family.weights), 1 / shares) @ errors
    largest = (family.sizes(values) / family.widenings(len(values))).max(axis=0)

    # No contrast moves with the mean of all arms, so that is no part of the length.
    overall = np.sqrt(shares) @ errors
    lengths = np.sqrt(np.maximum(1e-12, (errors**2).sum(axis=0) - overall**2))
    reaches: Floats = np.sort(largest / lengths).reshape(_GROUPS, -1).mean(axis=1)
    return reaches[reaches > 1e-9]


@cache
def _points(arms: int) -> tuple[Floats, Ints]:
    """A row of standard normal errors for each arm, and each point's group for the variance."""
    uniforms = qmc.Sobol(arms + 1, scramble=False).random(_POINTS).T + 0.5 / _POINTS
    groups = (uniforms[-1] * _GROUPS).astype(np.int64)
    return np.ascontiguousarray(ndtri(uniforms[:-1])), groups
