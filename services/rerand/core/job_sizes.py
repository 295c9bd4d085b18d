"""Estimating how long a job may take. A job never waits for another trial's longer one.

Anyone can see who waits for whom. So the estimates use only the design and the numbers of
subjects, which every member knows, and never a value, an arm or a draw.
"""

from collections.abc import Sequence

from rerand.db.tables.jobs import Size
from rerand.stats.allocation import budgets
from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.design.allowances import Allowance, capped
from rerand.stats.planning.forecasting import cost

SHORT_SECONDS = 1
MEDIUM_SECONDS = 20

_RECORDED_DRAW_COST = 32
"""A draw that is recorded and stored costs about this many that are only tried."""
_INTERVAL_COST = 5
"""A test with its interval costs about this many tests."""


def of_seconds(seconds: float) -> Size:
    if seconds <= SHORT_SECONDS:
        return Size.SHORT
    if seconds <= MEDIUM_SECONDS:
        return Size.MEDIUM
    return Size.LONG


def of_cut(design: Design, subjects: int) -> Size:
    return of_seconds(_handling_seconds(design, subjects))


def of_allocation(design: Design, number: int, subjects: int) -> Size:
    """The size of allocating cohort `number`, if it were to reach its cap of draws."""
    cap = _allowance(design, number, subjects).cap
    with_draws = cost.one_run(design, [subjects], [cap])
    without_draws = cost.one_run(design, [subjects], [0])
    drawing = _RECORDED_DRAW_COST * (with_draws - without_draws)
    return of_seconds(_preparing_seconds(design, [subjects]) + drawing)


def of_replay(design: Design, cohorts: Sequence[int], runs: int) -> Size:
    """`cohorts` holds the number of subjects in each cohort."""
    planned = [allowance.budget for allowance in budgets.planned_allowances(design)]
    drawing = runs * cost.one_run(design, cohorts, planned)
    return of_seconds(_preparing_seconds(design, cohorts) + drawing)


def of_seal(design: Design, subjects: int) -> Size:
    """The size of summarizing a finished reference set."""
    return of_seconds(2e-9 * subjects * design.analysis.replicates)


def of_analysis(design: Design, subjects: int, spec: AnalysisSpec, *, family: bool) -> Size:
    tests = _INTERVAL_COST
    if family:
        tests += len(design.outcomes)
    if len(design.arms) > 2:
        tests *= len(design.arms) + len(design.contrasts(spec.contrasts))
    one_test = cost.one_test(design, spec.statistic, subjects, design.analysis.replicates)
    return of_seconds(_handling_seconds(design, subjects) + tests * one_test)


def _preparing_seconds(design: Design, cohorts: Sequence[int]) -> float:
    """Seconds before the first draw. Each cohort goes through every stratum's matrix again."""
    one_stratum = 1e-9 * design.width**3 + 1e-7 * design.width**2
    strata = len(cohorts) * design.most_strata * one_stratum
    return _handling_seconds(design, sum(cohorts)) + cost.setting_up(design, cohorts) + strata


def _handling_seconds(design: Design, subjects: int) -> float:
    """Seconds to read, code and store the subjects."""
    return subjects * (1e-4 + 2e-6 * design.width)


def _allowance(design: Design, number: int, subjects: int) -> Allowance:
    """The cohort's allowance if earlier ones used no budget, which an amendment can make true."""
    schedule = design.balance.schedule
    if not design.has_budget:
        share = 1
    elif isinstance(schedule, str):
        remaining = [subjects, *design.planned_cohorts[number:]]
        share = budgets.requested_shares(design, remaining)[0]
    else:
        # Cohorts beyond the end of a listed schedule get its last share.
        position = min(number, len(schedule)) - 1
        share = schedule[position]
    ways = design.possible_allocations(subjects)
    earlier = sum(design.planned_cohorts[: number - 1])
    return budgets.method_allowance(design, capped(share, ways), subjects, ways, earlier)
