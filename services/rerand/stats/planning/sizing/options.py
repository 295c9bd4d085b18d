"""What a larger budget, or other cohorts, would buy."""

from pydantic import BaseModel, Field

from rerand import limits
from rerand.stats.planning.sizing.answer import subjects_for
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import power_at


class Option(BaseModel):
    change: str
    cohorts: list[int]
    budgets: list[int] = Field(description="After the guards for small cohorts and trials")
    expected_distance: float
    power: float | None = Field(description="With the same subjects")
    subjects: int | None = Field(description="For the same power")


def options(assumed: Assumptions, n: int, power: float | None) -> list[Option]:
    """The plan as it stands, and then with one thing changed. With no power, only the balance."""
    if not assumed.sequential:
        return []
    budget, count = assumed.in_one_cohort().budget or 1, len(cohort_sizes(assumed, n))
    split = assumed.schedule if isinstance(assumed.schedule, str) else "optimal"
    free, changes = assumed.but(budget=budget, schedule=split), {"As planned": assumed}
    if assumed.schedule != "optimal" and count > 1:
        changes["Optimal schedule"] = free.but(schedule="optimal")
    for other in (budget // 10, budget * 10, budget * 100):
        if 2 * count <= other <= limits.BUDGET:
            changes[f"Budget of {other:,}"] = free.but(budget=other)
    for cohorts in sorted({1, count // 2, count * 2, count * 4} - {0, count}):
        if cohorts <= min(n // 2, budget // 2, limits.PLANNED_COHORTS):
            name = f"{cohorts:,} cohorts" if cohorts > 1 else "One cohort"
            changes[name] = free.but(cohorts=cohorts, cohort_size=None)
    return [_option(change, changed, n, power) for change, changed in changes.items()]


def _option(change: str, assumed: Assumptions, n: int, power: float | None) -> Option:
    balance = balancing(assumed, n)
    return Option(
        change=change,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=assumed.covariates * balance.law.variance,
        power=None if power is None else power_at(assumed, n),
        subjects=None if power is None else subjects_for(assumed, power),
    )
