"""What a cohort that is yet to be allocated would disclose.

The cohorts before it are simulated with synthetic covariates. So the answer rests only on what
every member of the trial can see, and its cost does not grow with the trial.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from rerand.stats.allocation.budgets import Budgets, planned_allowances
from rerand.stats.allocation.coding import CodedCohort, standardize
from rerand.stats.arrays import Floats
from rerand.stats.design import Design
from rerand.stats.planning.disclosure.measure import Disclosure, disclosure
from rerand.stats.planning.forecasting.population import synthetic

LARGEST_COHORT = 100
"""The largest that is simulated. No budget narrows a larger one down to a few allocations."""

_EARLIER_SUBJECTS = 40
_EARLIER_COHORTS = 12
"""Earlier cohorts are simulated until either number is reached."""
_DATA_SETS = 3


@dataclass(frozen=True)
class EnrollmentProgress:
    """How far a trial has come."""

    cohorts: int = 0
    enrolled: int = 0
    spent: tuple[int, ...] = ()
    """If the design was amended, the budgets of the cohorts so far."""

    def sizes(self, design: Design) -> list[int]:
        """The cohorts so far: as planned if that fits the totals, and else equal.

        The real sizes are not used, since a site may not know them.
        """
        planned = design.planned_cohorts[: self.cohorts]
        if len(planned) == self.cohorts and sum(planned) == self.enrolled:
            return list(planned)
        size, remainder = divmod(self.enrolled, self.cohorts)
        return [size + 1] * remainder + [size] * (self.cohorts - remainder)


def budgets_for(design: Design, sizes: Sequence[int], spent: Sequence[int]) -> list[int]:
    """A budget for each of these cohorts, if those after them come as planned."""
    planned = design.planned_cohorts
    expected = (*sizes, *planned[len(sizes) :])[: len(planned)]
    settled = min(len(spent), len(planned) - 1)
    past = Budgets(
        sizes=list(sizes[:settled]),
        ways=[design.possible_allocations(size) for size in sizes[:settled]],
        used=list(spent[:settled]),
    )
    replanned = design.model_copy(update={"planned_cohorts": expected})
    coming = planned_allowances(replanned, past)
    budgets = [*past.used, *(allowance.budget for allowance in coming)]
    beyond_the_plan = [budgets[-1]] * (len(sizes) - len(planned))
    return [*budgets, *beyond_the_plan][: len(sizes)]


def of_planned(design: Design, sizes: Sequence[int], budgets: Sequence[int]) -> Disclosure | None:
    """The disclosure in the last of these cohorts, averaged over sets of synthetic subjects."""
    recent_sizes, recent_budgets = _recent(sizes, budgets)
    return _of_synthetic(design, recent_sizes, recent_budgets)


def of_submitted(cohort: CodedCohort, progress: EnrollmentProgress) -> Disclosure | None:
    """The disclosure in the trial's next cohort, with its own covariates."""
    design = cohort.design
    sizes = [*progress.sizes(design), len(cohort)]
    budgets = budgets_for(design, sizes, progress.spent)
    if len(cohort) == 1:  # One subject's values give no scale to match the synthetic ones to.
        return of_planned(design, sizes, budgets)
    recent_sizes, recent_budgets = _recent(sizes, budgets)
    earlier = _synthetic_cohorts(design, recent_sizes[:-1], data_set=0)
    rescaled = CodedCohort(design, _on_synthetic_scale(cohort))
    return disclosure([*earlier, rescaled], recent_budgets)


def _recent(
    sizes: Sequence[int], budgets: Sequence[int]
) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """The last cohort and a few before it. What came earlier hardly bears on it."""
    last = len(sizes) - 1
    first = last
    earliest = max(0, last - _EARLIER_COHORTS)
    while first > earliest and sum(sizes[first:last]) < _EARLIER_SUBJECTS:
        first -= 1
    bounded_sizes = tuple(min(size, LARGEST_COHORT) for size in sizes[first:])
    return bounded_sizes, tuple(budgets[first:])


@lru_cache(maxsize=1024)
def _of_synthetic(
    design: Design, sizes: tuple[int, ...], budgets: tuple[int, ...]
) -> Disclosure | None:
    by_data_set = []
    for data_set in range(_DATA_SETS):
        measured = disclosure(_synthetic_cohorts(design, sizes, data_set), budgets)
        if measured is None:
            return None
        by_data_set.append(measured)
    return Disclosure(
        guessed=sum(each.guessed for each in by_data_set) / _DATA_SETS,
        at_worst=sum(each.at_worst for each in by_data_set) / _DATA_SETS,
        paired=sum(each.paired for each in by_data_set) / _DATA_SETS,
    )


def _synthetic_cohorts(design: Design, sizes: Sequence[int], data_set: int) -> list[CodedCohort]:
    random = np.random.default_rng(data_set)
    return [CodedCohort(design, synthetic(design, size, random)) for size in sizes]


def _on_synthetic_scale(cohort: CodedCohort) -> Floats:
    """With each continuous covariate at mean 0 and variance 1. Units affect no distance."""
    continuous = []
    for covariate in cohort.design.covariates:
        continuous += [not covariate.levels] * covariate.width
    scaled = standardize(cohort.coded) * np.sqrt(len(cohort))
    return np.where(continuous, scaled, cohort.coded)
