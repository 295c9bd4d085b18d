"""The normal distribution that a candidate's sums of rows are close to (docs/algorithm.md §5)."""

import math
from dataclasses import dataclass

import numpy as np

from rerand.stats.allocation.counts import count_chances
from rerand.stats.allocation.stage import Past, Stage
from rerand.stats.arrays import Floats


@dataclass(frozen=True, repr=False)
class SumDistribution:
    """In units that make M a sum of squares, but for each run's scale."""

    means: Floats
    """(runs, sums, columns)"""
    covariance: Floats
    """(columns, columns)"""
    copies: int
    """The sums vary like this many independent vectors, each with that covariance."""
    scales: Floats
    """For each run, all the subjects over those in its open slots."""
    flatness: float
    """Minus the excess kurtosis of one subject's allocation, summed over the copies."""


def sum_distribution(stage: Stage, past: Past) -> SumDistribution:
    if stage.has_two_slots:
        return _of_two_slots(stage, past)
    return _of_many_slots(stage, past)


def _of_two_slots(stage: Stage, past: Past) -> SumDistribution:
    """The first slot's sum tells the second's, so it is the only one."""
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
    return SumDistribution(
        means=means[:, None] / math.sqrt(unit),
        covariance=covariance / unit,
        copies=1,
        scales=np.ones(len(means)),
        flatness=6 - 1 / coin_variance,
    )


def _of_many_slots(stage: Stage, past: Past) -> SumDistribution:
    """One sum for each open slot. Nothing here tells equal slots apart, so chances stay exact."""
    design = stage.design
    open_slots = list(design.open_slots)
    exact_shares = [design.slot_shares[slot] for slot in open_slots]
    shares = np.array(exact_shares, float)
    copies = design.slot_freedom

    all_sums, all_sizes = stage.every_slot(past)
    sums = all_sums[:, open_slots]
    sizes = all_sizes[:, open_slots].astype(float)
    covariance = np.zeros((stage.rank, stage.rank))
    for number, group in enumerate(stage.groups):
        size = len(group)
        centre = stage.rows[group].mean(axis=0)
        counts = stage.counts[number][:, open_slots].astype(float)
        expected_counts = np.einsum("rs,sh->rh", count_chances(stage, past, number), counts)
        sums = sums + expected_counts[:, :, None] * centre
        sizes += expected_counts

        fractions = np.array([share * size % 1 for share in exact_shares], float)
        count_variance = (fractions * (1 - fractions) / shares).sum() / copies
        centred = stage.rows[group] - centre
        covariance += centred.T @ centred * ((size**2 - count_variance) / (size * max(1, size - 1)))
        covariance += np.outer(centre, centre) * count_variance

    in_open_slots = sizes.sum(axis=1)
    mean_row = sums.sum(axis=1) / in_open_slots[:, None]
    excess = sums - sizes[:, :, None] * mean_row[:, None]
    fourth_moment = (shares * (1 / shares - 1) ** 2).sum()
    return SumDistribution(
        means=excess / np.sqrt(stage.total * shares)[:, None],
        covariance=covariance / stage.total,
        copies=copies,
        scales=stage.total / in_open_slots,
        flatness=float(copies * (copies + 2) - fourth_moment),
    )
