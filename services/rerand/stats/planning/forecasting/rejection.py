"""How many of some simulated trials a randomization test rejects.

Each run is in turn the real trial, with the other runs as its reference set. A few hundred runs
would cost the test about a point of power. That loss falls in proportion to 1/(B + 1), so the
power with the design's own B is extrapolated from that with all the runs and with half of them.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import hypergeom

from rerand.stats.arrays import Floats, Ints
from rerand.stats.design import Alternative
from rerand.stats.inference.measure import tie_tolerance
from rerand.stats.planning.forecasting.bulk.many_arms.trials import ArmTables
from rerand.stats.planning.forecasting.hypotheses import Findings, Hypotheses
from rerand.stats.planning.sizing.arms import Adjustment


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


def findings_in(tables: ArmTables, hypotheses: Hypotheses, replicates: int) -> Findings:
    """What tests of many arms with this many replicates reject. Trial i is run i."""
    scenario = hypotheses.study.scenario
    runs = tables.alike.shape[1]
    alike_chances = _chances_by_rank(runs, scenario.alpha, replicates)
    # A two-sided test can only attain a level that gives each side a whole number of runs.
    level = _attained(scenario.tail, replicates) * scenario.alpha / scenario.tail
    chances = _chances_by_rank(runs, level, replicates)

    alike_ranks = _others_as_large(tables.alike, np.diagonal(tables.alike))
    turned = _on_one_scale(tables.contrasts, hypotheses.sides)
    ranks = _adjusted_ranks(turned, scenario.adjustment or "step-down")
    return Findings(alike_chances[alike_ranks], chances[ranks], ranks.astype(np.float64))


def _on_one_scale(contrasts: Floats, sides: Floats) -> Floats:
    """Each contrast over its spread in the runs, and turned so that large values are extreme.

    The real test compares the contrasts by their p-values, which a few hundred runs give too
    coarsely.
    """
    turned = np.empty(contrasts.shape)
    for index, (values, side) in enumerate(zip(contrasts, sides, strict=True)):
        is_finite = np.isfinite(values)
        spread = math.sqrt(np.square(values).sum(where=is_finite) / values.size) or 1.0
        if side:
            turned[index] = values * (side / spread)
        elif sides.any():  # It becomes the one-sided z that has the same p-value.
            turned[index] = -ndtri(2 * ndtr(-np.abs(values / spread)))
        else:
            turned[index] = np.abs(values) / spread
    return turned


def _adjusted_ranks(values: Floats, adjustment: Adjustment) -> Ints:
    """(contrasts, trials): how many other runs have as extreme a maximum, by Westfall and Young."""
    observed = np.diagonal(values, axis1=1, axis2=2)
    if adjustment == "none":
        return _others_as_large(values, observed)
    if adjustment == "single-step":
        return _others_as_large(values.max(axis=0), observed)

    # From each trial's weakest contrast up to its strongest.
    order = observed.argsort(axis=0)
    trials = np.arange(values.shape[1])
    largest_so_far = np.maximum.accumulate(values[order, trials], axis=0)
    in_turn = _others_as_large(largest_so_far, observed[order, trials])
    never_falling = np.maximum.accumulate(in_turn[::-1], axis=0)[::-1]
    return np.take_along_axis(never_falling, order.argsort(axis=0), axis=0)


def _others_as_large(values: Floats, observed: Floats) -> Ints:
    """The runs are the last axis of `values`, and the observed one is as large as itself."""
    bounds = observed - tie_tolerance(observed, 1.0)
    counts: Ints = np.count_nonzero(values >= bounds[..., None], axis=-1) - 1
    return counts


@lru_cache(maxsize=64)
def _chances_by_rank(runs: int, tail: float, replicates: int) -> Floats:
    """What a trial counts for, by how many of the other runs are at least as extreme."""
    real_size = replicates + 1
    attained_tail = _attained(tail, replicates)
    if real_size <= runs:
        return _chances_in_subset(runs, real_size, attained_tail)

    half = runs // 2
    with_all = _chances_in_subset(runs, runs, attained_tail)
    with_half = _chances_in_subset(runs, half, attained_tail)
    reach = (1 / runs - 1 / real_size) / (1 / half - 1 / runs)
    return with_all + reach * (with_all - with_half)


def _attained(tail: float, replicates: int) -> float:
    return math.floor(tail * (replicates + 1) + 1e-9) / (replicates + 1)


def _chances_in_subset(runs: int, size: int, tail: float) -> Floats:
    """The chance of rejection if the test has `size` of the runs, counting the real one.

    The last rank that rejects counts in part, so that the level is exactly `tail` at any size.
    """
    whole_ranks, part = divmod(tail * size + 1e-9, 1)
    as_extreme = np.arange(runs)
    among_subset = hypergeom(runs - 1, as_extreme, size - 1)
    return np.asarray(among_subset.cdf(whole_ranks - 1) + part * among_subset.pmf(whole_ranks))
