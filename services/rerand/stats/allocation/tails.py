"""Lower quantiles of functions of a normal vector, for each run's own mean.

docs/algorithm.md §5 has the formulas. The code is compiled, since each run solves for a root.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.kernel.compiling import inlined, lean

_PRECISION = 1e-11


def _solver(rising: Callable[..., float]) -> Callable[..., float]:
    """A compiled search for the root of `rising(x, given)`, from a guess and within limits."""

    def solve(guess: float, least: float, most: float, given: Any) -> float:
        # Take ever longer steps, until the root lies between a and b.
        a = b = min(most, max(least, guess))
        at_a = at_b = rising(a, given)
        step = 0.5 if at_a < 0 else -0.5
        limit = most if step > 0 else least
        while at_a * at_b > 0:
            if b == limit:
                return b
            a = b
            at_a = at_b
            b = min(most, max(least, a + step))
            at_b = rising(b, given)
            step = 2 * step

        # Close in on it by the Illinois method.
        for _ in range(200):
            if abs(at_b) < _PRECISION or abs(b - a) < _PRECISION:
                break
            c = b - at_b * (b - a) / (at_b - at_a)
            at_c = rising(c, given)
            if at_c * at_b < 0:
                a = b
                at_a = at_b
            else:
                at_a = at_a / 2
            b = c
            at_b = at_c
        return b

    return inlined(solve)


@inlined
def _tilted(t: float, variances: Floats, squares: Floats) -> tuple[float, float]:
    """For Q = Σ (m_j + σ_j·Z_j)², the point K′(t), and there the normal quantile r* of P(Q < ·)."""
    point = 0.0  # K′(t)
    w_squared = 0.0  # 2·(t·K′(t) − K(t))
    curvature = 0.0  # K″(t)
    for j in range(len(variances)):
        u = 2 * t * variances[j]
        shrink = 1 / (1 - u)
        point += shrink * (variances[j] + squares[j] * shrink)
        w_squared += u * shrink + math.log1p(-u) + 2 * t * u * squares[j] * shrink**2
        curvature += 2 * variances[j] * shrink**2 * (variances[j] + 2 * squares[j] * shrink)
    w = math.copysign(math.sqrt(w_squared), t)
    return point, w + math.log(t * math.sqrt(curvature) / w) / w


@inlined
def _below_target(log_tilt: float, given: tuple[Floats, Floats, float]) -> float:
    variances, squares, target = given
    _, quantile = _tilted(-math.exp(log_tilt), variances, squares)
    return target - quantile


_solve_tilt = _solver(_below_target)


def saddlepoint(variances: Floats, squares: Floats, target: float) -> Floats:
    """Where Barndorff-Nielsen's r* is the target, or about the mean of Q if that is lower.

    `squares` has a row of m_j² for each run.
    """
    points = np.empty(len(squares))
    _saddlepoints(variances, squares, target, points)
    return points


@lean
def _saddlepoints(variances: Floats, squares: Floats, target: float, points: Floats) -> None:
    for run in range(len(squares)):
        variance = 0.0
        for j in range(len(variances)):
            variance += 2 * variances[j] * (variances[j] + 2 * squares[run, j])
        log_spread = math.log(variance) / 2
        guess = 1.5 - log_spread
        least = math.log(0.01) - log_spread
        log_tilt = _solve_tilt(guess, least, 200.0, (variances, squares[run], target))
        point, _ = _tilted(-math.exp(log_tilt), variances, squares[run])
        points[run] = point


@inlined
def _box_excess(log_bound: float, given: tuple[Floats, Floats, float, Floats, Floats]) -> float:
    """log P(every |Y_j| < bound), less the target, by conditioning in turn (Mendell and Elston)."""
    start_mean, start_covariance, target, mean, covariance = given
    bound = math.exp(log_bound)
    count = len(start_mean)
    for i in range(count):
        mean[i] = start_mean[i]
        for j in range(i + 1):
            covariance[i, j] = start_covariance[i, j]

    log_chance = 0.0
    for j in range(count):
        # The chance that Y_j is within the bound, given that the earlier ones are.
        spread = math.sqrt(covariance[j, j])
        low = (abs(mean[j]) - bound) / spread
        high = (abs(mean[j]) + bound) / spread
        chance = (math.erfc(low / math.sqrt(2)) - math.erfc(high / math.sqrt(2))) / 2
        if chance < 1e-100:
            return -1e3
        log_chance += math.log(chance)

        # Knowing that shifts the later means, and takes away part of their covariance.
        at_low = math.exp(-low * low / 2)
        at_high = math.exp(-high * high / 2)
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
    bounds: Floats = np.abs(means).max(axis=1) + math.sqrt(covariance.max())  # first guesses
    covariance = np.ascontiguousarray(covariance)
    spare_mean = np.empty(len(covariance))
    spare_covariance = covariance.copy()
    _refine(bounds, means, covariance, chance, spare_mean, spare_covariance)
    return bounds


@lean
def _refine(
    bounds: Floats,
    means: Floats,
    covariance: Floats,
    chance: float,
    spare_mean: Floats,
    spare_covariance: Floats,
) -> None:
    for run in range(len(means)):
        given = (means[run], covariance, math.log(chance), spare_mean, spare_covariance)
        log_bound = _solve_bound(math.log(bounds[run]), -200.0, 200.0, given)
        bounds[run] = math.exp(log_bound)
