"""Bounds on what a design can ask of the machines, since its limits multiply."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from rerand import limits
from rerand.stats.design.allowances import CAP_PER_BUDGET

if TYPE_CHECKING:
    from rerand.stats.design import Design

_LEAST_WIDTH = 16
"""The kernel sums this many covariates at once."""


def largest_cohort(design: Design) -> int:
    budget = design.balance.budget if design.method.has_budget(design) else 1
    per_subject = budget * design.analysis.replicates * max(_LEAST_WIDTH, design.width)
    recordable = 8 * (limits.RECORD_BYTES // (CAP_PER_BUDGET * budget) - 8)
    most = design.method.largest_cohort or limits.COHORT_SUBJECTS
    return min(most, limits.WORK // per_subject, recordable)


def most_subjects(design: Design) -> int:
    return min(limits.TRIAL_SUBJECTS, limits.REFERENCE_CELLS // design.analysis.replicates)


def problems(design: Design) -> Iterator[str]:
    if max(design.planned_cohorts) > largest_cohort(design):
        yield (
            "planned_cohorts: past the limit on a design's total work. With this method, budget, "
            f"covariates and replicates, a cohort is limited to {largest_cohort(design):,} "
            "subjects"
        )
    if sum(design.planned_cohorts) > most_subjects(design):
        yield f"planned_cohorts: this trial is limited to {most_subjects(design):,} subjects"
    if design.most_strata > limits.STRATA:
        yield f"balance.strata: their levels are limited to {limits.STRATA:,} combinations"
