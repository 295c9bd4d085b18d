"""A formula's assumptions, taken from a design wherever the caller does not give them."""

from typing import Any, get_args

from rerand.stats.design import AnalysisSpec, Design
from rerand.stats.planning.promises import follows_lemma_1
from rerand.stats.planning.sizing.assumptions import Assumptions, Test
from rerand.stats.planning.sizing.expectation import (
    PARAMETER_OF_TYPE,
    alpha_of,
    check_features,
    refusal,
)

_METHODS_WITH_FORMULA = ("complete", "rerandomization", "best-of", "matched-pairs")
_STATISTICS_WITH_FORMULA = (*get_args(Test), "log-rank")


def assume(design: Design | None = None, **given: Any) -> Assumptions:
    """Checked assumptions. What is given overrides the design, and None counts as not given."""
    given = {key: value for key, value in given.items() if value is not None}
    if design is None:
        if "outcome" in given:
            raise refusal("outcome", "Names an outcome of a design, and there is no design")
        return Assumptions.checked(given)
    return Assumptions.checked(_balance_of(design, given) | _test_of(design, given) | given)


def has_formula(design: Design) -> bool:
    """Whether Lemma 1 gives the design's balance, or it has none beyond its strata or pairs."""
    if design.balance.method not in _METHODS_WITH_FORMULA:
        return False
    if not design.has_budget:
        return True
    return follows_lemma_1(design) and not design.method.matched


def _balance_of(design: Design, given: dict[str, Any]) -> dict[str, Any]:
    """The assumptions about how the trial is allocated."""
    if not has_formula(design):
        raise refusal("design", "No formula covers this way of balancing. Simulate it instead")
    check_features(design, given)
    if design.method.matched and "pair_correlation" not in given:
        cause = "Matched pairs need it. A simulation of the design reports it"
        raise refusal("pair_correlation", cause)

    assumed: dict[str, Any] = {"share": float(design.share), "covariates": design.width}
    if "acceptance" in given:  # The caller asks about one-time rerandomization instead.
        return assumed
    assumed["cohorts"] = design.planned_cohorts
    if not (design.has_budget and design.width):
        return assumed

    balance = design.balance
    assumed |= balance.model_dump(include={"method", "budget", "min_allocations"})
    if isinstance(balance.schedule, str):
        assumed["schedule"] = balance.schedule
        if design.waiting_list and "cohorts" not in given:
            assumed["cohort_size"] = design.waiting_list.cohort_size
    elif not given.keys() & {"budget", "cohorts", "cohort_size"}:
        # A list of budgets fits only the design's own cohorts and total.
        assumed["schedule"] = balance.schedule
    return assumed


def _test_of(design: Design, given: dict[str, Any]) -> dict[str, Any]:
    """The assumptions about how the trial is analysed."""
    assumed: dict[str, Any] = {"replicates": design.analysis.replicates, "alpha": alpha_of(design)}
    if not design.outcomes and "outcome" not in given:
        adjusts = design.share != 0.5 and "event_rate" not in given
        assumed["test"] = "adjusted" if adjusts else "studentized"
        return assumed

    outcome = design.outcome(given.get("outcome"))
    parameter = PARAMETER_OF_TYPE[outcome.type]
    if parameter not in given:
        raise refusal(parameter, f"The {outcome.type} outcome {outcome.name} needs it")
    spec = design.settle(AnalysisSpec(outcome=outcome.name))
    if spec.weighting not in (None, "equal"):
        raise refusal("outcome", "The formula weighs clusters equally. Simulate other weights")
    if spec.statistic not in _STATISTICS_WITH_FORMULA and "test" not in given:
        cause = f"No formula covers the {spec.statistic} statistic. Name another, or simulate"
        raise refusal("test", cause)

    assumed["outcome"] = outcome.name
    assumed["alternative"] = spec.alternative
    if given.get("alternative", spec.alternative) == spec.alternative:
        assumed["margin"] = spec.margin

    margin = given.get("margin", assumed.get("margin"))
    if margin and outcome.type != "continuous":
        # The large-sample interval decides such a margin, and it needs no runs.
        assumed["test"] = "large-sample"
        assumed["replicates"] = None
    elif outcome.time:
        assumed["test"] = "studentized"  # For a time to event, that names the log-rank test.
    else:
        assumed["test"] = spec.statistic
    return assumed
