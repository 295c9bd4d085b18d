"""What the statistician expects of the outcome. Formulas and simulations both start here."""

import math
from collections.abc import Iterator, Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field

from rerand.faults import Fault, InputError, validated
from rerand.stats.design import Alternative, Design, DesignSection
from rerand.text import Label

SUMMARY = "The plan is not valid"
Kind = Literal["continuous", "binary", "time-to-event"]
KEYS: dict[Kind, str] = {"continuous": "sd", "binary": "risk", "time-to-event": "event_rate"}
"""The parameter that describes each type of outcome."""


def _both_arms(value: Any) -> Any:
    return (value, value) if isinstance(value, int | float) else value


Real = Annotated[float, Field(strict=True, allow_inf_nan=False)]
Share = Annotated[Real, Field(ge=0, lt=1)]
Chance = Annotated[Real, Field(ge=1e-9, lt=1)]
Spread = Annotated[Real, Field(ge=1e-30, le=1e30)]


class Checked(DesignSection):
    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        plain = {k: v.tolist() if hasattr(v, "tolist") else v for k, v in given.items()}
        found = validated(cls, {k: v for k, v in plain.items() if v is not None}, SUMMARY)
        if faults := [Fault(cause, column=key) for key, cause in found.objections()]:
            raise InputError(SUMMARY, faults)
        return found

    def objections(self) -> Iterator[tuple[str, str]]:
        """Each parameter that cannot hold together with the others, and why."""
        yield from ()


class Expectation(Checked):
    outcome: Label | None = Field(None, description="Of the design. By default, the primary one")
    effect: Annotated[Real, Field(ge=-1e30, le=1e30)] | None = Field(
        None, description="First arm against second: a difference, or else a hazard ratio"
    )
    sd: Annotated[tuple[Spread, Spread] | None, BeforeValidator(_both_arms)] = Field(
        None, description="Of a continuous outcome, in the first and the second arm"
    )
    risk: Chance | None = Field(None, description="Of a binary outcome, in the second arm")
    event_rate: Chance | None = Field(
        None, description="For a time to event: the share of the second arm that has one"
    )
    r2: Share = Field(0, description="The share of variance that the balanced covariates explain")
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

    def but(self, **changes: Any) -> Self:
        return self.model_copy(update=changes)

    @property
    def kind(self) -> Kind | None:
        return next((kind for kind, key in KEYS.items() if getattr(self, key)), None)

    @property
    def tail(self) -> float:
        return self.alpha / 2 if self.alternative == "two-sided" else self.alpha

    @property
    def cluster_variance(self) -> float:
        """That of a cluster's mean, over that of one patient. Sizes are taken as log-normal."""
        if self.cluster_size is None or self.icc is None:
            return 1.0
        inverse = (1 + self.cluster_cv**2) / (self.cluster_size * (1 - self.dropout))
        return self.icc + (1 - self.icc) * min(1.0, inverse)

    def objections(self) -> Iterator[tuple[str, str]]:
        if self.r2 + self.strata_r2 >= 1:
            yield "strata_r2", "With r2, its sum must stay below 1"
        if len(given := [key for key in KEYS.values() if getattr(self, key)]) > 1:
            yield given[1], f"Give only one of sd, risk and event_rate, not {' and '.join(given)}"
        if self.effect is not None and self.risk and not 0 < self.risk + self.effect < 1:
            yield "effect", "The first arm's risk is risk + effect, and must lie between 0 and 1"
        if self.effect is not None and self.event_rate and not 1e-6 <= self.effect <= 1e6:
            yield "effect", "For a time to event it is a hazard ratio, from 1e-6 to 1e6"
        if (self.cluster_size is None) != (self.icc is None):
            yield "icc" if self.icc is None else "cluster_size", "Give both cluster_size and icc"
        if self.cluster_cv and self.cluster_size is None:
            yield "cluster_cv", "Needs cluster_size and icc"
        if self.cluster_size and self.event_rate:
            yield "event_rate", "A trial of clusters cannot test a time to event"

    def variances(self, effect: float, share: float) -> tuple[float, float]:
        """Of one subject's outcome in each arm, on the scale where effects add."""
        if self.event_rate:  # Schoenfeld: each event brings the same information
            first = -math.expm1(effect * math.log1p(-self.event_rate))
            return (1 / (share * first + (1 - share) * self.event_rate),) * 2
        if self.risk:
            first, second = (p * (1 - p) for p in (self.risk + effect, self.risk))
        else:
            first, second = (sd**2 for sd in self.sd or (1, 1))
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
    return InputError(SUMMARY, [Fault(cause, column=key)])
