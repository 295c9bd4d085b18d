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
    expected_distance: float = Field(description="The mean final M between the arms")
    power: float | None = Field(description="With the same subjects. Simulated, if it has a rank")
    subjects: int | None = Field(description="For the same power")
    formula_power: float | None = Field(None, description="With no correction by simulation")

    # A simulation fills these in.
    rank: int | None = Field(None, description="1, plus the options that clearly have more power")
    recommended: bool = False
    statistic: str | None = None
    power_error: float | None = None
    gain: float | None = Field(None, description="Its power less the plan's")
    gain_error: float | None = None
    guessed: float | None = Field(None, description="The share of arms that could be guessed")
    guessed_error: float | None = None


def options(assumed: Assumptions, n: int, power: float | None) -> list[Option]:
    """The formula's figures for each variant. With no power, only the balance."""
    return [_option(change, variant, n, power) for change, variant in variants(assumed, n).items()]


def variants(assumed: Assumptions, n: int) -> dict[str, Assumptions]:
    """The plan as it stands, and then with one thing changed."""
    if not assumed.sequential:
        return {}
    budget = assumed.in_one_cohort().budget or 1
    cohorts = len(cohort_sizes(assumed, n))

    # A list of budgets fits no other total or cohorts, so the variants start from a rule.
    schedule = assumed.schedule if isinstance(assumed.schedule, str) else "optimal"
    base = assumed.but(budget=budget, schedule=schedule)

    changed = {"As planned": assumed}
    if assumed.schedule != "optimal" and cohorts > 1:
        changed["Optimal schedule"] = base.but(schedule="optimal")
    for other_budget in (budget // 100, budget // 10, budget * 10, budget * 100):
        if 2 * cohorts <= other_budget <= limits.BUDGET:
            changed[f"Budget of {other_budget:,}"] = base.but(budget=other_budget)
    most_cohorts = min(n // 2, budget // 2, limits.PLANNED_COHORTS)
    for count in sorted({1, cohorts // 2, cohorts * 2, cohorts * 4}):
        if count != cohorts and 1 <= count <= most_cohorts:
            name = f"{count:,} cohorts" if count > 1 else "One cohort"
            changed[name] = base.but(cohorts=count, cohort_size=None)
    return changed


def _option(change: str, assumed: Assumptions, n: int, power: float | None) -> Option:
    balance = balancing(assumed, n)
    return Option(
        change=change,
        cohorts=list(balance.sizes),
        budgets=list(balance.budgets),
        expected_distance=assumed.arm_dimensions * balance.imbalance.variance,
        power=None if power is None else power_at(assumed, n),
        formula_power=None if power is None else power_at(assumed.but(efficiency=1), n),
        subjects=None if power is None else subjects_for(assumed, power),
    )
