"""How many of some simulated trials a randomization test rejects.

Each run is in turn the real trial, with the other runs as its reference set. A few hundred runs
would cost the test about a point of power. That loss falls in proportion to 1/(B + 1), so the
power with the design's own B is extrapolated from that with all the runs and with half of them.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.stats import hypergeom

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.measure import tie_tolerance


def rejection_rate(values: Floats, alternative: Alternative, tail: float, replicates: int) -> float:
    """The share that a test with this many replicates rejects, at this level on each side.

    `values` has the statistic of each trial (row) in each run (column). Trial i is run i.
    """
    observed = np.diagonal(values)[:, None]
    tolerance = tie_tolerance(observed, 1.0)
    chances = _chances_by_rank(values.shape[1], tail, replicates)
    rate = 0.0
    if alternative != "less":
        others_as_large = np.count_nonzero(values >= observed - tolerance, axis=1) - 1
        rate += chances[others_as_large].mean()
    if alternative != "greater":
        others_as_small = np.count_nonzero(values <= observed + tolerance, axis=1) - 1
        rate += chances[others_as_small].mean()
    return float(rate)


@lru_cache(maxsize=64)
def _chances_by_rank(runs: int, tail: float, replicates: int) -> Floats:
    """What a trial counts for, by how many of the other runs are at least as extreme."""
    real_size = replicates + 1
    attained_tail = math.floor(tail * real_size + 1e-9) / real_size
    if real_size <= runs:
        return _chances_in_subset(runs, real_size, attained_tail)

    half = runs // 2
    with_all = _chances_in_subset(runs, runs, attained_tail)
    with_half = _chances_in_subset(runs, half, attained_tail)
    reach = (1 / runs - 1 / real_size) / (1 / half - 1 / runs)
    return with_all + reach * (with_all - with_half)


def _chances_in_subset(runs: int, size: int, tail: float) -> Floats:
    """The chance of rejection if the test has `size` of the runs, counting the real one.

    The last rank that rejects counts in part, so that the level is exactly `tail` at any size.
    """
    whole_ranks, part = divmod(tail * size + 1e-9, 1)
    as_extreme = np.arange(runs)
    among_subset = hypergeom(runs - 1, as_extreme, size - 1)
    return np.asarray(among_subset.cdf(whole_ranks - 1) + part * among_subset.pmf(whole_ranks))
