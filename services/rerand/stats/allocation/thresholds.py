"""Thresholds that about one candidate in s_k meets, given the past (docs/algorithm.md §5).

A candidate's sum of rows is close to normal, with a mean and a covariance that its sampler fixes.
So each score is a quadratic form in a normal vector, and the threshold is that form's quantile.
A direction or a score *moves* if candidates differ in it. docs/method.md gives the reasons.
"""

import math
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import chdtr, chdtri, chndtrix, ndtri

from rerand.stats.allocation import tails
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.allocation.sum_distribution import SumDistribution, sum_distribution
from rerand.stats.arrays import Floats

_LEAST_VARIANCE = 1e-9
"""A direction moves only if its variance is above this."""
_RIDGE = 1e-6
_LARGEST_CORRECTION = 0.3


@dataclass(frozen=True)
class Criterion:
    """A row for each run. A candidate's distance is the largest of its weighted scores."""

    thresholds: Floats
    weights: Floats


def unweighted(stage: Stage, past: Past, threshold: ArrayLike) -> Criterion:
    """This threshold, or one for each run, with a weight of 1 for every score."""
    runs = len(past.previous)
    return Criterion(np.full(runs, threshold, float), np.ones((runs, stage.scores)))


def any_draw(stage: Stage, past: Past) -> Criterion:
    """The criterion that the first draw always meets."""
    return unweighted(stage, past, np.inf)


def criterion(stage: Stage, past: Past) -> Criterion:
    """Each run's threshold for the cohort."""
    design = stage.design
    budget = stage.allowance.budget
    if budget == 1 or stage.saturated:
        return any_draw(stage, past)
    has_closed_arm = bool(design.closed_arms)
    is_restricted = bool(design.balance.strata) or stage.pairs.size > 0 or has_closed_arm
    if design.is_mahalanobis and not is_restricted:
        freedom = stage.rank * design.slot_freedom
        thresholds = lemma_1(freedom, stage.size, stage.enrolled, past.previous, budget)
        return unweighted(stage, past, thresholds)
    return _from_normal_distribution(stage, past)


def lemma_1(freedom: int, size: int, enrolled: int, previous: ArrayLike, budget: int) -> Floats:
    """a_k of Zhou et al., for a cohort that joins `enrolled` earlier subjects."""
    # Runs often share M_{k-1}, and the quantile costs more than a hundred draws.
    distinct, index_of_run = np.unique(previous, return_inverse=True)
    noncentrality = np.maximum(0, enrolled / size * distinct)
    quantiles = chndtrix(1 / budget, freedom, noncentrality)
    thresholds: Floats = size / (enrolled + size) * quantiles[index_of_run]
    return thresholds


def _from_normal_distribution(stage: Stage, past: Past) -> Criterion:
    """The threshold where Lemma 1 does not hold: with weights, strata, pairs or a closed arm."""
    normal = sum_distribution(stage, past)
    blocks = [slice(start, stop) for start, stop in pairwise(stage.edges)]
    spectra = [np.linalg.eigh(normal.covariance[block, block]) for block in blocks]
    moving = np.array([variances[-1] > _LEAST_VARIANCE for variances, _ in spectra])
    if not moving.any():
        return any_draw(stage, past)

    chance = (1 + _edgeworth_correction(stage, normal)) / stage.allowance.budget
    if stage.scores > 1 and stage.design.distance.common_bound:
        return _common_bound(normal, moving, chance)

    # The scores are nearly independent, so each gets a power of the chance.
    powers = stage.strictness / stage.strictness[moving].sum()
    bounds = np.full((len(normal.means), stage.scores), np.inf)
    for score in np.flatnonzero(moving):
        variances, directions = spectra[score]
        own_means = normal.means[:, :, blocks[score]]
        own_chance = chance ** powers[score]
        bounds[:, score] = _quantile(own_means, variances, directions, normal.copies, own_chance)
    thresholds = bounds[:, moving].sum(axis=1)
    return Criterion(thresholds * normal.scales, weights=thresholds[:, None] / bounds)


def _edgeworth_correction(stage: Stage, normal: SumDistribution) -> float:
    """κ: a sum of few terms is flatter than a normal one, and this much rarer near its mean."""
    variances, directions = np.linalg.eigh(normal.covariance)
    moving = variances > _LEAST_VARIANCE
    whitening = directions[:, moving] / np.sqrt(variances[moving] * stage.total)

    terms = [stage.rows[group] - stage.rows[group].mean(axis=0) for group in stage.groups]
    terms.append(stage.rows[stage.pairs[:, 0]] - stage.rows[stage.pairs[:, 1]])
    squared_lengths = ((np.vstack(terms) @ whitening) ** 2).sum(axis=1)
    fourth_powers = (squared_lengths**2).sum()

    freedom = int(moving.sum()) * normal.copies
    budget = stage.allowance.budget
    quantile = chdtri(freedom, 1 - 1 / budget)
    second_difference = chdtr(freedom + np.array([0, 2, 4]), quantile) @ [1, -2, 1]

    correction = normal.flatness * fourth_powers / 8 * budget * second_difference
    return float(np.clip(correction, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))


def _common_bound(normal: SumDistribution, moving: NDArray[np.bool_], chance: float) -> Criterion:
    """One bound for several correlated scores, each of a single column."""
    means = normal.means[:, :, moving]
    covariance = normal.covariance[np.ix_(moving, moving)]
    if means.shape[1] == 1:
        ridge = _RIDGE * np.diag(np.diag(covariance))  # or a duplicate column would be certain
        bounds = tails.box_bound(np.ascontiguousarray(means[:, 0]), covariance + ridge, chance)
        thresholds = bounds**2
    else:
        variances, directions = np.linalg.eigh(covariance)
        bound_on_sum = _quantile(means, variances, directions, normal.copies, chance)
        thresholds = bound_on_sum * _same_volume(len(covariance), normal.copies)
    weights = np.tile(moving * 1.0, (len(means), 1))
    return Criterion(thresholds * normal.scales, weights)


def _same_volume(scores: int, dimensions: int) -> float:
    """The bound on each score that admits the same volume as a bound of 1 on their sum.

    Near its centre the density is flat, so the two are met about equally often.
    """
    half_dimensions = scores * dimensions / 2
    log_ratio = scores * math.lgamma(dimensions / 2 + 1) - math.lgamma(half_dimensions + 1)
    return math.exp(log_ratio / half_dimensions)


def _quantile(
    means: Floats, variances: Floats, directions: Floats, copies: int, chance: float
) -> Floats:
    """For each run, the value that one score stays under with this chance."""
    squares = np.zeros((len(means), len(variances)))
    for slot_means in means.transpose(1, 0, 2):
        squares += np.einsum("rc,cd->rd", slot_means, directions) ** 2
    moving = variances > _LEAST_VARIANCE
    constant: Floats = squares[:, ~moving].sum(axis=1)

    # Only the total of the squares matters among copies of one variance, so they share it evenly.
    variances = np.tile(variances[moving], copies)
    squares = np.ascontiguousarray(np.tile(squares[:, moving] / copies, copies))
    if len(variances) > 1:
        return constant + tails.saddlepoint(variances, squares, float(ndtri(chance)))
    bounds = tails.box_bound(np.sqrt(squares), variances[:, None], chance)
    return constant + bounds**2
