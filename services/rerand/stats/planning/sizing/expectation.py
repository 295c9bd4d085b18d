"""What the statistician expects of the outcome. Formulas and simulations both start here."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field

from rerand import limits
from rerand.faults import Fault, InputError, validated
from rerand.stats.design import Alternative, Design, DesignSection
from rerand.stats.design.statistics import OutcomeType
from rerand.stats.planning.sizing.effects import by_arm, listed_counts
from rerand.text import Label

_SUMMARY = "The plan is not valid"
PARAMETER_OF_TYPE: dict[OutcomeType, str] = {
    "continuous": "sd",
    "binary": "risk",
    "time-to-event": "event_rate",
}
"""The parameter that describes each type of outcome."""


def _both_arms(value: Any) -> Any:
    """One number stands for both arms."""
    return (value, value) if isinstance(value, int | float) else value


Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Share = Annotated[Real, Field(ge=0, lt=1)]
Chance = Annotated[Real, Field(ge=1e-9, lt=1)]
Spread = Annotated[Real, Field(ge=1e-30, le=1e30)]
Effect = Annotated[Real, Field(ge=-1e30, le=1e30)]
Effects = Annotated[tuple[Effect, ...], Field(min_length=1, max_length=limits.ARMS - 1)]
OneOrMoreEffects = Annotated[
    Effect | Effects | None,
    Field(
        description="A difference, or else a hazard ratio: of the first arm against the second, "
        "or of each arm against the control. A list gives one for each arm but the control, or a "
        "factorial's main effects and then any interactions"
    ),
]
"""For a request. `Expectation.checked` turns a list into an effect and its proportions."""
_HAZARD_RATIOS = "For a time to event it is a hazard ratio, from 1e-6 to 1e6"


def unless_none(description: str) -> Any:
    """A field that is left out of JSON while it is None, so that two arms never show it."""
    return Field(None, description=description, exclude_if=lambda value: value is None)


class PlanningInput(DesignSection):
    """Parameters that are checked one by one, and then against each other."""

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """NumPy's values are accepted too, and None counts as not given."""
        plain = {}
        for key, value in given.items():
            if hasattr(value, "tolist"):
                value = value.tolist()
            if value is not None:
                plain[key] = value
        parameters = validated(cls, plain, _SUMMARY).completed()
        faults = [Fault(cause, column=key) for key, cause in parameters.objections()]
        if faults:
            raise InputError(_SUMMARY, faults)
        return parameters

    def completed(self) -> Self:
        """With the parameters filled in that follow from others."""
        return self

    def objections(self) -> Iterator[tuple[str, str]]:
        """Each parameter that cannot hold together with the others, and why."""
        yield from ()


class _ListedEffects(PlanningInput):
    effect: Effects

    def as_proportions(self, *, are_ratios: bool) -> dict[str, Any]:
        """The largest effect, and each as a multiple of it."""
        if are_ratios and not all(1e-6 <= ratio <= 1e6 for ratio in self.effect):
            raise refusal("effect", _HAZARD_RATIOS)
        if len(self.effect) == 1:
            return {"effect": self.effect[0]}
        steps = [math.log(effect) if are_ratios else effect for effect in self.effect]
        largest = max(steps, key=abs)
        proportions = [step / largest if largest else 1.0 for step in steps]
        return {"effect": self.effect[steps.index(largest)], "proportions": proportions}


class Expectation(PlanningInput):
    outcome: Label | None = Field(None, description="Of the design. By default, the primary one")
    effect: Effect | None = Field(
        None, description="First arm against second: a difference, or else a hazard ratio"
    )
    proportions: Effects | None = unless_none(
        "With more than two arms: each effect as a multiple of `effect`, or of its log for a "
        "hazard ratio. By default, every arm or factor has the same"
    )
    sd: Annotated[tuple[Spread, Spread] | None, BeforeValidator(_both_arms)] = Field(
        None, description="Of a continuous outcome, in the first and the second arm"
    )
    risk: Chance | None = Field(None, description="Of a binary outcome, in the second arm")
    event_rate: Chance | None = Field(
        None, description="For a time to event: the share of the second arm that has one"
    )
    r2: Share = Field(0, description="The share of variance that the covariates explain")
    strata_r2: Share = Field(0, description="The share of variance between strata, beside r2")
    alpha: Annotated[Real, Field(ge=1e-9, le=0.5)] = Field(
        0.05, description="With a design, by default 1 less its level"
    )
    alternative: Alternative = "two-sided"
    dropout: Annotated[Real, Field(ge=0, le=0.99)] = Field(
        0, description="The share of patients whose outcome will be missing"
    )
    cluster_size: Annotated[Real, Field(ge=1, le=1e6)] | None = Field(
        None, description="The mean number of patients with an outcome due in each cluster"
    )
    icc: Annotated[Real, Field(ge=0, le=1)] | None = Field(
        None, description="The correlation of two patients of one cluster"
    )
    cluster_cv: Annotated[Real, Field(ge=0, le=3)] = Field(
        0, description="The SD of the clusters' sizes over their mean"
    )

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """`effect` may be a list, with one for each arm but the control, or for each factor."""
        effect = given.get("effect")
        if not isinstance(effect, list | tuple) and not getattr(effect, "ndim", 0):
            return super().checked(given)
        if given.get("proportions") is not None:
            raise refusal("proportions", "Give these or a list of effects, not both")
        listed = _ListedEffects.checked({"effect": effect})
        are_ratios = given.get("event_rate") is not None
        return super().checked({**given, **listed.as_proportions(are_ratios=are_ratios)})

    def but(self, **changes: Any) -> Self:
        """A copy with these changes, which are not checked."""
        return self.model_copy(update=changes)

    @property
    def kind(self) -> OutcomeType | None:
        """The type of outcome, by which of its parameters was given."""
        for outcome_type, parameter in PARAMETER_OF_TYPE.items():
            if getattr(self, parameter):
                return outcome_type
        return None

    @property
    def tail(self) -> float:
        """The level on each side on which the test rejects."""
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha

    @property
    def cluster_variance(self) -> float:
        """The variance of a cluster's mean over that of a patient, for log-normal sizes."""
        if self.cluster_size is None or self.icc is None:
            return 1.0
        mean_inverse_size = (1 + self.cluster_cv**2) / (self.cluster_size * (1 - self.dropout))
        return self.icc + (1 - self.icc) * min(1.0, mean_inverse_size)

    def objections(self) -> Iterator[tuple[str, str]]:
        if self.r2 + self.strata_r2 >= 1:
            yield "strata_r2", "With r2, its sum must stay below 1"
        given = [key for key in PARAMETER_OF_TYPE.values() if getattr(self, key)]
        if len(given) > 1:
            yield given[1], f"Give only one of sd, risk and event_rate, not {' and '.join(given)}"
        # Listed effects may be a factorial's contrasts, so `objections_for_arms` judges those.
        effect = None if self.proportions else self.effect
        if effect is not None and self.risk and not 0 < self.risk + effect < 1:
            yield "effect", "The first arm's risk is risk + effect, and must lie between 0 and 1"
        if self.effect is not None and self.event_rate and not 1e-6 <= self.effect <= 1e6:
            yield "effect", _HAZARD_RATIOS
        if (self.cluster_size is None) != (self.icc is None):
            absent = "icc" if self.icc is None else "cluster_size"
            yield absent, "Give both cluster_size and icc"
        if self.cluster_cv and self.cluster_size is None:
            yield "cluster_cv", "Needs cluster_size and icc"
        if self.cluster_size and self.event_rate:
            yield "event_rate", "A trial of clusters cannot test a time to event"

    def arm_effects(self, effect: float, arms: int, factors: int = 0) -> tuple[float, ...]:
        """Each arm against the control, whose own 0 or 1 comes last.

        `factors` is their number in a factorial, whose effects are those of its contrasts.
        """
        multiples = by_arm(self.proportions, arms, factors)
        if self.event_rate:
            return tuple(effect**multiple for multiple in multiples)
        return tuple(effect * multiple + 0.0 for multiple in multiples)  # This mends a -0.0.

    def objections_for_arms(self, arms: int, factors: int = 0) -> Iterator[tuple[str, str]]:
        """What keeps the effects from fitting a trial of so many arms and factors."""
        counts, wanted = listed_counts(arms, factors)
        if self.proportions and len(self.proportions) not in counts:
            yield "proportions" if self.effect is None else "effect", wanted
            return
        if self.effect is None or arms == 2:
            return
        multiples = by_arm(self.proportions, arms, factors)
        if self.risk and not all(0 < self.risk + self.effect * each < 1 for each in multiples):
            yield "effect", "Each arm's risk is risk + its effect, and must lie between 0 and 1"
        if self.event_rate and self.effect > 0:
            widest = abs(math.log(self.effect)) * max(map(abs, multiples))
            if widest > math.log(1e6) * (1 + 1e-9):
                yield "effect", "Each arm's hazard ratio must lie between 1e-6 and 1e6"

    def variances(self, effect: float, share: float) -> tuple[float, float]:
        """The variance of one subject's outcome in each arm, on the scale where effects add."""
        if self.event_rate:
            # By Schoenfeld's approximation, each event brings the same information.
            first_rate = -math.expm1(effect * math.log1p(-self.event_rate))
            overall_rate = share * first_rate + (1 - share) * self.event_rate
            return 1 / overall_rate, 1 / overall_rate
        if self.risk:
            first_risk = self.risk + effect
            first = first_risk * (1 - first_risk)
            second = self.risk * (1 - self.risk)
        else:
            first_sd, second_sd = self.sd or (1, 1)
            first = first_sd**2
            second = second_sd**2
        return first * self.cluster_variance, second * self.cluster_variance


def alpha_of(design: Design) -> float:
    """The level at which the trial's own analysis will decide."""
    return round(1 - design.analysis.level, 12)


def check_features(design: Design, given: Mapping[str, Any]) -> None:
    """A plan takes no credit for, and pays no price for, what the design does not have."""
    for key, feature, present in (
        ("cluster_size", "clusters", design.clusters),
        ("strata_r2", "strata", design.balance.strata),
        ("pair_correlation", "matched pairs", design.method.matched),
    ):
        if given.get(key) and not present:
            raise refusal(key, f"The design has no {feature}")


def refusal(key: str, cause: str) -> InputError:
    """The error to raise for one impossible parameter."""
    return InputError(_SUMMARY, [Fault(cause, column=key)])
