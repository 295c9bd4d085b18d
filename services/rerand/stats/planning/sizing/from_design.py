"""A formula's assumptions, taken from a design wherever the caller does not give them."""

from bisect import bisect_left
from typing import Any, get_args

from rerand import limits
from rerand.stats.design import AnalysisSpec, Design, Outcome
from rerand.stats.design.editions import EDITIONS, NEWEST
from rerand.stats.design.statistics import OutcomeType
from rerand.stats.planning.promises import follows_lemma_1
from rerand.stats.planning.sizing.assumptions import ADJUSTING_TESTS, Assumptions, Test
from rerand.stats.planning.sizing.expectation import (
    PARAMETER_OF_TYPE,
    alpha_of,
    check_features,
    refusal,
)
from rerand.stats.planning.sizing.levels import of_minimization
from rerand.stats.planning.sizing.pilot import Pilot, with_pilot
from rerand.stats.planning.sizing.stand_in import stand_in_arms, stand_in_design, stand_in_outcome

_METHODS_WITH_FORMULA = (
    "complete",
    "rerandomization",
    "best-of",
    "matched-pairs",
    "blocks",
    "big-stick",
    "minimization",
)
_STATISTICS_WITH_FORMULA = (*get_args(Test), "log-rank")
_OF_THE_LARGE_SAMPLE_TEST = {"acceptance", "variance", "sd_effect", "sd_effect_explained"}
"""These belong to the calculation of Branson, Li and Ding, and to no design of the service."""


def assume(design: Design | None = None, **given: Any) -> Assumptions:
    """Checked assumptions. What is given overrides the design, and None counts as not given."""
    return _assume(design, None, _without_none(given))


def assume_for_planner(design: Design | None, pilot: Pilot | None, **given: Any) -> Assumptions:
    """As `assume`, but t-based, with a pilot's estimates, and with no design as for a new trial."""
    given = {"t_based": True} | with_pilot(_without_none(given), pilot)
    if design is not None:
        return _assume(design, pilot, _cohorts_kept(design, given) | given)

    given = {"edition": NEWEST} | given
    assumed = _assume(None, None, given)
    if "test" in given or given.keys() & _OF_THE_LARGE_SAMPLE_TEST:
        return assumed
    return _assume(None, None, _test_of_new_trial(assumed) | given)


def has_formula(design: Design) -> bool:
    """Whether a formula gives the design's balance, or it has none beyond its strata or pairs."""
    if design.balance.method not in _METHODS_WITH_FORMULA:
        return False
    if not design.has_budget:
        return True
    return follows_lemma_1(design) and not design.method.matched


def _without_none(given: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in given.items() if value is not None}


def _assume(design: Design | None, pilot: Pilot | None, given: dict[str, Any]) -> Assumptions:
    assumed = _without_slots(design, pilot, given)
    if assumed.acceptance:  # That is the papers' design, which allocates to the arms themselves.
        return assumed
    arms = stand_in_arms(assumed)
    if design is None or assumed.sequential:
        design = stand_in_design(assumed.edition, arms, 1, (1,))
    return assumed.but(slots=len(design.model_copy(update={"arms": arms}).slots))


def _without_slots(
    design: Design | None, pilot: Pilot | None, given: dict[str, Any]
) -> Assumptions:
    if design is None:
        if "outcome" in given:
            raise refusal("outcome", "Names an outcome of a design, and there is no design")
        assumed = Assumptions.checked(given)
        if "min_allocations" in given:
            return assumed
        return assumed.but(min_allocations=EDITIONS[assumed.edition].min_allocations)

    from_design = _arms_of(design, given) | _balance_of(design, given)
    outcome = _outcome_of(design, given)
    from_design |= _test_of(design, outcome, given)
    if "covariates" not in given:
        from_design |= _adjustment_of(design, outcome, pilot, given.get("r2"))
    return Assumptions.checked(from_design | given)


def _cohorts_kept(design: Design, given: dict[str, Any]) -> dict[str, Any]:
    """Subjects who come singly or through a waiting list still do so in a larger trial."""
    schedule = given.get("schedule", design.balance.schedule)
    if given.keys() & {"cohorts", "acceptance"} or not isinstance(schedule, str):
        return {}
    if design.waiting_list:
        return {"cohort_size": design.waiting_list.cohort_size}
    if max(design.planned_cohorts) == 1:
        return {"cohort_size": 1}
    return {}


def _arms_of(design: Design, given: dict[str, Any]) -> dict[str, Any]:
    """The assumptions about the arms, and what is compared among them."""
    for key in ("arms", "factors"):
        if key in given:
            raise refusal(key, "The design names its own. Change it, or leave it out")
    if design.closed_arms:
        raise refusal("design", "No formula covers a closed arm. Open it, or leave it out")
    if len(design.arms) == 2:
        return {"arms": 2} if "ratio" in given else {"share": float(design.share)}
    return {
        "arms": design.arm_names,
        "factors": [factor.name for factor in design.factors or ()] or None,
        "ratio": [arm.weight for arm in design.arms],
        "contrasts": design.analysis.contrasts,
    }


def _balance_of(design: Design, given: dict[str, Any]) -> dict[str, Any]:
    """The assumptions about how the trial is allocated."""
    if not has_formula(design):
        raise refusal("design", "No formula covers this way of balancing. Simulate it instead")
    check_features(design, given)
    if design.method.matched and "pair_correlation" not in given:
        cause = "Matched pairs need it. A simulation of the design reports it"
        raise refusal("pair_correlation", cause)

    assumed: dict[str, Any] = {
        "edition": design.edition,
        "blinded": design.blinded,
        "covariates": design.width,
        "strata": design.most_strata,
        "min_allocations": design.defaults.min_allocations,
    }
    if "acceptance" in given:  # The caller asks about one-time rerandomization instead.
        return assumed
    assumed["cohorts"] = design.planned_cohorts
    if design.method.minimizes and "budget" not in given:
        assumed["level_balance"] = of_minimization(design)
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


def _outcome_of(design: Design, given: dict[str, Any]) -> Outcome:
    """The outcome to plan for. For a design with none, it has the type that the plan describes."""
    if not design.outcomes and "outcome" not in given:
        kinds = [kind for kind, parameter in PARAMETER_OF_TYPE.items() if parameter in given]
        kind: OutcomeType = kinds[-1] if kinds else "continuous"
        return stand_in_outcome(kind)
    outcome = design.outcome(given.get("outcome"))
    parameter = PARAMETER_OF_TYPE[outcome.type]
    if parameter not in given:
        raise refusal(parameter, f"The {outcome.type} outcome {outcome.name} needs it")
    return outcome


def _test_of(design: Design, outcome: Outcome, given: dict[str, Any]) -> dict[str, Any]:
    """The assumptions about how the trial is analysed."""
    assumed: dict[str, Any] = {"replicates": design.analysis.replicates, "alpha": alpha_of(design)}
    if not design.outcomes:
        return assumed | _tests_by_size(design, outcome, given)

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
        assumed["replicates"] = None
        if spec.statistic not in ADJUSTING_TESTS or spec.statistic == "adjusted":
            return assumed | {"test": "large-sample"}
    return assumed | _tests_by_size(design, outcome, given)


def _test_of_new_trial(assumed: Assumptions) -> dict[str, Any]:
    """The default test where there is no design. With no covariates, it is the textbook's."""
    if not assumed.covariates:
        return {"test": "studentized" if assumed.sd else "large-sample"}
    design = stand_in_design(assumed.edition, stand_in_arms(assumed), assumed.covariates, (1,))
    return _tests_by_size(design, stand_in_outcome(assumed.kind or "continuous"), {})


def _tests_by_size(design: Design, outcome: Outcome, given: dict[str, Any]) -> dict[str, Any]:
    """The outcome's test and, if a small trial would have another, where that changes."""
    if "test" in given:
        return {}

    def test_at(subjects: int) -> str:
        changes = {"planned_cohorts": (subjects,), "outcomes": (outcome,)}
        statistic = design.model_copy(update=changes).settle(AnalysisSpec()).statistic
        # For a time to event, studentized names the log-rank test.
        return "studentized" if statistic == "log-rank" else str(statistic)

    small = test_at(1)
    large = test_at(limits.TRIAL_SUBJECTS)
    if small == large:
        return {"test": large}
    sizes = range(limits.TRIAL_SUBJECTS + 1)
    fewest = bisect_left(sizes, True, lo=1, key=lambda subjects: test_at(subjects) == large)
    tests = {"small": small, "large": large, "fewest_for_large": fewest}
    return {"test": large, "default_tests": tests}


def _adjustment_of(
    design: Design, outcome: Outcome, pilot: Pilot | None, r2: Any
) -> dict[str, Any]:
    """The assumptions that tell the balanced covariates from those that are adjusted for."""
    strata = set(design.column_indices(design.stratified))
    balanced = set(design.column_indices(design.balanced))
    adjusted = set(design.adjusted_columns(outcome)) - strata
    every = set(range(len(design.columns))) - strata
    if balanced == adjusted == every:
        return {}

    assumed: dict[str, Any] = {
        "adjusted_covariates": len(adjusted),
        "unbalanced_covariates": len(adjusted - balanced),
    }
    if not isinstance(r2, int | float) or not 0 < r2 < 1:
        return assumed
    for key, columns in (("r2_adjusted", adjusted), ("r2_balanced", balanced)):
        if pilot and pilot.response is not None:
            assumed[key] = r2 * pilot.share_of_r2(sorted(columns))
        else:  # As in a simulation, the covariates are then taken to matter equally.
            assumed[key] = r2 * len(columns) / len(every)
    return assumed
