"""The warning before a cohort in which a subject's chance of an arm would be near 0 or 1.

That can happen at the unequal ratios that have no equal slots. The warning names no subject and no
arm, since whoever enrolls would then know the allocation beforehand.
"""

import numpy as np
from scipy.special import bdtr

from rerand.stats.allocation.coding import CodedCohort
from rerand.stats.arrays import Arms
from rerand.stats.design import Design
from rerand.stats.planning.disclosure.outlook import EnrollmentProgress, budgets_for
from rerand.stats.planning.public_runs import public_runs

_NEAR_ZERO = 0.2
"""A chance is near 0 if it is under this share of the stated one."""
_FALSE_ALARMS = 0.001
"""The most that a cohort with the stated chances is warned of, for lack of runs."""
_EARLIER_BUDGET = 30
"""The earlier subjects are allocated as one cohort, with no more than this budget."""


def may_be_uneven(design: Design) -> bool:
    """Whether a cohort of this design needs `cohort_warning`."""
    return design.method.balances and not design.has_exact_chances


def cohort_warning(
    cohort: CodedCohort, earlier: CodedCohort | None, progress: EnrollmentProgress
) -> str | None:
    """Warn if someone in the next cohort would have a chance near 0 or 1.

    `earlier` has the subjects on record, or as many of them as the reader of the warning may see.
    A subject who comes alone has only two draws, and a warning would tell their likely arm.
    """
    design = cohort.design
    if not may_be_uneven(design) or len(cohort) < 2:
        return None
    sizes = [*progress.sizes(design), len(cohort)]
    *earlier_budgets, budget = budgets_for(design, sizes, progress.spent)
    if earlier:
        earlier_budget = min(_EARLIER_BUDGET, max(earlier_budgets, default=1))
        arms = public_runs([earlier, cohort], [earlier_budget, budget])
    else:
        arms = public_runs([cohort], [budget])
    if arms is None:
        return None

    count = count_near_certain(design, arms[:, -len(cohort) :])
    if not count:
        return None
    who = "1 subject" if count == 1 else f"{count:,} subjects"
    return (
        f"In this cohort, {who} would have a chance of some arm that is near 0 or 1, and not the "
        "chance that the ratio states. That happens to subjects with a rare level or an extreme "
        "value. The trial's test stays valid, but tell an investigator before you enroll them: the "
        "consent form may promise otherwise, and a lower budget makes the chances more even."
    )


def count_near_certain(design: Design, arms: Arms) -> int:
    """How many subjects all but never get some open arm, in these runs."""
    runs, subjects = arms.shape
    by_luck = _FALSE_ALARMS / (subjects * len(design.open_arms))
    is_near_certain = np.zeros(subjects, bool)
    for arm in design.open_arms:
        stated = float(design.chances[arm])
        times = np.equal(arms, arm).sum(axis=0)
        is_rare = times < _NEAR_ZERO * stated * runs
        is_near_certain |= is_rare & (bdtr(times, runs, stated) < by_luck)
    return int(is_near_certain.sum())
