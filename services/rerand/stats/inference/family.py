"""Westfall and Young's step-down p-values, for several tests on one reference set."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.design import Alternative
from rerand.stats.inference.inversion import each_tail
from rerand.stats.inference.measure import pvalue_for, tie_tolerance
from rerand.stats.inference.result import RandomizationResult


class HasUnit(Protocol):
    @property
    def unit(self) -> float: ...


class Tested(Protocol):
    """The result of a test, of two arms or of more."""

    @property
    def statistic(self) -> float: ...
    @property
    def pvalue(self) -> float: ...
    @property
    def null_distribution(self) -> Floats: ...
    @property
    def alternative(self) -> Alternative: ...
    @property
    def measure(self) -> HasUnit: ...


def step_down(results: Sequence[Tested]) -> list[float]:
    """Adjust several p-values, to bound the chance of any false rejection.

    Parameters
    ----------
    results : sequence of results of `randomization_test` or `compare_arms`
        One test for each outcome or contrast. They must come from the same reference set, with
        its runs in the same order. They need not have the same subjects with an outcome.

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

    A run's least p-value is its maximum statistic, once the statistics are put on one scale. For
    results of `compare_arms`, runs with the same least p-value are ordered by that statistic over
    its spread, so that many contrasts do not need many more runs.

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
    _check_runs(results)
    if all(isinstance(result, RandomizationResult) for result in results):
        return step_down_from([run_pvalues(result) for result in results])
    adjusted = step_down_from([_untied_pvalues(result) for result in results])
    return [max(pvalue, result.pvalue) for pvalue, result in zip(adjusted, results, strict=True)]


def simultaneous_level(results: Sequence[Tested], level: float) -> float:
    """The level to give each result's interval, so that all hold at once with the chance `level`.

    It is the single-step maximum: at most 1 − `level` of the runs would reject any of the tests.
    """
    _check_runs(results)
    alpha = each_tail(level, "greater")
    least = np.sort(np.min([run_pvalues(result) for result in results], axis=0))
    runs_allowed = int(alpha * len(least) * (1 + 1e-12))
    just_below_the_rest = least[runs_allowed] - 0.5 / len(least)
    return 1 - min(alpha, float(just_below_the_rest))


def _check_runs(results: Sequence[Tested]) -> None:
    run_counts = {len(result.null_distribution) for result in results}
    if len(run_counts) != 1:
        raise ValueError("The results must share one reference set")


def _untied_pvalues(result: Tested) -> Floats:
    """`run_pvalues`, each lowered by under half a run: the more, the more extreme the run."""
    values = np.append(result.statistic, result.null_distribution)
    finite = values[np.isfinite(values)]
    spread = float(np.sqrt(np.mean(finite**2))) if finite.any() else 1.0
    extremeness = {"greater": values, "less": -values, "two-sided": np.abs(values)}
    standardized = np.round(extremeness[result.alternative] / spread, 6)
    from_0_to_1 = 0.5 + np.arctan(standardized) / np.pi
    untied: Floats = run_pvalues(result) - from_0_to_1 / (2 * len(values))
    return untied


def run_pvalues(result: Tested) -> Floats:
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
