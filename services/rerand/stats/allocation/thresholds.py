"""Thresholds that about one candidate in s_k meets, given the past. docs/method.md derives them.

A candidate's sum of rows is close to normal, with a mean and a covariance that its sampler fixes.
So each score is a quadratic form in a normal vector, and the threshold is that form's quantile.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtr, chdtri, chndtrix, ndtri

from rerand.stats.allocation import tails
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Floats

_STILL = 1e-9
"""No candidate moves the sum in a direction whose variance is no more than this."""
_RIDGE = 1e-6


@dataclass(frozen=True)
class Criterion:
    """A row for each run. A candidate's distance is the largest of its weighted scores."""

    thresholds: Floats
    weights: Floats

    @classmethod
    def fixed(cls, stage: Stage, past: Past, threshold: ArrayLike) -> "Criterion":
        runs = len(past.treated)
        return cls(np.full(runs, threshold, float), np.ones((runs, len(stage.edges) - 1)))


def lemma_1(rank: int, size: int, enrolled: int, previous: ArrayLike, budget: int) -> Floats:
    """a_k of Zhou et al., for a cohort that joins `enrolled` earlier subjects."""
    # Runs often share M_{k-1}, and the quantile costs more than a hundred draws.
    distinct, place = np.unique(previous, return_inverse=True)
    quantiles = chndtrix(1 / budget, rank, np.maximum(0, enrolled / size * distinct))
    thresholds: Floats = size / (enrolled + size) * quantiles[place]
    return thresholds


def criterion(stage: Stage, past: Past) -> Criterion:
    design, budget = stage.design, stage.allowance.budget
    if budget == 1 or stage.saturated:
        return Criterion.fixed(stage, past, np.inf)
    if design.score.is_mahalanobis(design) and not design.balance.strata and not stage.pairs.size:
        rank = stage.rows.shape[1]
        found = lemma_1(rank, stage.size, stage.enrolled, past.previous, budget)
        return Criterion.fixed(stage, past, found)

    means, covariance = conditional_law(stage, past)
    blocks = [slice(*pair) for pair in zip(stage.edges[:-1], stage.edges[1:], strict=True)]
    spectra = [np.linalg.eigh(covariance[block, block]) for block in blocks]
    moving = np.array([variances[-1] > _STILL for variances, _ in spectra])
    if not moving.any():
        return Criterion.fixed(stage, past, np.inf)

    chance = (1 + _flatness(stage, covariance)) / budget
    bounds = np.full((len(means), len(blocks)), np.inf)
    if len(blocks) > 1 and design.score.common_bound:
        kept = covariance[np.ix_(moving, moving)]
        kept = kept + _RIDGE * np.diag(np.diag(kept))  # or a duplicate column would be certain
        shared = tails.box_bound(np.ascontiguousarray(means[:, moving]), kept, chance) ** 2
        return Criterion(shared, np.tile(moving * 1.0, (len(means), 1)))
    shares = stage.strictness / stage.strictness[moving].sum()
    for j in np.flatnonzero(moving):
        bounds[:, j] = _quantile(means[:, blocks[j]], *spectra[j], chance ** shares[j])
    total = bounds[:, moving].sum(axis=1)
    return Criterion(total, total[:, None] / bounds)


def conditional_law(stage: Stage, past: Past) -> tuple[Floats, Floats]:
    """Each run's mean of a candidate's sum, and their covariance, in units that make M a square."""
    share, rows = stage.design.share, stage.rows
    first, second = rows[stage.pairs[:, 0]], rows[stage.pairs[:, 1]]
    means = past.sums + (first + second).sum(axis=0) / 2
    covariance = (first - second).T @ (first - second) / 4
    for group, chances in zip(stage.groups, past.chances.T, strict=True):
        size, centre = len(group), rows[group].mean(axis=0)
        smaller, fraction = math.floor(share * size), float(share * size % 1)
        means = means + (smaller + chances)[:, None] * centre
        pairs = float(share * (1 - share)) * size**2 - fraction * (1 - fraction)  # E[t·(n − t)]
        centred = rows[group] - centre
        covariance += centred.T @ centred * (pairs / (size * max(1, size - 1)))
        covariance += np.outer(centre, centre) * (fraction * (1 - fraction))
    unit = stage.total * float(share * (1 - share))
    return means / math.sqrt(unit), covariance / unit


def _flatness(stage: Stage, covariance: Floats) -> float:
    """A sum of few terms is flatter than normal: by Edgeworth, this much rarer near its mean."""
    variances, directions = np.linalg.eigh(covariance)
    moving, product = variances > _STILL, float(stage.design.share * (1 - stage.design.share))
    whitening = directions[:, moving] / np.sqrt(variances[moving] * stage.total)
    terms = [stage.rows[group] - stage.rows[group].mean(axis=0) for group in stage.groups]
    terms.append(stage.rows[stage.pairs[:, 0]] - stage.rows[stage.pairs[:, 1]])
    fourth = (((np.vstack(terms) @ whitening) ** 2).sum(axis=1) ** 2).sum()
    rank, budget = int(moving.sum()), stage.allowance.budget
    inside = chdtr(rank + np.array([0, 2, 4]), chdtri(rank, 1 - 1 / budget))
    return float(
        np.clip((6 - 1 / product) * fourth / 8 * budget * (inside @ [1, -2, 1]), -0.3, 0.3)
    )


def _quantile(means: Floats, variances: Floats, directions: Floats, chance: float) -> Floats:
    squares = np.einsum("rc,cd->rd", means, directions) ** 2
    moving = variances > _STILL
    fixed: Floats = squares[:, ~moving].sum(axis=1)
    variances, squares = variances[moving], np.ascontiguousarray(squares[:, moving])
    if len(variances) > 1:
        return fixed + tails.saddlepoint(variances, squares, float(ndtri(chance)))
    edges = tails.box_bound(np.sqrt(squares), variances[:, None], chance)
    return fixed + edges**2
