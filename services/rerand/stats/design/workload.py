"""Bounds on what a design can ask of the machines, since its limits multiply."""

from collections.abc import Iterator

from rerand import limits
from rerand.stats.bit_planes import plane_count
from rerand.stats.design.allowances import CAP_PER_BUDGET
from rerand.stats.design.keys import DesignKeys

_LEAST_WIDTH = 16
"""The kernel sums this many covariates at once."""


def largest_cohort(design: DesignKeys) -> int:
    """The most subjects in one cohort, given the work of replaying it and the size of its draws."""
    budget = design.balance.budget if design.has_budget else 1

    # A candidate needs a sum of the covariates for each slot but the last.
    sums = (len(design.slots) - 1) * max(_LEAST_WIDTH, design.width)
    work_per_subject = budget * design.analysis.replicates * sums
    replayable = limits.WORK // work_per_subject

    # A recorded draw has 8 bytes for its distance, and a bit for each subject in each plane.
    bytes_per_draw = limits.RECORD_BYTES // (CAP_PER_BUDGET * budget)
    bytes_per_plane = (bytes_per_draw - 8) // plane_count(len(design.slots))
    recordable = 8 * bytes_per_plane

    method_limit = design.method.largest_cohort or limits.COHORT_SUBJECTS
    return min(method_limit, replayable, recordable)


def most_subjects(design: DesignKeys) -> int:
    """The most subjects in the trial, given the size of its reference set."""
    bits_per_subject = design.analysis.replicates * plane_count(len(design.arms))
    return min(limits.TRIAL_SUBJECTS, limits.REFERENCE_CELLS // bits_per_subject)


def counts_read(design: DesignKeys) -> int:
    """How many counts a method that takes subjects in turn reads for each, in each run."""
    factors = len(design.balanced) if design.method.minimizes else 1
    return factors * len(design.slots)


def counts_kept(design: DesignKeys, subjects: int) -> int:
    """The most counts that such a method keeps for one run of this many subjects."""
    levels = 1
    if design.method.minimizes:
        # Beyond its cuts or its coded columns, each has a first level and one for missing.
        levels = sum(len(each.cuts or ()) + each.width + 2 for each in design.balanced)
    if_all_occur = design.most_strata * levels * len(design.slots)
    return min(if_all_occur, subjects * counts_read(design))


def problems(design: DesignKeys) -> Iterator[str]:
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
