"""The designs that trials commonly use. Each gives a row for each run: 1 is the first arm."""

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

COIN = 0.8


def complete(x: NDArray, runs: int, random: Generator) -> NDArray:
    half = np.arange(len(x)) % 2
    return random.permuted(np.tile(half, (runs, 1)), axis=1).astype(float)


def blocks(x: NDArray, runs: int, random: Generator) -> NDArray:
    """Blocks of 4, within median splits of the first two covariates, which are the best."""
    above_median = x[:, :2] > np.median(x[:, :2], axis=0)
    strata = above_median @ [1, 2]
    assignments = np.empty((runs, len(x)))
    for stratum in range(4):
        members = np.flatnonzero(strata == stratum)
        unshuffled = np.tile([0, 0, 1, 1], (runs, len(members) // 4 + 1, 1))
        in_order = random.permuted(unshuffled, axis=2).reshape(runs, -1)
        assignments[:, members] = in_order[:, : len(members)]
    return assignments


def minimization(x: NDArray, runs: int, random: Generator) -> NDArray:
    """Pocock and Simon's, on the tertiles of every covariate.

    Its imbalance is the variance of the counts, which balances better than their range.
    """
    subjects, width = x.shape
    levels = (x[:, None] > np.quantile(x, [1 / 3, 2 / 3], axis=0)).sum(axis=1)
    is_indicator = np.isin(x, (0, 1)).all(axis=0)
    levels[:, is_indicator] = x[:, is_indicator]

    covariates = np.arange(width)
    leads = np.zeros((runs, width, 3))
    assignments = np.empty((runs, subjects))
    for subject in range(subjects):
        own_leads = leads[:, covariates, levels[subject]]
        cost_of_first = ((own_leads + 1) ** 2 - (own_leads - 1) ** 2).sum(axis=1)
        chance_of_first = 0.5 - (COIN - 0.5) * np.sign(cost_of_first)
        in_first = random.random(runs) < chance_of_first
        assignments[:, subject] = in_first
        leads[:, covariates, levels[subject]] += 2 * in_first[:, None] - 1
    return assignments


RIVALS = {"Complete": complete, "Blocks": blocks, "Minimization": minimization}
