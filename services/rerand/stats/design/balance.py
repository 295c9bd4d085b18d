"""How the arms are balanced."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import (
    Field,
    StrictBool,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rerand import limits
from rerand.stats.allocation import distances, methods
from rerand.stats.design.base import Count, DesignSection, Level, Names, Weight
from rerand.stats.design.editions import EDITION_1

if TYPE_CHECKING:
    from rerand.stats.design.trial import Design


def _one_of(names: list[str]) -> Any:
    return Field(json_schema_extra={"enum": list[Any](names)})


class Balance(DesignSection):
    method: Annotated[str, _one_of(methods.NAMES)] = EDITION_1.method
    distance: Annotated[str, _one_of(distances.NAMES)] = EDITION_1.distance
    rule: Literal["unified", "intersection"] = Field(
        EDITION_1.rule, description="One threshold on the sum of the scores, or one on each"
    )
    budget: Annotated[Count, Field(le=limits.BUDGET)] = Field(
        EDITION_1.budget, description="S, the expected number of draws over the whole trial"
    )
    schedule: Literal["optimal", "uniform"] | tuple[Count, ...] = Field(
        EDITION_1.schedule, description="How to split the budget, or each cohort's budget"
    )
    min_allocations: Annotated[Count, Field(le=10**15)] = Field(
        EDITION_1.min_allocations,
        description="Budgets are lowered until about this many allocations stay possible",
    )
    strata: Names = Field((), description="Categorical covariates within which counts hold")
    stratum_weights: dict[Level, Weight] | None = None
    tier_weights: tuple[Weight, ...] | None = None
    tier_r2: tuple[Annotated[Weight, Field(lt=1)], ...] | None = Field(
        None, description="The share of the outcome's variance that each tier adds"
    )
    rerandomize: StrictBool | None = Field(None, description="On top of matched pairs")
    q: Annotated[float, Field(strict=True, gt=0.5, lt=1)] | None = Field(
        None, description="The pairwise coin's chance of the better order. By default, 0.75"
    )

    @model_validator(mode="before")
    @classmethod
    def _budget_from_list(cls, data: Any) -> Any:
        listed = data.get("schedule") if isinstance(data, dict) else None
        if isinstance(listed, list | tuple) and all(type(s) is int and s > 0 for s in listed):
            return {**data, "budget": max(1, sum(listed))}
        return data

    @field_validator("method", "distance")
    @classmethod
    def _known(cls, value: str, info: Any) -> str:
        if value not in (names := (methods if info.field_name == "method" else distances).NAMES):
            raise ValueError(f"Must be one of: {', '.join(names)}")
        return value

    @field_validator("schedule", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        try:
            return handler(value)
        except ValueError:
            message = 'Must be "optimal", "uniform" or a list of whole numbers from 1'
            raise ValueError(message) from None


def problems(design: Design) -> Iterator[str]:
    """Why this way of balancing makes no sense with the rest of the design, if it does not."""
    balance, by_name = design.balance, {c.name: c for c in design.covariates}
    for name in balance.strata:
        stratum = by_name.pop(name, None)
        if stratum is None or stratum.type != "categorical" or stratum.missing != "refuse":
            yield f"balance.strata: {name} must be a categorical covariate that is never missing"
        elif stratum.tier or stratum.weight:
            yield f"balance.strata: {name} is balanced by its counts, so it takes no tier or weight"

    # An option that nothing reads would be silently ignored.
    used = {*design.method.options, *design.score.options}
    chosen = f"the method {balance.method} with the distance {balance.distance}"
    for key in ("stratum_weights", "tier_weights", "tier_r2", "rerandomize", "q"):
        if getattr(balance, key) is not None and key not in used:
            yield f"balance.{key}: has no meaning for {chosen}"
    for key in ("tier", "weight"):
        if any(getattr(c, key) for c in design.covariates) and key not in used:
            yield f"covariates: a {key} has no meaning for {chosen}"
    if balance.rule == "intersection" and not design.method.has_threshold(design):
        yield f"balance.rule: the method {balance.method} has no thresholds to intersect"
    yield from design.score.problems(design)
    yield from design.method.problems(design)
