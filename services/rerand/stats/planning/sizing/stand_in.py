"""A design and an outcome, for a plan that is given only as numbers."""

from collections.abc import Sequence

from rerand.stats.design import Covariate, Design, Outcome
from rerand.stats.design.arms import Arm
from rerand.stats.design.balance import Balance
from rerand.stats.design.editions import with_defaults
from rerand.stats.design.outcomes import AnalysisPlan
from rerand.stats.design.statistics import OutcomeType
from rerand.stats.planning.sizing.arms import PlannedArms


def stand_in_design(
    edition: int, arms: Sequence[Arm], width: int, sizes: tuple[int, ...]
) -> Design:
    """A trial of continuous covariates, with its edition's defaults. It is not checked."""
    defaults = with_defaults({"edition": edition})
    return Design.model_construct(
        name="plan",
        edition=edition,
        arms=tuple(arms),
        planned_cohorts=sizes,
        covariates=tuple(Covariate(name=f"x{j + 1}", type="continuous") for j in range(width)),
        balance=Balance(**defaults.get("balance", {})),
        analysis=AnalysisPlan(**defaults.get("analysis", {})),
    )


def stand_in_arms(planned: PlannedArms) -> tuple[Arm, ...]:
    named = zip(planned.arm_names, planned.weights, strict=True)
    return tuple(Arm.model_construct(name=name, weight=float(weight)) for name, weight in named)


def stand_in_outcome(kind: OutcomeType) -> Outcome:
    columns = {"time": "time", "event": "event"} if kind == "time-to-event" else {}
    return Outcome.model_validate({"name": "outcome", "type": kind, **columns})
