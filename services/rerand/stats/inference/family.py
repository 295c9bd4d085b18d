"""Westfall and Young's step-down p-values, for several outcomes tested on one reference set."""

from collections.abc import Sequence

import numpy as np

from rerand.stats.arrays import Floats
from rerand.stats.inference.measure import ties
from rerand.stats.inference.randomization import RandomizationResult


def step_down(results: Sequence[RandomizationResult]) -> list[float]:
    """p-values that hold the chance of any false rejection, using how the outcomes move together.

    The results must come from the same reference set, with its runs in the same order.
    """
    if len({len(result.null_distribution) for result in results}) != 1:
        raise ValueError("The results must share one reference set")
    return step_down_from([run_pvalues(result) for result in results])


def run_pvalues(result: RandomizationResult) -> Floats:
    """The p-value that each run would have had, with the real trial's first."""
    values = np.append(result.statistic, result.null_distribution)
    ordered, tolerance = np.sort(values), ties(values, result.measure.unit)
    greater = (len(values) - np.searchsorted(ordered, values - tolerance)) / len(values)
    less = np.searchsorted(ordered, values + tolerance, side="right") / len(values)
    both = np.minimum(1, 2 * np.minimum(greater, less))
    found: Floats = {"greater": greater, "less": less}.get(result.alternative, both)
    return found


def step_down_from(pvalues: Sequence[Floats]) -> list[float]:
    table = np.array(pvalues)
    order = np.argsort(table[:, 0], kind="stable")
    least = np.minimum.accumulate(table[order[::-1]])[::-1]
    adjusted = np.maximum.accumulate((least <= table[order, :1]).mean(axis=1))
    found: list[float] = np.maximum(adjusted[order.argsort()], table[:, 0]).tolist()
    return found
