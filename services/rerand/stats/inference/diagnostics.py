"""The figures that tell how far an analysis can be trusted."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.arms import FIRST_ARM
from rerand.stats.inference.diversity import Diversity, diversity
from rerand.stats.inference.large_sample import Imbalance
from rerand.stats.inference.result import RandomizationResult
from rerand.stats.inference.sample import Sample
from rerand.stats.inference.trial_data import TrialData

Json = dict[str, Any]


def trust(data: TrialData, test: RandomizationResult, r2: float) -> Json:
    """What an analysis records under `trust`. docs/analysis.md explains each figure."""
    reference = test.sample.reference
    varied = diversity(data.assignment, reference)
    summary = reference.summary(data.design, data.cohorts)
    sides = 2 if test.alternative == "two-sided" else 1
    smallest_p_value = sides * (1 + varied.repeats) / (1 + len(reference))
    return trust_figures(
        varied,
        summary,
        monte_carlo_error=test.monte_carlo_error,
        smallest_p_value=min(1.0, smallest_p_value),
        nu=_variance_left(data, test.sample),
        r2=r2,
    )


def trust_figures(
    varied: Diversity,
    summary: Json,
    *,
    monte_carlo_error: float,
    smallest_p_value: float,
    nu: float,
    r2: float,
) -> Json:
    """For any number of arms. `summary` is the reference set's."""
    figures = {
        "monte_carlo_error": monte_carlo_error,
        "smallest_p_value": smallest_p_value,
        "distinct_allocations": varied.distinct,
        "mean_correlation": varied.correlation,
        "lowest_chance": summary["lowest_chance"],
        "highest_chance": summary["highest_chance"],
        "chance_spread": summary["chance_spread"],
        "fallback_rate": summary["fallback_rate"],
        "nu": nu,
        "r2": r2,
        "variance_saved": (1 - nu) * r2,
    }
    if "chances" in summary:
        figures["chances"] = summary["chances"]
    return figures


def standardized_differences(data: TrialData) -> list[Json]:
    """Each coded covariate's difference between the arms, in standard deviations over everyone."""
    z_scores = standardize(data.coded) * math.sqrt(len(data.arms) - 1)
    in_first = data.arms == FIRST_ARM
    differences = z_scores[in_first].mean(axis=0) - z_scores[~in_first].mean(axis=0)
    unbalanced = data.design.unbalanced_columns
    entries = []
    for name, difference in zip(data.design.columns, differences, strict=True):
        entry = {"name": name, "difference": difference}
        if name in unbalanced:
            entry["balanced"] = False
        entries.append(entry)
    return entries


def _variance_left(data: TrialData, sample: Sample) -> float:
    """ν, the share of the balanced covariates' variance that the runs leave, among everyone.

    It is measured between the arms. The runs' own distances will not do, since they are of slots.
    """
    subjects = len(data.arms)
    everyone = replace(
        sample,
        y=np.zeros(subjects),
        assignment=data.assignment,
        has_outcome=np.ones(subjects, bool),
        covariates=data.balanced_or_stratified,
    )
    vectors = Imbalance(everyone).vectors
    if not vectors.size:
        return 1.0
    return float((vectors**2).mean())
