"""Lower quantiles of functions of a normal vector, for each run's own mean."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.kernel.compiling import inlined, lean

_PRECISION = 1e-11


def _solver(rising: Callable[..., float]) -> Callable[..., float]:
    """A compiled search for the root of a rising function, from a guess (the Illinois method)."""

    def solve(guess: float, least: float, most: float, given: Any) -> float:
        a = b = min(most, max(least, guess))
        at_a = at_b = rising(a, given)
        step = 0.5 if at_a < 0 else -0.5
        while at_a * at_b > 0:
            if b == (most if step > 0 else least):
                return b
            a, at_a = b, at_b
            b = min(most, max(least, a + step))
            at_b, step = rising(b, given), 2 * step
        for _ in range(200):
            if abs(at_b) < _PRECISION or abs(b - a) < _PRECISION:
                break
            c = b - at_b * (b - a) / (at_b - at_a)
            at_c = rising(c, given)
            a, at_a = (b, at_b) if at_c * at_b < 0 else (a, at_a / 2)
            b, at_b = c, at_c
        return b

    return inlined(solve)


@inlined
def _tilted(t: float, variances: Floats, squares: Floats) -> tuple[float, float]:
    """For Q = Σ (m_j + σ_j·Z_j)², the point K′(t), and there the normal quantile r* of P(Q < ·)."""
    point = gap = curvature = 0.0
    for j in range(len(variances)):
        u = 2 * t * variances[j]
        shrink = 1 / (1 - u)
        point += shrink * (variances[j] + squares[j] * shrink)
        gap += u * shrink + math.log1p(-u) + 2 * t * u * squares[j] * shrink**2
        curvature += 2 * variances[j] * shrink**2 * (variances[j] + 2 * squares[j] * shrink)
    w = math.copysign(math.sqrt(gap), t)
    return point, w + math.log(t * math.sqrt(curvature) / w) / w


@inlined
def _below_target(log_tilt: float, given: tuple[Floats, Floats, float]) -> float:
    return given[2] - _tilted(-math.exp(log_tilt), given[0], given[1])[1]


_solve_tilt = _solver(_below_target)


def saddlepoint(variances: Floats, squares: Floats, target: float) -> Floats:
    """Where Barndorff-Nielsen's r* is the target, or about the mean of Q if that is lower."""
    _saddlepoints(variances, squares, target, points := np.empty(len(squares)))
    return points


@lean
def _saddlepoints(variances: Floats, squares: Floats, target: float, points: Floats) -> None:
    for run in range(len(squares)):
        variance = 0.0
        for j in range(len(variances)):
            variance += 2 * variances[j] * (variances[j] + 2 * squares[run, j])
        log_spread, given = math.log(variance) / 2, (variances, squares[run], target)
        log_tilt = _solve_tilt(1.5 - log_spread, math.log(0.01) - log_spread, 200.0, given)
        points[run] = _tilted(-math.exp(log_tilt), variances, squares[run])[0]


@inlined
def _box_excess(log_bound: float, given: tuple[Floats, Floats, float, Floats, Floats]) -> float:
    """log P(every |Y_j| < bound), less the target, by conditioning in turn (Mendell and Elston)."""
    start, start_covariance, target, mean, covariance = given
    bound, count, log_chance = math.exp(log_bound), len(start), 0.0
    for i in range(count):
        mean[i] = start[i]
        for j in range(i + 1):
            covariance[i, j] = start_covariance[i, j]
    for j in range(count):
        spread = math.sqrt(covariance[j, j])
        low, high = (abs(mean[j]) - bound) / spread, (abs(mean[j]) + bound) / spread
        chance = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) / 2
        if chance < 1e-100:
            return -1e3
        log_chance += math.log(chance)
        at_low, at_high = (math.exp(-low * low / 2), math.exp(-high * high / 2))
        shift = (at_low - at_high) / (chance * math.sqrt(2 * math.pi))
        moment = (low * at_low - high * at_high) / (chance * math.sqrt(2 * math.pi))
        lost = min(1.0, shift**2 - moment) / covariance[j, j]
        for i in range(j + 1, count):
            mean[i] -= math.copysign(shift, mean[j]) * covariance[i, j] / spread
            for k in range(j + 1, i + 1):
                covariance[i, k] -= lost * covariance[i, j] * covariance[k, j]
    return log_chance - target


_solve_bound = _solver(_box_excess)


def box_bound(means: Floats, covariance: Floats, chance: float) -> Floats:
    """The bound that every |Y_j| stays under with this chance. For one Y, it is exact."""
    bounds: Floats = np.abs(means).max(axis=1) + math.sqrt(covariance.max())
    covariance = np.ascontiguousarray(covariance)
    _refine(bounds, means, covariance, chance, np.empty(len(covariance)), covariance.copy())
    return bounds


@lean
def _refine(
    bounds: Floats, means: Floats, covariance: Floats, chance: float, mean: Floats, scratch: Floats
) -> None:
    for run in range(len(means)):
        given = (means[run], covariance, math.log(chance), mean, scratch)
        bounds[run] = math.exp(_solve_bound(math.log(bounds[run]), -200.0, 200.0, given))
