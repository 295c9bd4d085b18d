"""Westfall and Young's step-down p-values, for several outcomes tested on one reference set."""

from collections.abc import Sequence

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import pvalue_for, tie_tolerance
from rerand.stats.inference.result import RandomizationResult


def step_down(results: Sequence[RandomizationResult]) -> list[float]:
    """Adjust several outcomes' p-values, to bound the chance of any false rejection.

    Parameters
    ----------
    results : sequence of RandomizationResult
        One test for each outcome. They must come from the same reference set, with its runs in
        the same order.

    Returns
    -------
    list of float
        The adjusted p-values, in the order of `results`. None is below its unadjusted one.

    Raises
    ------
    ValueError
        If the results have different numbers of runs.

    Notes
    -----
    This is Westfall and Young's step-down method, by the least p-value. Number the outcomes so
    that p_1 ≤ p_2 ≤ …, and let p_j(b) be the p-value that outcome j would have had in run b,
    where run 0 is the real trial. Then::

        q_i = #{b : min over j ≥ i of p_j(b) ≤ p_i} / (1 + B)

    and the adjusted p-value of outcome i is the largest of q_1, …, q_i. The runs show how the
    outcomes move together, so correlated outcomes cost less than under Bonferroni's rule.

    References
    ----------
    .. [1] The manual's page on analysis, docs/analysis.md, under "Options".

    Examples
    --------
    >>> from itertools import combinations
    >>> import numpy as np
    >>> from rerand.stats import randomization_test, step_down
    >>> runs = [np.isin(range(8), first) for first in combinations(range(8), 4)]
    >>> pain = randomization_test([14, 11, 15, 12, 9, 10, 7, 8], runs[0], runs[1:])
    >>> sleep = randomization_test([6, 9, 5, 8, 7, 4, 9, 6], runs[0], runs[1:])
    >>> [round(p, 3) for p in (pain.pvalue, sleep.pvalue)]
    [0.029, 0.857]
    >>> [round(p, 3) for p in step_down([pain, sleep])]
    [0.057, 0.857]
    """
    run_counts = {len(result.null_distribution) for result in results}
    if len(run_counts) != 1:
        raise ValueError("The results must share one reference set")
    return step_down_from([run_pvalues(result) for result in results])


def run_pvalues(result: RandomizationResult) -> Floats:
    """The p-value that each run would have had, with the real trial's first."""
    values = np.append(result.statistic, result.null_distribution)
    count = len(values)
    ordered = np.sort(values)
    tolerance = tie_tolerance(values, result.measure.unit)
    greater = (count - np.searchsorted(ordered, values - tolerance)) / count
    less = np.searchsorted(ordered, values + tolerance, side="right") / count
    return pvalue_for(result.alternative, greater, less)


def step_down_from(pvalues: Sequence[Floats]) -> list[float]:
    """The adjusted p-values, from each outcome's `run_pvalues`."""
    table = np.array(pvalues)
    observed = table[:, 0]
    order = np.argsort(observed, kind="stable")
    ranked = table[order]

    # Row i has each run's least p-value among outcome i and the less significant ones.
    least = np.minimum.accumulate(ranked[::-1])[::-1]
    shares = (least <= ranked[:, :1]).mean(axis=1)
    never_falling = np.maximum.accumulate(shares)
    in_given_order = never_falling[order.argsort()]
    adjusted: list[float] = np.maximum(in_given_order, observed).tolist()
    return adjusted
