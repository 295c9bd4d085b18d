"""What a larger budget, or other cohorts, would buy."""

from pydantic import BaseModel, Field

from rerand import limits
from rerand.stats.planning.sizing.assumptions import Assumptions
from rerand.stats.planning.sizing.sequential import balancing, cohort_sizes
from rerand.stats.planning.sizing.solving import power_at, subjects_for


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
    budget = assumed.in_one_cohort().budget or 1
    cohorts = len(cohort_sizes(assumed, n))

    # A list of budgets fits no other total or cohorts, so the variants start from a rule.
    schedule = assumed.schedule if isinstance(assumed.schedule, str) else "optimal"
    base = assumed.but(budget=budget, schedule=schedule)

    variants = {"As planned": assumed}
    if assumed.schedule != "optimal" and cohorts > 1:
        variants["Optimal schedule"] = base.but(schedule="optimal")
    for other_budget in (budget // 10, budget * 10, budget * 100):
        if 2 * cohorts <= other_budget <= limits.BUDGET:
            variants[f"Budget of {other_budget:,}"] = base.but(budget=other_budget)
    most_cohorts = min(n // 2, budget // 2, limits.PLANNED_COHORTS)
    for count in sorted({1, cohorts // 2, cohorts * 2, cohorts * 4}):
        if count != cohorts and 1 <= count <= most_cohorts:
            name = f"{count:,} cohorts" if count > 1 else "One cohort"
            variants[name] = base.but(cohorts=count, cohort_size=None)
    return [_option(change, variant, n, power) for change, variant in variants.items()]


def _option(change: str, assumed: Assumptions, n: int, power: float | None) -> Option:
    balance = balancing(assumed, n)
    return Option(
        change=change,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=assumed.covariates * balance.imbalance.variance,
        power=None if power is None else power_at(assumed, n),
        subjects=None if power is None else subjects_for(assumed, power),
    )
