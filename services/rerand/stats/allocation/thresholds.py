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
    if design.is_mahalanobis and not design.balance.strata and not stage.pairs.size:
        thresholds = lemma_1(stage.rank, stage.size, stage.enrolled, past.previous, budget)
        return unweighted(stage, past, thresholds)
    return _from_normal_law(stage, past)


def lemma_1(rank: int, size: int, enrolled: int, previous: ArrayLike, budget: int) -> Floats:
    """a_k of Zhou et al., for a cohort that joins `enrolled` earlier subjects."""
    # Runs often share M_{k-1}, and the quantile costs more than a hundred draws.
    distinct, index_of_run = np.unique(previous, return_inverse=True)
    noncentrality = np.maximum(0, enrolled / size * distinct)
    quantiles = chndtrix(1 / budget, rank, noncentrality)
    thresholds: Floats = size / (enrolled + size) * quantiles[index_of_run]
    return thresholds


def _from_normal_law(stage: Stage, past: Past) -> Criterion:
    """The threshold where Lemma 1 does not hold: with weights, strata or pairs."""
    means, covariance = _conditional_law(stage, past)
    blocks = [slice(start, stop) for start, stop in pairwise(stage.edges)]
    spectra = [np.linalg.eigh(covariance[block, block]) for block in blocks]
    moving = np.array([variances[-1] > _LEAST_VARIANCE for variances, _ in spectra])
    if not moving.any():
        return any_draw(stage, past)

    chance = (1 + _edgeworth_correction(stage, covariance)) / stage.allowance.budget
    if stage.scores > 1 and stage.design.distance.common_bound:
        return _common_bound(means, covariance, moving, chance)

    # The scores are nearly independent, so each gets a power of the chance.
    powers = stage.strictness / stage.strictness[moving].sum()
    bounds = np.full((len(means), stage.scores), np.inf)
    for score in np.flatnonzero(moving):
        variances, directions = spectra[score]
        own_means = means[:, blocks[score]]
        bounds[:, score] = _quantile(own_means, variances, directions, chance ** powers[score])
    thresholds = bounds[:, moving].sum(axis=1)
    return Criterion(thresholds, weights=thresholds[:, None] / bounds)


def _conditional_law(stage: Stage, past: Past) -> tuple[Floats, Floats]:
    """Each run's mean of a candidate's sum, and their covariance, in units that make M a square."""
    share = stage.design.share
    coin_variance = float(share * (1 - share))

    firsts = stage.rows[stage.pairs[:, 0]]
    seconds = stage.rows[stage.pairs[:, 1]]
    means = past.first_arm_sums + (firsts + seconds).sum(axis=0) / 2
    covariance = (firsts - seconds).T @ (firsts - seconds) / 4

    for group, chances in zip(stage.groups, past.chances.T, strict=True):
        size = len(group)
        centre = stage.rows[group].mean(axis=0)
        expected_counts = math.floor(share * size) + chances
        means = means + expected_counts[:, None] * centre

        fraction = float(share * size % 1)
        count_variance = fraction * (1 - fraction)
        product_of_counts = coin_variance * size**2 - count_variance  # E[t·(n − t)]
        centred = stage.rows[group] - centre
        covariance += centred.T @ centred * (product_of_counts / (size * max(1, size - 1)))
        covariance += np.outer(centre, centre) * count_variance

    unit = stage.total * coin_variance
    return means / math.sqrt(unit), covariance / unit


def _edgeworth_correction(stage: Stage, covariance: Floats) -> float:
    """κ: a sum of few terms is flatter than a normal one, and this much rarer near its mean."""
    variances, directions = np.linalg.eigh(covariance)
    moving = variances > _LEAST_VARIANCE
    whitening = directions[:, moving] / np.sqrt(variances[moving] * stage.total)

    terms = [stage.rows[group] - stage.rows[group].mean(axis=0) for group in stage.groups]
    terms.append(stage.rows[stage.pairs[:, 0]] - stage.rows[stage.pairs[:, 1]])
    squared_lengths = ((np.vstack(terms) @ whitening) ** 2).sum(axis=1)
    fourth_powers = (squared_lengths**2).sum()

    rank = int(moving.sum())
    budget = stage.allowance.budget
    quantile = chdtri(rank, 1 - 1 / budget)
    second_difference = chdtr(rank + np.array([0, 2, 4]), quantile) @ [1, -2, 1]

    share = stage.design.share
    kurtosis = 6 - 1 / float(share * (1 - share))
    correction = kurtosis * fourth_powers / 8 * budget * second_difference
    return float(np.clip(correction, -_LARGEST_CORRECTION, _LARGEST_CORRECTION))


def _common_bound(
    means: Floats, covariance: Floats, moving: NDArray[np.bool_], chance: float
) -> Criterion:
    """One bound for several correlated scores, each of a single column."""
    kept = covariance[np.ix_(moving, moving)]
    kept = kept + _RIDGE * np.diag(np.diag(kept))  # or a duplicate column would be certain
    bounds = tails.box_bound(np.ascontiguousarray(means[:, moving]), kept, chance)
    weights = np.tile(moving * 1.0, (len(means), 1))
    return Criterion(bounds**2, weights)


def _quantile(means: Floats, variances: Floats, directions: Floats, chance: float) -> Floats:
    """For each run, the value that one score stays under with this chance."""
    squares = np.einsum("rc,cd->rd", means, directions) ** 2
    moving = variances > _LEAST_VARIANCE
    constant: Floats = squares[:, ~moving].sum(axis=1)
    variances = variances[moving]
    squares = np.ascontiguousarray(squares[:, moving])
    if len(variances) > 1:
        return constant + tails.saddlepoint(variances, squares, float(ndtri(chance)))
    bounds = tails.box_bound(np.sqrt(squares), variances[:, None], chance)
    return constant + bounds**2
