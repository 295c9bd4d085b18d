"""A design and an outcome, for a plan that is given only as numbers."""

from fractions import Fraction

from rerand.stats.design import Covariate, Design, Outcome
from rerand.stats.design.arms import Arm
from rerand.stats.design.balance import Balance
from rerand.stats.design.editions import with_defaults
from rerand.stats.design.outcomes import AnalysisPlan
from rerand.stats.design.statistics import OutcomeType


def stand_in_design(edition: int, share: float, width: int, sizes: tuple[int, ...]) -> Design:
    """A trial of continuous covariates, with its edition's defaults. It is not checked."""
    defaults = with_defaults({"edition": edition})
    return Design.model_construct(
        name="plan",
        edition=edition,
        arms=stand_in_arms(share),
        planned_cohorts=sizes,
        covariates=tuple(Covariate(name=f"x{j + 1}", type="continuous") for j in range(width)),
        balance=Balance(**defaults.get("balance", {})),
        analysis=AnalysisPlan(**defaults.get("analysis", {})),
    )


def stand_in_arms(share: float) -> tuple[Arm, Arm]:
    # The guards ask whether ω·n is an integer, so 0.666… must be 2/3 again.
    first, both = Fraction(share).limit_denominator(10**6).as_integer_ratio()
    return Arm(name="first", weight=first), Arm(name="second", weight=both - first)


def stand_in_outcome(kind: OutcomeType) -> Outcome:
    columns = {"time": "time", "event": "event"} if kind == "time-to-event" else {}
    return Outcome.model_validate({"name": "outcome", "type": kind, **columns})
