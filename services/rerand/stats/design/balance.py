"""The `[balance]` table of a design: how the arms are balanced."""

from collections.abc import Collection
from typing import Annotated, Any, Literal

from pydantic import (
    Field,
    StrictBool,
    ValidatorFunctionWrapHandler,
    field_validator,
    model_validator,
)

from rerand import limits
from rerand.stats.design.base import Count, DesignSection, Level, Names, Weight, is_count
from rerand.stats.design.distances import DISTANCES
from rerand.stats.design.editions import EDITION_1
from rerand.stats.design.methods import METHODS


def _one_of(names: Collection[str]) -> Any:
    """A field whose JSON schema lists these names."""
    return Field(json_schema_extra={"enum": list[Any](names)})


def _require_one_of(names: Collection[str], name: str) -> str:
    if name not in names:
        raise ValueError(f"Must be one of: {', '.join(names)}")
    return name


class Balance(DesignSection):
    method: Annotated[str, _one_of(METHODS)] = EDITION_1.method
    distance: Annotated[str, _one_of(DISTANCES)] = EDITION_1.distance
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
        description="Budgets are lowered until about this many allocations stay possible. In "
        "edition 2 the default is 1,000,000, and a small trial with that default keeps fewer",
    )
    strata: Names = Field((), description="Categorical covariates within which counts hold")
    stratum_weights: dict[Level, Weight] | None = None
    tier_weights: tuple[Weight, ...] | None = None
    tier_r2: tuple[Annotated[Weight, Field(lt=1)], ...] | None = Field(
        None, description="The share of the outcome's variance that each tier adds"
    )
    rerandomize: StrictBool | None = Field(None, description="On top of matched pairs")
    q: Annotated[float, Field(strict=True, gt=0.5, lt=1)] | None = Field(
        None,
        description="The chance of the better choice. By default, 0.75 for the pairwise coin and "
        "0.8 for minimization",
    )
    block_sizes: tuple[Annotated[Count, Field(le=limits.BLOCK_SIZE)], ...] | None = Field(
        None,
        min_length=1,
        max_length=limits.BLOCK_SIZES,
        description="Each block's size is drawn from these. By default, 4 and 6 at equal arms",
    )
    max_imbalance: Annotated[Count, Field(le=limits.MAX_IMBALANCE)] | None = Field(
        None, description="How far apart the big stick lets the arms' counts get. By default, 3"
    )

    @model_validator(mode="before")
    @classmethod
    def _budget_from_list(cls, data: Any) -> Any:
        """A schedule that lists each cohort's budget sets the whole budget too."""
        if not isinstance(data, dict):
            return data
        schedule = data.get("schedule")
        if isinstance(schedule, list | tuple) and all(is_count(entry) for entry in schedule):
            return {**data, "budget": max(1, sum(schedule))}
        return data

    @field_validator("method")
    @classmethod
    def _known_method(cls, name: str) -> str:
        return _require_one_of(METHODS, name)

    @field_validator("distance")
    @classmethod
    def _known_distance(cls, name: str) -> str:
        return _require_one_of(DISTANCES, name)

    @field_validator("schedule", mode="wrap")
    @classmethod
    def _one_message(cls, value: Any, handler: ValidatorFunctionWrapHandler) -> Any:
        """Pydantic would give one message for each form that a schedule can take."""
        try:
            return handler(value)
        except ValueError:
            message = 'Must be "optimal", "uniform" or a list of whole numbers from 1'
            raise ValueError(message) from None
