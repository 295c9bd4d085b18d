"""The figures that tell how far an analysis of more than two arms can be trusted."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from rerand.stats.allocation.coding import standardize
from rerand.stats.arrays import Floats
from rerand.stats.inference.diagnostics import trust_figures
from rerand.stats.inference.diversity import diversity_of_arms
from rerand.stats.inference.many_arms import AlikeResult
from rerand.stats.inference.many_arms.sample import ArmSample
from rerand.stats.inference.trial_data import TrialData

Json = dict[str, Any]


def trust(data: TrialData, sample: ArmSample, alike: AlikeResult) -> Json:
    """What an analysis records under `trust`. Its p-value is that of all arms being alike."""
    reference = sample.reference
    varied = diversity_of_arms(data.arms, reference)
    return trust_figures(
        varied,
        reference.summary(data.design, data.cohorts, data.periods),
        monte_carlo_error=alike.monte_carlo_error,
        smallest_p_value=(1 + varied.repeats) / (1 + len(reference)),
        nu=_variance_left(data, sample),
        r2=_variance_explained(data, sample),
    )


def standardized_differences(data: TrialData) -> list[Json]:
    """For each coded covariate, the arm that is farthest from its concurrent controls, and how far.

    Differences are in standard deviations over everyone.
    """
    design = data.design
    z_scores = standardize(data.coded) * math.sqrt(len(data.arms) - 1)
    control = len(design.arms) - 1
    by_arm = np.zeros((control, len(design.columns)))
    for arm in range(control):
        concurrent = slice(data.concurrent([arm]))
        in_arm = z_scores[concurrent][data.arms[concurrent] == arm]
        controls = z_scores[concurrent][data.arms[concurrent] == control]
        if len(in_arm) and len(controls):
            by_arm[arm] = in_arm.mean(axis=0) - controls.mean(axis=0)

    entries = []
    for name, differences in zip(design.columns, by_arm.T, strict=True):
        # Levels often tie, and rounding errors must not choose between them.
        farthest = int(np.abs(differences).round(9).argmax())
        entry = {
            "name": name,
            "arm": design.arm_name(farthest),
            "difference": differences[farthest],
        }
        if name in design.unbalanced_columns:
            entry["balanced"] = False
        entries.append(entry)
    return entries


def _variance_left(data: TrialData, sample: ArmSample) -> float:
    """ν: the runs' mean distance between the open arms, over its mean with no balancing."""
    subjects = len(data.arms)
    everyone = replace(
        sample,
        y=np.zeros(subjects),
        arms=data.arms,
        has_outcome=np.ones(subjects, bool),
        covariates=data.balanced_or_stratified,
    )
    rank = everyone.whitened.shape[1]
    if not rank:
        return 1.0

    open_arms = [arm for arm in range(sample.arm_count) if data.concurrent([arm]) == subjects]
    ones_and_covariates = np.column_stack([np.ones(subjects), everyone.whitened])
    distances = [_distances((runs @ ones_and_covariates)[:, open_arms]) for runs in everyone.runs()]
    in_reference = np.concatenate(distances)[1:]
    return float(in_reference.mean() / (rank * (len(open_arms) - 1)))


def _distances(totals: Floats) -> Floats:
    """Each run's M, from (runs, arms, 1 + rank): each arm's size, and its sum of whitened rows."""
    sizes = totals[:, :, :1]
    sums = totals[:, :, 1:]
    overall_means = sums.sum(axis=1, keepdims=True) / np.maximum(sizes.sum(axis=1)[:, None], 1)
    centred = sums - sizes * overall_means
    distances: Floats = (centred**2 / np.maximum(sizes, 1)).sum(axis=(1, 2))
    return distances


def _variance_explained(data: TrialData, sample: ArmSample) -> float:
    """R²: the share of the variance within the arms that the balanced covariates explain.

    The residual variance counts degrees of freedom, or many covariates would inflate it.
    """
    balanced = replace(sample, covariates=data.balanced_or_stratified[sample.has_outcome])
    outcomes = sample.scaled
    if sample.events is not None:
        outcomes = _martingale_residuals(sample, sample.events)

    columns = np.column_stack([outcomes, balanced.whitened])
    arm_means = np.column_stack([sample.arm_means(column) for column in columns.T])
    within_arms = columns - arm_means[sample.arms]
    values = within_arms[:, 0]
    covariates = within_arms[:, 1:]
    slopes, _, rank, _ = np.linalg.lstsq(covariates, values, rcond=1e-7)
    residuals = values - covariates @ slopes

    freedom = len(values) - int(np.count_nonzero(sample.arm_sizes))
    residual_freedom = freedom - int(rank)
    if residual_freedom < 2 or values @ values < 1e-12:
        return 0.0
    variance = float(values @ values) / freedom
    residual_variance = float(residuals @ residuals) / residual_freedom
    return max(0.0, 1 - residual_variance / variance)


def _martingale_residuals(sample: ArmSample, events: Floats) -> Floats:
    """Each subject's events, less those that their arm's Nelson–Aalen hazard expects."""
    residuals = events.copy()
    for arm in np.flatnonzero(sample.arm_sizes):
        in_arm = sample.arms == arm
        _, steps, leaving = np.unique(sample.y[in_arm], return_inverse=True, return_counts=True)
        at_risk = leaving[::-1].cumsum()[::-1]
        hazards = np.bincount(steps, events[in_arm]) / at_risk
        residuals[in_arm] -= hazards.cumsum()[steps]
    return residuals
